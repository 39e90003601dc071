"""Connects to the configured Redis or to the embedded store, and checks that it is usable."""

import asyncio
import logging
import re
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

from redis.exceptions import BusyLoadingError

from rr_server.redis import embedded, keys, migrations, topology
from rr_server.redis.address import parse_address, redact
from rr_server.redis.client import Store
from rr_server.redis.errors import REDIS_FAILURES, TIMEOUT_S, describe, is_transient
from rr_server.redis.failover import Monitor, RedisHandle
from rr_server.redis.permissions import AclRequirements, find_missing
from rr_server.redis.topology import Discovery, FailoverPending, Location
from rr_server.settings import Settings
from rrvqm.errors import SettingError, StoreError

logger = logging.getLogger(__name__)

_OLDEST_REDIS = (6, 2)
"""The first version with `ZRANGE BYLEX` and `XADD MINID`, which the store uses."""
_LOADING_WAIT_S = 300.0
"""How long to wait at start-up for a Redis that is reading a large data set from disk."""
_FAILOVER_WAIT_S = 40.0
"""How long to wait at start-up for a failover. By default a cluster starts one after 15 s, and
Sentinels after 30 s."""
_RETRY_S = 0.2
"""The pause between attempts during those waits, short so that start-up is not delayed."""


@asynccontextmanager
async def open_store(
    redis_url: str | None,
    data_dir: Path | None,
    *,
    exclusive: bool = False,
    needs: AclRequirements | None = None,
) -> AsyncIterator[Store]:
    """Yields a connected store. Without a URL, it runs the embedded store in `data_dir`.

    If a server is already running that embedded store, it is shared, unless `exclusive` is set.
    With `needs`, the Redis user's permissions are checked. Raises StoreError, or SettingError for a
    bad URL.
    """
    async with AsyncExitStack() as stack:
        url = redis_url or await _embedded_url(data_dir, exclusive, stack)
        discovery = Discovery(parse_address(url))
        stack.push_async_callback(discovery.close)
        try:
            location, handle = await _connect_with_retries(discovery, needs)
            stack.push_async_callback(handle.close)
            monitor = Monitor(handle, discovery, location, needs, migrations.LAYOUT_VERSION)
            store = Store(handle, monitor)
            await migrations.stored_layout(store)
        except (StoreError, *REDIS_FAILURES) as error:
            raise StoreError(f"cannot use Redis at {redact(url)}: {describe(error)}") from None
        if location.evicts:
            logger.warning(
                "Redis will drop our data when it is full: set maxmemory-policy noeviction"
            )
        yield store


@asynccontextmanager
async def open_server_store(settings: Settings) -> AsyncIterator[Store]:
    """Like `open_store`, with the exclusive use and the permissions that a server needs.

    It also migrates the store. Other commands do not, since they may run beside any server.
    """
    options = settings.server
    needs = AclRequirements(
        publishes_scores=options.publish_scores, delivers_alerts=bool(settings.destinations)
    )
    async with open_store(options.redis, options.data_dir, exclusive=True, needs=needs) as store:
        await migrations.migrate(store, settings.history)
        yield store


async def _embedded_url(data_dir: Path | None, exclusive: bool, stack: AsyncExitStack) -> str:
    if data_dir is None:
        raise SettingError(embedded.NO_HOME)
    running = None if exclusive else embedded.running_url(data_dir)
    return running or await stack.enter_async_context(embedded.run(data_dir))


async def _connect_with_retries(
    discovery: Discovery, needs: AclRequirements | None
) -> tuple[Location, RedisHandle]:
    """Connects, waiting while Redis loads its data or fails over."""
    started_s, has_logged = time.monotonic(), False
    while True:
        location = None
        try:
            location = await discovery.locate()
            await _check(discovery, location, needs)
            return location, await _connect(discovery, location)
        except (StoreError, *REDIS_FAILURES) as error:
            is_loading = isinstance(error, BusyLoadingError)
            is_failing_over = isinstance(error, FailoverPending) or (
                location is not None and location.mode == "cluster" and is_transient(error)
            )
            max_wait_s = (
                _LOADING_WAIT_S if is_loading else _FAILOVER_WAIT_S if is_failing_over else 0.0
            )
            if time.monotonic() >= started_s + max_wait_s:
                raise
            if not (is_loading or has_logged):
                logger.info(
                    "waiting up to %g s for a failover: %s", _FAILOVER_WAIT_S, describe(error)
                )
                has_logged = True
        await asyncio.sleep(_RETRY_S)


async def _check(discovery: Discovery, location: Location, needs: AclRequirements | None) -> None:
    version = tuple(int(part) for part in re.findall(r"\d+", location.version)[:2])
    if version and version < _OLDEST_REDIS:
        raise StoreError(f"it is version {location.version}; 6.2 or later is needed")
    if needs is None:
        return
    # Ask one node directly, because a cluster client needs some permissions just to connect.
    redis = topology.node_client(location.node, discovery.address.options)
    try:
        missing = await find_missing(redis, is_cluster=location.mode == "cluster")
    finally:
        await topology.close(redis)
    if refusal := needs.refusal(missing):
        raise StoreError(refusal)


async def _connect(discovery: Discovery, location: Location) -> RedisHandle:
    handle = RedisHandle(await discovery.connect(location))
    try:
        async with asyncio.timeout(TIMEOUT_S):
            await handle.get(keys.LAYOUT)  # Fails while Redis loads its data or fails over.
    except BaseException:
        await handle.close()
        raise
    return handle
