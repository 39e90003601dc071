"""Runs the demo: starts the server, the agents and the feed, and follows the schedule."""

import logging
import math
import os
import re
import signal
import sys
import time
from contextlib import ExitStack

from rr_cli.demo import footage, schedule
from rr_cli.demo.chain import RECEIVERS
from rr_cli.demo.display import Display, Row
from rr_cli.demo.feed import LOOPBACK, Feed, free_udp_ports
from rr_cli.demo.processes import ChildProcess, ChildProcesses
from rr_cli.demo.soundtrack import Soundtrack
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
        programme = footage.looped(recording) if recording else footage.generated()
        processes = ChildProcesses(environment, logging.INFO if server else logging.DEBUG)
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


class _Demo:
    """The steps of one run. Each that waits raises `_Stopped` when a signal comes."""

    def __init__(self, processes: ChildProcesses, stack: ExitStack) -> None:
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

    def start_feed(self, programme: footage.Footage, url: str) -> Feed:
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


def _address_of(server: ChildProcess) -> str | None:
    found = re.search(r"http://[\d.]+:\d+", server.line_with("listening on") or "")
    return found[0] if found else None
