"""A stable reference to the current redis-py client, which a failover replaces."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from redis.asyncio import Redis, RedisCluster

from rr_server.store import nodes
from rr_server.store.errors import TIMEOUT_S, is_denied, is_read_only

_HANDOVER_S = 0.5
"""Commands in flight on a replaced client get this long. On a hung node they would never end."""


class RedisHandle:
    """Forwards every command to the `current` client, which hides a failover from its users."""

    def __init__(self, redis: Redis | RedisCluster) -> None:
        self.current = redis
        self.needs_reconnect = False
        """Some of the client's connections may lead to a node that is no longer the primary."""
        self.needs_permission_check = True
        self._deadlines: set[asyncio.Timeout] = set()

    def __getattr__(self, name: str) -> Any:
        return getattr(self.current, name)

    def note_failure(self, error: BaseException) -> None:
        """Flags a reconnection or a check of the ACL, if the error calls for one."""
        self.needs_reconnect |= is_read_only(error)
        self.needs_permission_check |= is_denied(error)

    @asynccontextmanager
    async def deadline(self, timeout_s: float = TIMEOUT_S) -> AsyncIterator[None]:
        """Raises TimeoutError after `timeout_s`, or soon after the client has been replaced."""
        async with asyncio.timeout(timeout_s) as deadline:
            self._deadlines.add(deadline)
            try:
                with nodes.keeping_cancellation():
                    yield
            finally:
                self._deadlines.discard(deadline)

    async def replace(self, redis: Redis | RedisCluster) -> None:
        """Switches to the new client immediately, and returns once the old one is closed."""
        old, self.current = self.current, redis
        # Each node has an ACL of its own.
        self.needs_reconnect, self.needs_permission_check = False, True
        end_s = asyncio.get_running_loop().time() + _HANDOVER_S
        for deadline in self._deadlines:
            if not deadline.expired():
                deadline.reschedule(min(deadline.when() or end_s, end_s))
        try:
            await asyncio.sleep(2 * _HANDOVER_S)
        finally:
            await nodes.close(old)

    async def close(self) -> None:
        await nodes.close(self.current)
