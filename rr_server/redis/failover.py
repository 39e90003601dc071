"""Checks that Redis accepts writes, and moves to the new primary after a failover."""

import asyncio
import functools
import itertools
import logging
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from redis.asyncio import Redis, RedisCluster
from redis.crc import REDIS_CLUSTER_HASH_SLOTS, key_slot
from redis.exceptions import AskError, MovedError

from rr_server.redis import keys, permissions, topology
from rr_server.redis.errors import TIMEOUT_S, describe, is_denied, is_read_only
from rr_server.redis.topology import Discovery, Location
from rrvqm.errors import StoreError

logger = logging.getLogger(__name__)

_PROBE_EVERY_S = 0.5
"""How often Redis is probed, and so how soon `/readyz` shows an outage or a recovery."""
_PROBE_TIMEOUT_S = 3.0
"""Shorter than the timeout for commands, so that the probe is the first to notice a hung node."""
_FOLLOW_EVERY_S = 0.5
"""How often Sentinels are asked for the primary. Writes to a replaced primary are lost, so it is
short."""
_REPLACE_S = 5.0
"""A client that failed is about to be replaced even if it works again, and that ends the event
streams. So the server reports ready only after the replacement, or after this long without one."""
_MAX_CAUSES_LOGGED = 3
"""The most distinct errors logged in one outage. Each node of a cluster may give a different
one."""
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
                with topology.keeping_cancellation():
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
            await topology.close(old)

    async def close(self) -> None:
        await topology.close(self.current)


