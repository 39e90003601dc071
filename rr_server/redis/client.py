"""Sends commands to Redis. They are pipelined, have a timeout, and fail only with StoreError."""

import asyncio
import hashlib
from collections.abc import AsyncIterator
from typing import Any, NamedTuple

from redis.exceptions import NoScriptError

from rr_server.clock import Clock
from rr_server.redis import keys
from rr_server.redis.errors import REDIS_FAILURES, describe
from rr_server.redis.failover import Monitor, RedisHandle
from rrvqm.errors import StoreError

LUA_NOW = "local now = tonumber(table.remove(ARGV))\n"
"""Lua that sets `now` to the steady time in milliseconds. It must begin its script."""
LUA_LEASE = (
    LUA_NOW
    + """
local function hold(key, holder, ms)
  local held_by, until_ms = string.match(redis.call('GET', key) or '', '^(.*)|(%d+)$')
  if held_by and held_by ~= holder and tonumber(until_ms) > now then return false end
  return redis.call('SET', key, string.format('%s|%d', holder, now + ms), 'PX', ms)
end
"""
)
"""Lua for `hold`, which takes or renews a lease, and is false if another holder has it. The lease
ends by steady time, since a step back of Redis's clock would put off its key's expiry."""

Argument = bytes | str | int | float

_MAX_PIPELINE_COMMANDS = 256
"""Bounds one pipeline, so that it finishes well within the timeout for a round trip."""
_MAX_FEATURE_COMMANDS = 32
"""The same bound for commands that carry slices, which are far larger."""
_KEYS_PER_SCAN = 1000
"""Bounds one reply, and the time for which a scan holds up Redis."""


class _PendingCommand(NamedTuple):
    command: tuple[Argument, ...]
    answer: asyncio.Future[Any]
    client: object
    """The Redis client that was in use when the command was queued."""


class Script:
    """A Lua script, with the SHA-1 digest by which Redis caches it."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.digest = hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest()
        self._takes_now = source.startswith(LUA_NOW)

    def call_with(
        self, key_names: list[str], arguments: tuple[Argument, ...], clock: Clock
    ) -> tuple[Argument, ...]:
        """What follows the script in an `EVAL`."""
        now_ms = (round(clock.now_s() * 1000),) if self._takes_now else ()
        return len(key_names), *key_names, *arguments, *now_ms


HOLD = Script(LUA_LEASE + "return hold(KEYS[1], ARGV[1], ARGV[2])")
"""Takes or renews the lease in a key, for a holder and a number of milliseconds."""
REPLACE = Script("""
if (redis.call('GET', KEYS[1]) or '') == ARGV[1] then redis.call('SET', KEYS[1], ARGV[2]) end
""")
"""Sets a key to the second argument, if it holds the first. A missing key holds ''."""


class _ScriptMissing(StoreError):
    pass


class CommandQueue:
    """Sends commands in order, gathering into one pipeline those queued during a round trip.

    A round trip costs the client far more than a command does, so this keeps the cost per receiver
    from growing under load. A pipeline has at most `limit` commands.
    """

    def __init__(self, redis: RedisHandle, clock: Clock, limit: int) -> None:
        self._redis = redis
        self._clock = clock
        self._limit = limit
        self._waiting: list[_PendingCommand] = []
        self._sender: asyncio.Task[None] | None = None

    def call(self, *command: Argument) -> asyncio.Future[Any]:
        """Queues the command immediately.

        Awaiting the result gives the reply or raises StoreError.
        """
        loop = asyncio.get_running_loop()
        answer = loop.create_future()
        self._waiting.append(_PendingCommand(command, answer, self._redis.current))
        if self._sender is None or self._sender.done():
            self._sender = loop.create_task(self._send_all())
        return answer

    async def run(self, script: Script, key_names: list[str], *arguments: Argument) -> Any:
        """Runs a script by its digest, and sends its source only if Redis does not have it."""
        rest = script.call_with(key_names, arguments, self._clock)
        try:
            return await self.call("EVALSHA", script.digest, *rest)
        except _ScriptMissing:
            return await self.call("EVAL", script.source, *rest)

    async def _send_all(self) -> None:
        while self._waiting:
            taken, self._waiting = self._waiting[: self._limit], self._waiting[self._limit :]
            client = self._redis.current
            try:
                results = await self._send(taken)
            except Exception as error:
                # Whatever the client raises, every caller must get an answer. The commands queued
                # for the same client fail too, so that each does not wait for its own timeout. They
                # must not go to a new primary either, which may lack their callers' earlier writes.
                taken += [one for one in self._waiting if one.client is client]
                self._waiting = [one for one in self._waiting if one.client is not client]
                results = [error] * len(taken)
            for (_, answer, _), result in zip(taken, results, strict=True):
                if answer.done():
                    continue
                if isinstance(result, NoScriptError):
                    answer.set_exception(_ScriptMissing())
                elif isinstance(result, Exception):
                    if client is self._redis.current:
                        self._redis.note_failure(result)
                    answer.set_exception(StoreError(describe(result)))
                else:
                    answer.set_result(result)

    async def _send(self, taken: list[_PendingCommand]) -> list[Any]:
        pipeline = self._redis.pipeline(transaction=False)
        for command, _, _ in taken:
            pipeline.execute_command(*command)
        async with self._redis.deadline():
            results: list[Any] = await pipeline.execute(raise_on_error=False)
        return results


class Store:
    """The connection to one Redis or Redis Cluster.

    It has three command queues, so that large or slow traffic does not delay commits: `live` for
    ingest, `features` for the reference's slices, and `queries` for the API and background jobs.
    """

    def __init__(self, redis: RedisHandle, monitor: Monitor) -> None:
        self.redis = redis
        self.clock = Clock()
        self.live = CommandQueue(redis, self.clock, limit=_MAX_PIPELINE_COMMANDS)
        self.features = CommandQueue(redis, self.clock, limit=_MAX_FEATURE_COMMANDS)
        self.queries = CommandQueue(redis, self.clock, limit=_MAX_PIPELINE_COMMANDS)
        self._monitor = monitor

    @property
    def not_ready_reason(self) -> str | None:
        """Why the last health probe failed, or None if it succeeded."""
        return self._monitor.not_ready_reason

    @property
    def healthy(self) -> bool:
        return self.not_ready_reason is None

    @property
    def healthy_since_s(self) -> float:
        """By `time.monotonic()`."""
        return self._monitor.healthy_since_s

    def permits(self, rule: str) -> bool:
        """False if the Redis user is known to lack this ACL rule, such as `+subscribe`."""
        return rule not in self._monitor.missing_permissions

    async def has_had_server(self) -> bool:
        """True if a server has ever used this store. Raises StoreError.

        It looks for the layout key, which only a server's health probe writes.
        """
        return await self.queries.call("GET", keys.LAYOUT) is not None

    async def scan(self, pattern: str) -> AsyncIterator[list[bytes]]:
        """Yields the matching keys of every node, in pages. One may repeat. Raises StoreError."""
        page = []
        try:
            async for key in self.redis.scan_iter(match=pattern, count=_KEYS_PER_SCAN):
                page.append(key)
                if len(page) == _KEYS_PER_SCAN:
                    yield page
                    page = []
        except REDIS_FAILURES as error:
            raise StoreError(describe(error)) from None
        yield page

    async def monitor(self) -> None:
        """Probes Redis's health and follows failovers, until cancelled."""
        await self._monitor.run()
