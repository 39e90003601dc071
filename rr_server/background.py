"""The periodic jobs of one server process, and its warm-up."""

import asyncio
import gc
import logging
import time
from collections.abc import Awaitable, Callable

from rr_server.alerting.correlator import Correlator
from rr_server.alerting.notify.senders import destination_warnings
from rr_server.alerting.review import PolicyReview
from rr_server.ingest.sweeper import sweep
from rr_server.redis.timekeeper import SYNC_S, Timekeeper
from rr_server.repair import Repair
from rr_server.services import Services
from rrvqm.errors import StoreError
from rrvqm.heap import return_free_memory
from rrvqm.warm_up import warm_up_server

logger = logging.getLogger(__name__)

_TICK_S = 0.25
"""How often the event loop's lag is sampled, and a job of the start-up is retried."""
_GC_ALLOCATIONS = 50_000
"""The garbage collector runs after this many net allocations. Reference counting frees nearly
everything that the server allocates, so collecting more often would only cost time."""
_LAG_SMOOTHING_SAMPLES = 8
"""The loop lag is a moving mean over about this many samples, so one late timer barely shows."""
_POLICY_REFRESH_S = 0.5
"""A rule changed on another server applies here within this time. The check is a single GET."""
_SWEEP_S = 0.5
"""How often to look for subjects that are due, which bounds how late a silent agent alerts."""
_CORRELATE_S = 0.5
"""How often alerts are grouped into incidents, and their evidence is looked for."""
_RESUBSCRIBE_S = 0.5
"""How soon the subscription to stills is made again after it has broken."""
_REPAIR_CHECK_S = 1.0
"""How often to look for a cluster failover. The check does not touch Redis, so it is frequent."""
_SILENCE_CLEANUP_S = 10.0
"""How often ended silences are deleted. They already mute nothing, so there is no hurry."""
_RETURN_MEMORY_S = 30.0
"""How often free memory is returned. A full collection stalls the event loop, so it is rare."""
_INDEX_CHECK_S = 5.0
"""How often to check that Redis still has the index. Lists are incomplete until it is rebuilt."""


async def run(services: Services) -> None:
    """Warms up, then runs every periodic job until cancelled.

    A periodic job that fails is logged and run again. Any other failure, such as one during
    warm-up, is raised, and stops the server.
    """
    async with asyncio.TaskGroup() as group:
        group.create_task(services.store.monitor())
        group.create_task(_measure_loop_lag(services))
        timekeeper = Timekeeper(services.store)
        await _succeed(services, timekeeper.sync)
        group.create_task(_repeat(services, SYNC_S, timekeeper.sync))
        await _warm_up(services)
        await run_jobs(services)


async def run_jobs(services: Services) -> None:
    """Runs the notifier and the periodic jobs of a server that has warmed up, until cancelled."""
    policies = services.policies
    async with asyncio.TaskGroup() as group:
        group.create_task(services.notifier.run())
        for period_s, job in (
            (_POLICY_REFRESH_S, policies.refresh),
            (_SWEEP_S, lambda: sweep(services)),
            (_CORRELATE_S, Correlator(services).run_round),
            (_RESUBSCRIBE_S, services.still_relay.listen),
            (_REPAIR_CHECK_S, Repair(services).run_if_due),
            (_SILENCE_CLEANUP_S, policies.drop_ended_silences),
            (_RETURN_MEMORY_S, _return_memory),
            (_INDEX_CHECK_S, lambda: services.index.rebuild_if_lost(services.journals.mirror)),
        ):
            group.create_task(_repeat(services, period_s, job))


async def _warm_up(services: Services) -> None:
    await asyncio.to_thread(warm_up_server)
    # Everything loaded so far lives as long as the process, so the collector can skip it.
    gc.freeze()
    gc.set_threshold(_GC_ALLOCATIONS)
    # The rules must be loaded before agents are served. Otherwise the stored alerts would be
    # resolved as if their rules had been removed.
    await _succeed(services, services.policies.refresh)
    review = PolicyReview(services.settings, services.index, services.fleet)
    await _attempt(services, review.log_file)
    for warning in destination_warnings(services.settings):
        logger.warning("in the configuration file, %s", warning)
    await services.wait_for_siblings()
    services.mark_warm()
    logger.info("ready")


async def _return_memory() -> None:
    """Returns free memory to the system, such as that of the backlogs left by an outage."""
    # Closed sockets leave reference cycles, but too few objects to trigger a collection.
    gc.collect()
    return_free_memory()


async def _repeat(
    services: Services, period_s: float, job: Callable[[], Awaitable[object]]
) -> None:
    while True:
        await _attempt(services, job)
        await asyncio.sleep(period_s)


async def _succeed(services: Services, job: Callable[[], Awaitable[object]]) -> None:
    while not await _attempt(services, job):  # noqa: ASYNC110
        await asyncio.sleep(_TICK_S)


async def _attempt(services: Services, job: Callable[[], Awaitable[object]]) -> bool:
    """Runs the job once, unless Redis is down, and returns True if it succeeded."""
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
        services.note_running()
        late_s = max(time.monotonic() - due_s, 0.0)
        stats.loop_lag_s += (late_s - stats.loop_lag_s) / _LAG_SMOOTHING_SAMPLES