class Monitor:
    """Sets `not_ready_reason`, and replaces the handle's client. Nothing else does either."""

    def __init__(
        self,
        handle: RedisHandle,
        discovery: Discovery,
        location: Location,
        needs: permissions.AclRequirements | None,
        layout_version: int,
    ) -> None:
        self._handle = handle
        self._discovery = discovery
        self._location = location
        self._needs = needs
        self._layout_version = layout_version
        self.not_ready_reason: str | None = None
        """Why the last probe failed, or None if it succeeded."""
        self.healthy_since_s = time.monotonic()
        self.missing_permissions: list[str] = []

    async def run(self) -> None:
        """Probes Redis and follows failovers, until cancelled.

        They are separate tasks, so that a probe of a hung node does not delay the move from it.
        """
        async with asyncio.TaskGroup() as group:
            group.create_task(self._keep_probing())
            group.create_task(self._keep_following())

    async def _keep_probing(self) -> None:
        handle, failed_s = self._handle, 0.0
        while True:
            redis, not_ready_reason = handle.current, None
            try:
                is_map_current = await self._probe(redis)
                handle.needs_reconnect |= not is_map_current and redis is handle.current
                if handle.needs_permission_check:
                    not_ready_reason = await self._check_permissions(redis)
            except Exception as error:
                if redis is not handle.current:
                    continue
                not_ready_reason, failed_s = describe(error), time.monotonic()
                handle.needs_reconnect = True
            awaits_replacement = handle.needs_reconnect and time.monotonic() - failed_s < _REPLACE_S
            if not_ready_reason or not awaits_replacement:
                self._set_not_ready_reason(not_ready_reason)
            await asyncio.sleep(_PROBE_EVERY_S)

    def _set_not_ready_reason(self, not_ready_reason: str | None) -> None:
        if not_ready_reason and not self.not_ready_reason:
            logger.warning("not ready: %s", not_ready_reason)
        elif self.not_ready_reason and not not_ready_reason:
            logger.info("Redis is back")
            self.healthy_since_s = time.monotonic()
        self.not_ready_reason = not_ready_reason

    async def _check_permissions(self, redis: Redis | RedisCluster) -> str | None:
        """Checks the ACL on every primary. Returns why the server cannot work, if it cannot."""
        if self._needs is None:
            return None
        handle, is_cluster = self._handle, isinstance(redis, RedisCluster)
        primaries: list[Any] = redis.get_primaries() if isinstance(redis, RedisCluster) else [redis]
        async with handle.deadline(_PROBE_TIMEOUT_S):
            found = await asyncio.gather(
                *(permissions.find_missing(node, is_cluster=is_cluster) for node in primaries)
            )
        missing = list(dict.fromkeys(itertools.chain(*found)))
        refusal = self._needs.refusal(missing)
        if refusal is None:
            for warning in self._needs.warnings(set(missing) - set(self.missing_permissions)):
                logger.warning("%s", warning)
        self.missing_permissions = missing
        # Keep checking while a subscription is denied. It is then never tried, so nothing else
        # would show that it has been granted.
        is_settled = refusal is None and not {"+subscribe", permissions.STILLS_TOPIC} & set(missing)
        handle.needs_permission_check = not is_settled or redis is not handle.current
        return refusal

    async def _probe(self, redis: Redis | RedisCluster) -> bool:
        """Sends each primary a write that changes no data, so that a full or read-only one fails.

        Returns False if the client's map of a cluster's slots is out of date. Raises StoreError.
        """
        layout = ("SET", keys.LAYOUT, self._layout_version, "NX")
        if not isinstance(redis, RedisCluster):
            return await self._write(redis, "Redis", layout)
        slots = {owners[0].name: slot for slot, owners in redis.nodes_manager.slots_cache.items()}
        writes = [layout, *(("SET", _probe_keys()[slot], "", "XX") for slot in slots.values())]
        tasks = []
        try:
            for write in writes:
                node: Any = redis.get_node_from_key(write[1])
                tasks.append(asyncio.create_task(self._write(node, f"Redis {node.name}", write)))
            return all(await asyncio.gather(*tasks))
        finally:
            for task in tasks:
                task.cancel()

    async def _write(self, node: Any, who: str, command: tuple[object, ...]) -> bool:
        """Returns False if the key's slot has moved to another node. Raises StoreError."""
        try:
            async with self._handle.deadline(_PROBE_TIMEOUT_S):
                await node.execute_command(*command)
        except AskError as redirection:
            return not isinstance(redirection, MovedError)
        except Exception as error:
            raise StoreError(describe(error, who)) from None
        return True

    async def _keep_following(self) -> None:
        logged: set[str] = set()
        while True:
            await asyncio.sleep(_FOLLOW_EVERY_S)
            try:
                with topology.keeping_cancellation():
                    await self._follow()
                logged.clear()
            except Exception as error:
                cause = describe(error)
                if (
                    cause != self.not_ready_reason
                    and cause not in logged
                    and len(logged) < _MAX_CAUSES_LOGGED
                ):
                    logged.add(cause)
                    logger.warning("cannot find a working primary: %s", cause)

    async def _follow(self) -> None:
        """Replaces the client if the primary changed, or if it failed and a new one works."""
        discovery, is_replaced = self._discovery, False
        if discovery.sentinels is not None:
            epoch, primary = await discovery.sentinels.find_primary()
            is_replaced = epoch > self._location.epoch and primary != self._location.node
        if not (is_replaced or self._handle.needs_reconnect):
            return
        location = await discovery.locate()
        async with asyncio.timeout(_PROBE_TIMEOUT_S):
            redis = await discovery.connect(location)
        try:
            if not is_replaced:
                await self._probe(redis)
        except BaseException:
            await topology.close(redis)
            raise
        logger.info("reconnected to Redis through %s", location.node)
        self._location = location
        await self._handle.replace(redis)


@functools.cache
def _probe_keys() -> dict[int, str]:
    """Returns a key for each hash slot. None exists, so `SET XX` on it changes nothing."""
    found: dict[int, str] = {}
    numbers = itertools.count()
    while len(found) < REDIS_CLUSTER_HASH_SLOTS:
        key = f"rrvqm:{{_probe{next(numbers)}}}:state"
        found.setdefault(key_slot(key.encode()), key)
    return found
