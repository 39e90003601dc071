"""Runs the demo: starts the server, the agents and the feed, and follows the schedule.

The server and the agents are real `rrvqm` commands, which never outlive the demo.
"""

import contextlib
import logging
import math
import os
import re
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import deque
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Self, cast

from rr_cli.demo import schedule
from rr_cli.demo.display import Display, Row
from rr_cli.demo.feed import LOOPBACK, RECEIVERS, Feed, Footage, free_udp_ports, generated, looped
from rr_cli.demo.scene import Soundtrack
from rrvqm.client import ApiError, Client
from rrvqm.errors import RrvqmError
from rrvqm.media import Recording, redact

log = logging.getLogger(__name__)

CHANNEL = "demo"

_START_LIMIT_S = 240.0
"""Generous, because on a first run every process compiles its kernels."""
_ANSWER_S = 2.0
"""How long a slow server may hold up the display."""
_FEED_STOP_S = 2.0
"""How long to wait for the feed to stop. It may be blocked on the source agent's pipe."""
_START_POLL_S = 0.2
_SIGNAL_POLL_S = 0.1
"""How soon the demo notices a signal, or a child that has ended."""

# -P keeps the working directory, whatever it holds, out of the children's imports.
_PYTHON = (sys.executable, "-P", "-m")
_KEPT_LINES = 50
"""Enough to hold what a child prints as it starts, which the demo searches."""
_LAST_OUTPUT_S = 1.0
"""How long to wait for the output of a child that has ended; its own children may hold the pipe."""
_EXIT_POLL_S = 0.02

# A user's other settings, such as RRVQM_REDIS, are for their real deployment.
_OWN_SERVER_SETTINGS = ("RRVQM_PROFILE", "RRVQM_BUDGET", "RRVQM_VERBOSE")
_FEED_SETTINGS = (*_OWN_SERVER_SETTINGS, "RRVQM_TOKEN", "RRVQM_TOKEN_FILE", "RRVQM_CA_FILE")


class _Stopped(Exception):
    """A signal has asked the demo to end."""


def run(
    video: str | None,
    port: int,
    duration_s: float | None,
    server: str | None,
    insecure_server: bool = False,
) -> None:
    """Given the URL of a `server`, feeds that one and starts none of its own.

    Raises RrvqmError if a part of the demo fails.
    """
    if sys.platform == "win32":
        raise RrvqmError("the demo needs Linux or macOS; on Windows use WSL or Docker")
    kept = _FEED_SETTINGS if server else _OWN_SERVER_SETTINGS
    environment = {k: v for k, v in os.environ.items() if not k.startswith("RRVQM_") or k in kept}
    if insecure_server:
        environment["RRVQM_INSECURE_SERVER"] = "true"
    with ExitStack() as stack:
        recording = stack.enter_context(Recording(video)) if video else None
        programme = looped(recording) if recording else generated()
        processes = _ChildProcesses(environment, logging.INFO if server else logging.DEBUG)
        demo = _Demo(stack.enter_context(processes), stack)
        try:
            url = server or demo.start_server(port)
            feed = demo.start_feed(programme, url)
            if server:
                print(f"Feeding channel {CHANNEL} to {redact(server)}", flush=True)
            else:
                print(f"Dashboard: {url}/  (Ctrl-C stops the demo)", flush=True)
                demo.wait_for_scores(url)
            demo.play(feed, math.inf if duration_s is None else duration_s)
        except _Stopped:
            pass


