"""Opens a server's store with no server around it, to test connecting and health checks."""

import asyncio
import time
from contextlib import asynccontextmanager, suppress

import pytest

from rr_server.redis.opening import open_store
from rr_server.redis.permissions import AclRequirements
from rrvqm.errors import StoreError

EVERYTHING = AclRequirements(publishes_scores=True, delivers_alerts=True)


@asynccontextmanager
async def watched_store(url, needs=EVERYTHING):
    async with open_store(url, None, needs=needs) as store:
        monitor = asyncio.create_task(store.monitor())
        try:
            yield store
        finally:
            monitor.cancel()
            with suppress(asyncio.CancelledError):
                await monitor


async def eventually(condition, timeout_s=20):
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline, f"waited {timeout_s} s for {condition}"
        await asyncio.sleep(0.05)


def write_through(url, needs=EVERYTHING):
    """Opens the store, and sets `rrvqm:written`."""

    async def run():
        async with open_store(url, None, needs=needs) as store:
            await store.live.call("SET", "rrvqm:written", 1)

    asyncio.run(run())


def refusal_of(url, needs=EVERYTHING):
    with pytest.raises(StoreError) as refusal:
        write_through(url, needs)
    assert "hunter2" not in str(refusal.value)
    return str(refusal.value)
