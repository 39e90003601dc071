"""The process of a head-end: starting it, reloading its file, and stopping it."""

import gc
import logging
import threading
import time
from pathlib import Path
from queue import Empty

import typer

from rr_agent.head_end.agent_thread import AgentThread
from rr_agent.head_end.arenas import limit_arenas
from rr_agent.head_end.entry_log import logging_as
from rr_agent.head_end.kernel_loader import KernelLoader
from rr_agent.head_end.ladder import LadderSettings
from rr_agent.head_end.ladder_thread import LadderThread
from rr_agent.head_end.supervisor import EntryThread, Supervisor
from rr_cli.head_end.file import Entry, read_file
from rr_cli.head_end.signals import Signals
from rr_cli.printing import counted, printable
from rrvqm.errors import LinkError, RrvqmError, SettingError
from rrvqm.media import Multiplexes

log = logging.getLogger(__name__)

_STOP_S = 8.5
"""How long the agents get to stop. It allows for their 6 s wait for the server, and lets the
process exit within the 10 s that Docker gives it.
"""
_POLL_S = 0.1
"""How often the main thread checks whether every agent has ended."""


class HeadEndProcess:
    """The main thread only waits, so that it can answer a signal while kernels are compiled."""

    def __init__(self, path: Path, agents: typer.Typer, signals: Signals) -> None:
        self._path, self._agents, self._signals = path, agents, signals
        self._multiplexes, self._kernels = Multiplexes(), KernelLoader()
        self._supervisor = Supervisor(self._make_thread)
        self._is_loading = True
        self._has_started = False

    def run(self) -> None:
        """Runs until a signal stops it, or until every agent has ended.

        Raises `SettingError` if the file cannot be used at the start, and `LinkError` if no agent
        is left and the server has refused one.
        """
        file = read_file(self._path, self._agents)
        if file.errors:
            more = len(file.errors) - 1
            rest = f" (--check lists {counted(more, 'more error')})" if more else ""
            raise SettingError(printable(file.errors[0]) + rest)
        limit_arenas()
        threading.Thread(
            target=self._keep_loading, args=(file.entries,), name="loader", daemon=True
        ).start()
        while self._is_loading or self._supervisor.running_names:
            if self._is_told_to_stop():
                self._stop()
                return
        if not self._has_started:
            raise RrvqmError(f"{self._path}: its agents could not be started")
        if self._supervisor.has_failed:
            raise LinkError(f"{self._path}: no agent is left, and not all ended well; see the log")

    def _is_told_to_stop(self) -> bool:
        try:
            return bool(self._signals.stops.get(timeout=_POLL_S))
        except Empty:
            return False

    def _stop(self) -> None:
        deadline_s = time.monotonic() + _STOP_S
        self._supervisor.stop()
        while self._supervisor.running_names and time.monotonic() < deadline_s:
            if self._is_told_to_stop():
                self._supervisor.stop()
        for name in self._supervisor.running_names:
            log.warning("%s: it did not stop in time, so the server may report it as silent", name)
        self._kernels.close()

    def _keep_loading(self, first: list[Entry]) -> None:
        entries: list[Entry] | None = first
        while True:
            try:
                if entries := entries or self._read_again():
                    self._start(entries)
            except Exception:
                log.exception("%s: it could not be applied", self._path)
            entries, self._is_loading = None, False
            self._signals.reloads.get()
            self._is_loading = True

    def _read_again(self) -> list[Entry] | None:
        file = read_file(self._path, self._agents)
        for error in file.errors:
            log.error("%s", printable(error))
        if file.errors:
            log.error("%s: it was not reloaded, and the agents run on as before", self._path)
        return None if file.errors else file.entries

    def _start(self, entries: list[Entry]) -> None:
        with logging_as(str(self._path)):
            self._kernels.load(entry.kernels for entry in entries)
            if not self._has_started:
                gc.freeze()  # A collection pauses every agent, so it skips the libraries' objects.
            self._supervisor.apply(entries, is_reload=True)
            log.info("reloaded" if self._has_started else "loaded")
        self._has_started = True

    def _make_thread(self, entry: Entry) -> EntryThread:
        if isinstance(entry, LadderSettings):
            return LadderThread(entry, self._multiplexes)
        return AgentThread(entry, self._multiplexes)
