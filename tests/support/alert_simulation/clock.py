"""An event loop whose time jumps to the next timer, and a real Redis that shares its clock."""

import asyncio
import contextvars
import selectors
import time
from contextlib import contextmanager
from unittest.mock import patch

import redis

from rr_server.clock import Clock
from rrvqm.errors import StoreError

START_S = 1_800_000_000.0
"""The Unix time at which `time.monotonic()` is 0."""
steps_s = {"wall": 0.0, "redis": 0.0}
"""By how much the servers' wall clock, and Redis's, have been stepped."""


class Process:
    """The tasks and timers that are started under `context`. None runs while it is paused."""

    current = contextvars.ContextVar("process", default=None)

    def __init__(self):
        self.context, self.held = contextvars.Context(), None
        self.context.run(Process.current.set, self)

    def start(self, work):
        return asyncio.get_running_loop().create_task(work, context=self.context.copy())

    def pause(self):
        self.held = []

    def resume(self):
        held, self.held = self.held or [], None
        for handle in held:
            asyncio.get_running_loop().call_soon(_run_unless_paused, handle)


def _run_unless_paused(handle, run=asyncio.Handle._run):
    process = handle._context.get(Process.current)
    if process is not None and process.held is not None:
        process.held.append(handle)
    elif not handle.cancelled():
        run(handle)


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
        patch.dict(steps_s),
        patch("time.monotonic", lambda: selector.now_s),
        patch("time.time", lambda: START_S + selector.now_s + steps_s["wall"]),
        patch("time.thread_time", lambda: 0.0),
        patch("asyncio.Handle._run", _run_unless_paused),
        asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(selector)) as runner,
    ):
        yield runner


def _redis_time():
    seconds, fraction = divmod(START_S + time.monotonic() + steps_s["redis"], 1)
    return f"{{'{seconds:.0f}', '{fraction * 1e6:.0f}'}}"


class ScriptedStore:
    """Stands in for `Store` and its lanes. It runs the server's scripts on the test's clock."""

    def __init__(self, client):
        self.redis = client
        self.live = self.features = self.queries = self
        self.not_ready_reason = None
        self.healthy_since_s = time.monotonic()
        self.clock = Clock()

    @property
    def healthy(self):
        return self.not_ready_reason is None

    async def call(self, *command):
        await asyncio.sleep(0)
        if self.not_ready_reason:
            raise StoreError(self.not_ready_reason)
        return self.redis.execute_command(*command)

    async def run(self, script, key_names, *arguments):
        source = script.source.replace("redis.call('TIME')", _redis_time())
        return await self.call("EVAL", source, *script.call_with(key_names, arguments, self.clock))


def empty_redis(url):
    client = redis.Redis.from_url(url, protocol=3, single_connection_client=True)
    client.response_callbacks.clear()
    client.set_response_callback("XRANGE", _entries)
    client.flushall()
    return client


def _entries(found):
    return [(id_, dict(zip(flat[::2], flat[1::2], strict=True))) for id_, flat in found]
