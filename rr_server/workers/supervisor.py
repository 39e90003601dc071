"""Starts a server's workers, replaces those that end, and stops them all on a signal."""

import asyncio
import logging
import signal
import socket
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from operator import attrgetter

from rr_server import startup
from rr_server.redis import embedded
from rr_server.settings import Settings
from rr_server.workers.dispatcher import POLL_EVERY_S, WorkerProcess, dispatch, rebalance
from rr_server.workers.messages import AllWarm, Report, Start, TotalsWanted
from rr_server.workers.totals import Tally
from rrvqm.errors import RrvqmError, SettingError

logger = logging.getLogger(__name__)

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.5, 30.0
"""The pause before a worker is replaced. It doubles, so that a lasting fault takes little CPU."""
_STEADY_S = 60.0
"""After a worker that ran this long, the pause is the first one again."""
_HUNG_S = 60.0
"""A worker that has been silent this long is killed. One that is only overloaded answers sooner."""
_REPORT_WAIT_S = 1.0
"""How long the totals wait for a worker's report, before they use its last one."""
_STOP_TIMEOUT_S = 15.0
"""How long the workers get to stop. Agents get 8 s to drain, and requests 3 s more to finish."""


def serve(settings: Settings) -> None:
    """Runs the workers until SIGTERM or SIGINT. Raises RrvqmError if the server cannot start."""
    if sys.platform == "win32":
        raise SettingError("--workers does not work on Windows: run several servers on one Redis")
    asyncio.run(_serve(settings))


async def _serve(settings: Settings) -> None:
    options = settings.server
    async with startup.opened(settings) as (listener, _, access):
        url = options.redis or (options.data_dir and embedded.running_url(options.data_dir))
        shared = settings.model_copy(update={"server": options.model_copy(update={"redis": url})})
        startup.log_addresses(options, listener)
        await _Supervisor(shared, access.asks_for_tokens).run(listener)


class _Supervisor:
    def __init__(self, settings: Settings, asks_for_tokens: bool) -> None:
        self._settings = settings
        self._asks_for_tokens = asks_for_tokens
        self._workers: dict[int, WorkerProcess] = {}
        self._tally = Tally()
        self._tasks = asyncio.TaskGroup()
        self._all_listen = asyncio.Event()
        self._has_started = False
        """All workers have been warm at once. Until then, one that ends stops the server."""
        self._stopping = asyncio.Event()
        self._failure: RrvqmError | None = None

    async def run(self, listener: socket.socket) -> None:
        """Raises RrvqmError if a worker cannot start."""
        for stop in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(stop, self._stopping.set)
        workers, numbers = self._workers.values(), range(1, self._settings.server.workers + 1)
        async with self._tasks as tasks:
            keepers = [tasks.create_task(self._keep_running(number)) for number in numbers]
            jobs = self._dispatch(listener), rebalance(workers), self._keep_polling()
            helpers = [tasks.create_task(job) for job in jobs]
            await self._stopping.wait()
            for worker in workers:
                worker.terminate()
            await asyncio.wait(keepers, timeout=_STOP_TIMEOUT_S)
            for worker in workers:
                logger.warning("worker %d does not stop, and is killed", worker.number)
                worker.kill()
            for helper in helpers:
                helper.cancel()
        if self._failure is not None:
            raise self._failure

    async def _dispatch(self, listener: socket.socket) -> None:
        """After a restart the agents are waiting already, and the first worker would get all."""
        await self._all_listen.wait()
        await dispatch(listener, self._workers.values())

    async def _keep_running(self, number: int) -> None:
        pause_s = _FIRST_PAUSE_S
        while not self._stopping.is_set():
            started_s = time.monotonic()
            ending, failure = await self._run_worker(number)
            if self._stopping.is_set():
                return
            if not self._has_started:
                self._failure = failure or RrvqmError(f"worker {number} {ending} during start-up")
                self._stopping.set()
                return
            if time.monotonic() - started_s >= _STEADY_S:
                pause_s = _FIRST_PAUSE_S
            logger.warning("worker %d %s; starting another in %g s", number, ending, pause_s)
            with suppress(TimeoutError):
                await asyncio.wait_for(self._stopping.wait(), pause_s)
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
            self._tally.restarts += 1

    async def _run_worker(self, number: int) -> tuple[str, RrvqmError | None]:
        """Returns how the worker ended, and the error that it gave if it could not start."""
        try:
            worker = self._workers[number] = await WorkerProcess.spawn(number)
        except OSError as error:
            return f"could not be run ({error.strerror})", None
        if self._stopping.is_set():
            worker.terminate()
        worker.control.send(Start(self._settings, _log_levels(), self._asks_for_tokens))
        was_warm = False
        async for message in worker.messages():
            if isinstance(message, TotalsWanted):
                self._tasks.create_task(self._send_totals(worker))
            elif isinstance(message, Report):
                self._asks_for_tokens |= message.asks_for_tokens
                if not self._all_listen.is_set() and self._all_report(attrgetter("is_listening")):
                    self._all_listen.set()
                if message.is_warm and not was_warm:
                    was_warm = True
                    self._note_warm(worker)
        del self._workers[number]
        self._tally.retire(worker.report, worker.usage)
        return await worker.close(), worker.failure

    def _all_report(self, state: Callable[[Report], bool]) -> bool:
        count = sum(state(worker.report) for worker in self._workers.values())
        return count == self._settings.server.workers

    def _note_warm(self, worker: WorkerProcess) -> None:
        if self._has_started:
            worker.control.send(AllWarm())
        elif self._all_report(attrgetter("is_warm")):
            self._has_started = True
            for one in self._workers.values():
                one.control.send(AllWarm())

    async def _keep_polling(self) -> None:
        while True:
            await asyncio.sleep(POLL_EVERY_S)
            for worker in self._workers.values():
                worker.silent_s += POLL_EVERY_S
                if worker.silent_s - POLL_EVERY_S < _HUNG_S <= worker.silent_s:
                    logger.error("worker %d has not answered for %g s", worker.number, _HUNG_S)
                    worker.kill()
                worker.poll(self._asks_for_tokens)

    async def _send_totals(self, asker: WorkerProcess) -> None:
        asked = [w for w in self._workers.values() if w.report.is_listening and w.is_responsive]
        for worker in asked:
            worker.poll(self._asks_for_tokens)
        with suppress(TimeoutError):
            async with asyncio.timeout(_REPORT_WAIT_S):
                for worker in asked:
                    await worker.has_reported.wait()
        reports = {number: worker.report for number, worker in self._workers.items()}
        usages = [worker.usage for worker in self._workers.values()]
        asker.control.send(self._tally.totals(reports, usages))


def _log_levels() -> dict[str, int]:
    loggers = map(logging.getLogger, list(logging.root.manager.loggerDict))
    return {one.name: one.level for one in loggers if one.level}
