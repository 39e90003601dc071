"""A real Redis behind the server's `Store`, which answers in no time on the scripted clock."""

import asyncio
import time
from collections import deque
from contextlib import nullcontext

import redis

from rr_server.clock import Clock
from rrvqm.errors import StoreError
from tests.support.scripted.clock import START_S, steps_s

_PUBSUB_POLL_S = 0.1


class ScriptedStore:
    """Stands in for `Store`, its lanes and its `RedisHandle`. Set `not_ready_reason` to fail it."""

    def __init__(self, client):
        self._client = client
        self.live = self.features = self.queries = self.redis = self.current = self
        self.not_ready_reason = None
        self.healthy_since_s = time.monotonic()
        self.clock = Clock()

    @property
    def healthy(self):
        return self.not_ready_reason is None

    def permits(self, _rule):
        return True

    async def monitor(self):
        pass

    async def call(self, *command):
        await asyncio.sleep(0)
        if self.not_ready_reason:
            raise StoreError(self.not_ready_reason)
        return self._client.execute_command(*command)

    async def run(self, script, key_names, *arguments):
        source = script.source.replace("redis.call('TIME')", _redis_time())
        return await self.call("EVAL", source, *script.call_with(key_names, arguments, self.clock))

    async def scan(self, pattern):
        yield await self.call("KEYS", pattern)

    def deadline(self):
        return nullcontext()

    def pubsub(self):
        return _PubSub(self._client.pubsub())


class _PubSub:
    """It reads up to the answer to a ping, and so has all that was published before."""

    def __init__(self, pubsub):
        self._pubsub, self._heard = pubsub, deque()

    async def subscribe(self, *topics):
        self._pubsub.subscribe(*topics)
        self._heard += (self._pubsub.get_message(timeout=None) for _ in topics)

    async def get_message(self, **_):
        if not self._heard:
            await asyncio.sleep(_PUBSUB_POLL_S)
            self._pubsub.ping()
            while not self._heard or self._heard[-1]["type"] != "pong":
                self._heard.append(self._pubsub.get_message(timeout=None))
        return self._heard.popleft()

    async def aclose(self):
        self._pubsub.close()


def empty_redis(url):
    client = redis.Redis.from_url(url, protocol=3, single_connection_client=True)
    client.response_callbacks.clear()
    for command in "XRANGE", "XREVRANGE":
        client.set_response_callback(command, _entries)
    client.flushall()
    return client


def _entries(found):
    return [(id_, dict(zip(flat[::2], flat[1::2], strict=True))) for id_, flat in found]


def _redis_time():
    seconds, fraction = divmod(START_S + time.monotonic() + steps_s["redis"], 1)
    return f"{{'{seconds:.0f}', '{fraction * 1e6:.0f}'}}"
