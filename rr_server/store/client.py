"""Commands to Redis: pipelined, bounded in time, and failing only with StoreError."""

import asyncio
import hashlib
from typing import Any, NamedTuple

from redis.exceptions import NoScriptError

from rr_server.store import keys
from rr_server.store.errors import describe
from rr_server.store.handle import RedisHandle
from rr_server.store.health import Health
from rrvqm.errors import StoreError

LUA_NOW = """
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
"""
"""Leases and fences go by Redis's clock, in milliseconds, which all servers share."""

Argument = bytes | str | int | float


class _PendingCommand(NamedTuple):
    command: tuple[Argument, ...]
    answer: asyncio.Future[Any]
    client: object
    """The one that was in use when the command was asked for."""


class Script:
    def __init__(self, source: str) -> None:
        self.source = source
        self.digest = hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest()


class _ScriptMissing(StoreError):
    pass


class CommandQueue:
    """Sends, in order and as one pipeline, all that was asked while the last one was under way.

    A round trip costs the client far more than a command does, so under load this is what keeps
    the cost of a receiver from growing.
    """

    def __init__(self, redis: RedisHandle, limit: int) -> None:
        self._redis = redis
        self._limit = limit
        self._waiting: list[_PendingCommand] = []
        self._sender: asyncio.Task[None] | None = None

    def call(self, *command: Argument) -> asyncio.Future[Any]:
        """Queues the command at once. The result raises StoreError."""
        loop = asyncio.get_running_loop()
        answer = loop.create_future()
        self._waiting.append(_PendingCommand(command, answer, self._redis.current))
        if self._sender is None or self._sender.done():
            self._sender = loop.create_task(self._send_all())
        return answer

    async def run(self, script: Script, key_names: list[str], *arguments: Argument) -> Any:
        rest = (len(key_names), *key_names, *arguments)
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
                # Whatever the client raises, nobody may be left waiting, and those queued behind
                # should not each sit out a timeout of their own. Nor may they carry on with a new
                # primary as if it had all that they wrote before: only later callers do that.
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
    """One Redis or Redis Cluster. Its lanes keep large and slow traffic away from commits."""

    def __init__(self, redis: RedisHandle, health: Health) -> None:
        self.redis = redis
        self.live = CommandQueue(redis, limit=256)
        self.features = CommandQueue(redis, limit=32)
        self.queries = CommandQueue(redis, limit=256)
        self._health = health

    @property
    def not_ready_reason(self) -> str | None:
        """Why the last probe failed."""
        return self._health.not_ready_reason

    @property
    def healthy(self) -> bool:
        return self.not_ready_reason is None

    @property
    def healthy_since_s(self) -> float:
        return self._health.healthy_since_s

    def permits(self, rule: str) -> bool:
        """False if the user is known to lack this ACL rule, such as `+subscribe`."""
        return rule not in self._health.missing_permissions

    async def has_had_server(self) -> bool:
        """Only a server's probe writes the layout. Raises StoreError."""
        return await self.queries.call("GET", keys.LAYOUT) is not None

    async def monitor(self) -> None:
        """Keeps `not_ready_reason` up to date and follows failovers, until cancelled."""
        await self._health.monitor()