class _ChildProcess:
    """One `rrvqm` command. Its output is logged at `level`, and its last lines are kept."""

    def __init__(
        self, name: str, arguments: list[str], environment: Mapping[str, str], level: int
    ) -> None:
        self.name = name
        self.lines: deque[str] = deque(maxlen=_KEPT_LINES)
        # In its own session Ctrl-C does not reach it, so the demo decides who stops first.
        self.process = subprocess.Popen(
            [*_PYTHON, "rr_cli", *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=environment,
            start_new_session=True,
        )
        self.stdin = cast(IO[bytes], self.process.stdin)
        self._reader = threading.Thread(target=self._read, args=(level,), daemon=True)
        self._reader.start()

    def line_with(self, text: str) -> str | None:
        return next((line for line in list(self.lines) if text in line), None)

    def check(self) -> None:
        """Raises RrvqmError, quoting the last line of output, if the process has ended."""
        status = self.process.poll()
        if status is None:
            return
        self._reader.join(_LAST_OUTPUT_S)
        if status > 0 and self.lines:
            cause = self.lines[-1].removeprefix("rrvqm: ")
            raise RrvqmError(f"the demo's {self.name} stopped: {cause}")
        raise RrvqmError(f"the demo's {self.name} was stopped from outside")

    def _read(self, level: int) -> None:
        with cast(IO[bytes], self.process.stdout) as output:
            for raw in output:
                if line := raw.decode(errors="replace").strip():
                    self.lines.append(line)
                    log.log(level, "%s: %s", self.name, line)


class _ChildProcesses:
    """All of the demo's children. Leaving the `with` ends them, and removes `folder`."""

    def __init__(self, environment: Mapping[str, str], log_level: int) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="rrvqm-demo-"))
        self.children: list[_ChildProcess] = []
        self._environment, self._log_level = environment, log_level
        self._cleanup = subprocess.Popen(
            [*_PYTHON, "rr_cli.demo.cleanup", str(self.folder)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            bufsize=0,
            start_new_session=True,
        )
        self._cleanup_pids = cast(IO[bytes], self._cleanup.stdin)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup_pids.close()
        while self._cleanup.poll() is None:
            for child in self.children:
                child.process.poll()  # Until it is reaped, the cleanup process sees it as alive.
            time.sleep(_EXIT_POLL_S)
        for child in self.children:
            child.process.kill()
            child.process.wait()
            with contextlib.suppress(BrokenPipeError):
                child.stdin.close()

    def start(self, name: str, *arguments: str) -> _ChildProcess:
        child = _ChildProcess(name, list(arguments), self._environment, self._log_level)
        self.children.append(child)
        self._cleanup_pids.write(b"%d\n" % child.process.pid)
        return child

    def check(self) -> None:
        for child in self.children:
            child.check()


class _Demo:
    """The steps of one run. Each that waits raises `_Stopped` when a signal comes."""

    def __init__(self, processes: _ChildProcesses, stack: ExitStack) -> None:
        self._processes, self._stack = processes, stack
        self._deadline_s = time.monotonic() + _START_LIMIT_S
        self._feed: Feed | None = None
        self._client: Client | None = None
        self._signalled = False
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, self._on_signal)

    def start_server(self, port: int) -> str:
        """Waits until the server listens, and returns its URL."""
        config = self._processes.folder / "demo.toml"
        config.write_text(schedule.SERVER_CONFIG)
        places = ("--data-dir", str(self._processes.folder), "--config", str(config))
        server = self._processes.start("server", "serve", "--port", str(port), *places)
        while (url := _address_of(server)) is None:
            self._wait_to_start("its server has not started")
        return url

    def start_feed(self, programme: Footage, url: str) -> Feed:
        common = ("--channel", CHANNEL, "--server", url)
        ports = free_udp_ports(len(RECEIVERS))
        source = self._processes.start("source agent", "agent", "source", "-", *common)
        for (name, flags), port in zip(RECEIVERS.items(), ports, strict=True):
            arguments = f"udp://{LOOPBACK}:{port}", "--receiver", name, *flags
            self._processes.start(f"{name} receiver", "agent", "destination", *arguments, *common)
        self._feed = feed = Feed(programme, source.stdin, ports, Soundtrack())
        feed.start()
        self._stack.callback(feed.join, _FEED_STOP_S)
        self._stack.callback(feed.stop)
        return feed

    def wait_for_scores(self, url: str) -> None:
        self._client = self._stack.enter_context(Client(url, timeout_s=_ANSWER_S))
        log.info("waiting for the first scores")
        has_told = False
        while sum(row.vqm is not None for row in self._rows()) < len(RECEIVERS):
            if not has_told and any(
                child.line_with("compiling") for child in self._processes.children
            ):
                log.info("compiling kernels for this processor, first run only")
                has_told = True
            self._wait_to_start("no scores have come")

    def play(self, feed: Feed, duration_s: float) -> None:
        start_s, times_behind, has_warned = time.monotonic(), feed.times_behind, False
        with Display() as display:
            while (time_s := time.monotonic() - start_s) < duration_s:
                phase = feed.phase = schedule.phase_at(time_s)
                if feed.times_behind > times_behind and not has_warned:
                    has_warned = True
                    display.note(time_s, "this machine is too busy to play in real time")
                display.update(time_s, phase.caption, self._rows(), self._incidents())
                self._pause_until(start_s + min(math.floor(time_s) + 1, duration_s))

    def _rows(self) -> list[Row]:
        """A row for each receiver, or none while the server has no answer."""
        if self._client is None:
            return []
        try:
            return [Row.of(receiver) for receiver in self._client.receivers(CHANNEL)]
        except ApiError:
            return []

    def _incidents(self) -> dict[str, str] | None:
        """The summary of each open incident, by its id. None while the server has no answer."""
        if self._client is None:
            return None
        try:
            found = self._client.incidents(CHANNEL, state=("open", "acknowledged"))
        except ApiError:
            return None
        return {incident.id: incident.summary for incident in found}

    def _wait_to_start(self, problem: str) -> None:
        """Pauses briefly, or gives up with `problem` as the reason if the start is overdue."""
        if time.monotonic() > self._deadline_s:
            raise RrvqmError(
                f"the demo gave up, as {problem} in {_START_LIMIT_S:.0f} s; "
                "`rrvqm --verbose demo` shows what each part says"
            )
        self._pause_until(time.monotonic() + _START_POLL_S)

    def _pause_until(self, end_s: float) -> None:
        while True:
            if self._signalled:
                raise _Stopped
            self._processes.check()
            if self._feed is not None and self._feed.failure is not None:
                raise self._feed.failure
            left_s = end_s - time.monotonic()
            if left_s <= 0:
                return
            time.sleep(min(left_s, _SIGNAL_POLL_S))

    def _on_signal(self, *_: object) -> None:
        """Only sets a flag, so that a second Ctrl-C cannot cut the clearing up short."""
        self._signalled = True


def _address_of(server: _ChildProcess) -> str | None:
    found = re.search(r"http://[\d.]+:\d+", server.line_with("listening on") or "")
    return found[0] if found else None
