"""An event loop whose time jumps to the next timer, and a real Redis that shares its clock."""

import asyncio
import selectors
import time
from contextlib import contextmanager
from unittest.mock import patch

import redis

from rr_server.store.client import LUA_NOW
from rrvqm.errors import StoreError

START_S = 1_800_000_000.0
"""The Unix time at which `time.monotonic()` is 0."""


class _Selector(selectors.DefaultSelector):
    now_s = 0.0

    def select(self, timeout=None):
        assert timeout is not None, "every task waits for another"
        # As on a real clock, no two turns of the loop come at the same time.
        self.now_s += max(timeout, 1e-6)
        return []


@contextmanager
def scripted_loop():
    """An `asyncio.Runner`. Within it all of `time`'s clocks are scripted, and work takes none."""
    selector = _Selector()
    with (
        patch("time.monotonic", lambda: selector.now_s),
        patch("time.time", lambda: START_S + selector.now_s),
        patch("time.thread_time", lambda: 0.0),
        asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(selector)) as runner,
    ):
        yield runner


class ScriptedStore:
    """Stands in for `Store` and its lanes. It runs the server's scripts on the test's clock."""

    def __init__(self, client):
        self.redis = client
        self.live = self.features = self.queries = self
        self.not_ready_reason = None
        self.healthy_since_s = time.time()

    @property
    def healthy(self):
        return self.not_ready_reason is None

    async def call(self, *command):
        await asyncio.sleep(0)
        if self.not_ready_reason:
            raise StoreError(self.not_ready_reason)
        return self.redis.execute_command(*command)

    async def run(self, script, key_names, *arguments):
        source = script.source.replace(LUA_NOW, "local now = tonumber(table.remove(ARGV))\n")
        now_ms = [round(time.time() * 1000)] if LUA_NOW in script.source else []
        return await self.call("EVAL", source, len(key_names), *key_names, *arguments, *now_ms)


def empty_redis(url):
    client = redis.Redis.from_url(url, protocol=3, single_connection_client=True)
    client.response_callbacks.clear()
    client.set_response_callback("XRANGE", _entries)
    client.flushall()
    return client


def _entries(found):
    return [(id_, dict(zip(flat[::2], flat[1::2], strict=True))) for id_, flat in found]
