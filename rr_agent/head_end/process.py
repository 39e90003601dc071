"""The process of a head-end: starting it, reloading its file, and stopping it."""

import gc
import json
import logging
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from queue import Empty

from rr_agent.head_end.agent_thread import AgentThread
from rr_agent.head_end.file import read_file
from rr_agent.head_end.ladder import LadderThread
from rr_agent.head_end.supervisor import EntryThread, Supervisor, logging_as
from rr_agent.settings import AgentSettings, Kernels
from rr_agent.signals import Signals
from rrvqm.errors import LinkError, RrvqmError, one_line
from rrvqm.heap import limit_arenas
from rrvqm.media import Multiplexes
from rrvqm.warm_up import warm_up_agent

log = logging.getLogger(__name__)

_STOP_S = 8.5
"""How long the agents get to stop. It allows for their 6 s wait for the server, and lets the
process exit within the 10 s that Docker gives it.
"""
_POLL_S = 0.1
"""How often the main thread checks whether every agent has ended."""

_CHILD_CODE = """
import json, sys
from rrvqm.warm_up import warm_up_agent
for kernels in json.loads(sys.argv[1]):
    warm_up_agent(*kernels)
"""
_CACHED_S = 3.0
"""A child that finds every kernel in the cache ends well within this, even on a busy machine."""
_COMPILING_S = 600.0
"""A child that takes longer than this has hung. Compiling normally takes under half a minute."""


class HeadEndProcess:
    """The main thread only waits, so that it can answer a signal while kernels are compiled."""

    def __init__(self, path: Path, signals: Signals) -> None:
        self._path, self._signals = path, signals
        self._multiplexes, self._kernels = Multiplexes(), KernelLoader()
        self._supervisor = Supervisor(self._make_thread)
        self._is_loading = True
        self._has_started = False

    def run(self, entries: list[AgentSettings]) -> None:
        """Runs the file's entries until a signal stops it, or until every agent has ended.

        Raises `LinkError` if no agent is left and the server has refused one.
        """
        limit_arenas()
        threading.Thread(
            target=self._keep_loading, args=(entries,), name="loader", daemon=True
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
            return self._signals.stops.get(timeout=_POLL_S)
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

    def _keep_loading(self, first: list[AgentSettings]) -> None:
        entries: list[AgentSettings] | None = first
        while True:
            try:
                if entries := entries or self._read_again():
                    self._start(entries)
            except Exception:
                log.exception("%s: it could not be applied", self._path)
            entries, self._is_loading = None, False
            self._signals.reloads.get()
            self._is_loading = True

    def _read_again(self) -> list[AgentSettings] | None:
        file = read_file(self._path)
        for error in file.errors:
            log.error("%s", one_line(error))
        if file.errors:
            log.error("%s: it was not reloaded, and the agents run on as before", self._path)
        return None if file.errors else file.entries

    def _start(self, entries: list[AgentSettings]) -> None:
        with logging_as(str(self._path)):
            self._kernels.load(entry.kernels for entry in entries)
            if not self._has_started:
                gc.freeze()  # A collection pauses every agent, so it skips the libraries' objects.
            self._supervisor.apply(entries, is_reload=True)
            log.info("reloaded" if self._has_started else "loaded")
        self._has_started = True

    def _make_thread(self, entry: AgentSettings) -> EntryThread:
        return (LadderThread if entry.is_ladder else AgentThread)(entry, self._multiplexes)


class KernelLoader:
    """Loads kernels, after a child process has compiled any that are not in the cache.

    A process that compiles keeps up to 200 MB for good, and the compiler would compete for the
    interpreter with the agents that are running. One thread calls `load`, and any may call `close`.
    """

    def __init__(self) -> None:
        self._loaded: set[Kernels] = set()
        self._child: subprocess.Popen[bytes] | None = None

    def load(self, wanted: Iterable[Kernels]) -> None:
        """If the child fails, or has nowhere to save its work, this process compiles them."""
        if missing := set(wanted) - self._loaded:
            with suppress(OSError, subprocess.TimeoutExpired):
                self._compile_in_child(missing)
            for kernels in missing:
                warm_up_agent(*kernels)
            self._loaded |= missing

    def close(self) -> None:
        """Ends a child that is still compiling."""
        if self._child is not None:
            self._child.kill()
            self._child.wait()

    def _compile_in_child(self, missing: set[Kernels]) -> None:
        self._child = child = subprocess.Popen(
            [sys.executable, "-P", "-c", _CHILD_CODE, json.dumps(list(missing))],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            stdin=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        try:
            child.wait(_CACHED_S)
        except subprocess.TimeoutExpired:
            log.info("still preparing kernels; they are compiled on the first run only")
            child.wait(_COMPILING_S)
        finally:
            self.close()
