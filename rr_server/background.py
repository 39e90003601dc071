"""What a server process does in the background."""

import asyncio
import gc
import logging
import time
from collections.abc import Awaitable, Callable

from rr_server.alerts.review import PolicyReview
from rr_server.repair import Repair
from rr_server.services import Services
from rr_server.sweeper import sweep
from rrvqm.errors import StoreError
from rrvqm.heap import return_free_memory
from rrvqm.warm_up import warm_up_server

logger = logging.getLogger(__name__)

_TICK_S = 0.25
_GC_ALLOCATIONS = 50_000
"""Nearly all that we allocate is freed by its reference count, so collect seldom."""


async def run(services: Services) -> None:
    """Until cancelled. Raises what stops the server from ever being of use."""
    policies = services.policies
    async with asyncio.TaskGroup() as group:
        group.create_task(services.store.monitor())
        group.create_task(_measure_loop_lag(services))
        await _warm_up(services)
        group.create_task(services.notifier.run())
        for period_s, job in (
            (0.5, policies.refresh),
            (0.5, lambda: sweep(services)),
            (1.0, Repair(services).run_if_due),
            (10.0, policies.drop_ended_silences),
            (30.0, _return_memory),
            (5.0, lambda: services.index.rebuild_if_lost(services.journals)),
        ):
            group.create_task(_repeat(services, period_s, job))


async def _warm_up(services: Services) -> None:
    await asyncio.to_thread(warm_up_server)
    # All that has been loaded so far stays; the collector need not go through it again.
    gc.freeze()
    gc.set_threshold(_GC_ALLOCATIONS)
    # With no rules yet, stored alerts would be resolved as if theirs had been removed.
    while not await _attempt(services, services.policies.refresh):  # noqa: ASYNC110
        await asyncio.sleep(_TICK_S)
    await _attempt(services, PolicyReview(services.settings, services.index).log_file)
    services.mark_warm()
    logger.info("ready")


async def _return_memory() -> None:
    """An outage leaves every receiver with a backlog, which is far more than it usually holds."""
    # Closed sockets leave cycles, and too few objects for the collector to start by itself.
    gc.collect()
    return_free_memory()


async def _repeat(
    services: Services, period_s: float, job: Callable[[], Awaitable[object]]
) -> None:
    while True:
        await _attempt(services, job)
        await asyncio.sleep(period_s)


async def _attempt(services: Services, job: Callable[[], Awaitable[object]]) -> bool:
    if not services.store.healthy:
        return False
    try:
        await job()
    except StoreError as error:
        services.stats.store_errors += 1
        logger.debug("a background job must wait: %s", error)
    except Exception:
        logger.exception("a background job failed")
    else:
        return True
    return False


async def _measure_loop_lag(services: Services) -> None:
    stats = services.stats
    while True:
        due_s = time.monotonic() + _TICK_S
        await asyncio.sleep(_TICK_S)
        stats.loop_lag_s += (max(time.monotonic() - due_s, 0.0) - stats.loop_lag_s) / 8
