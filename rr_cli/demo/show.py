"""Runs the demo: starts the server, the agents and the feed, and follows the script."""

import logging
import math
import os
import re
import signal
import sys
import time
from contextlib import ExitStack

import httpx

from rr_cli.demo import footage, script
from rr_cli.demo.display import Display, Row
from rr_cli.demo.feed import LOOPBACK, Feed, free_udp_ports
from rr_cli.demo.processes import Child, Family
from rrvqm.errors import RrvqmError
from rrvqm.media import Recording, redact

log = logging.getLogger(__name__)

CHANNEL = "demo"
RECEIVERS = ("healthy", "troubled")

_START_LIMIT_S = 240.0
# A user's other settings, such as RRVQM_REDIS, are for their real deployment.
_OWN_SERVER_SETTINGS = ("RRVQM_PROFILE", "RRVQM_BUDGET", "RRVQM_VERBOSE")
_FEED_SETTINGS = (*_OWN_SERVER_SETTINGS, "RRVQM_TOKEN", "RRVQM_TOKEN_FILE", "RRVQM_CA_FILE")


class _Stopped(Exception):
    """A signal has asked the demo to end."""


def run(video: str | None, port: int, duration_s: float | None, server: str | None) -> None:
    """With `server`, only feeds that one. Raises RrvqmError if a part of the demo fails."""
    if sys.platform == "win32":
        raise RrvqmError("the demo needs Linux or macOS; on Windows use WSL or Docker")
    kept = _FEED_SETTINGS if server else _OWN_SERVER_SETTINGS
    environment = {k: v for k, v in os.environ.items() if not k.startswith("RRVQM_") or k in kept}
    with ExitStack() as stack:
        recording = stack.enter_context(Recording(video)) if video else None
        programme = footage.looped(recording) if recording else footage.generated()
        family = Family(environment, logging.INFO if server else logging.DEBUG)
        show = _Show(stack.enter_context(family), stack)
        try:
            url = server or show.start_server(port)
            feed = show.start_feed(programme, url)
            if server:
                print(f"Feeding channel {CHANNEL} to {redact(server)}", flush=True)
            else:
                print(f"Dashboard: {url}/  (Ctrl-C stops the demo)", flush=True)
                show.wait_for_scores(url)
            show.play(feed, math.inf if duration_s is None else duration_s)
        except _Stopped:
            pass


class _Show:
    def __init__(self, family: Family, stack: ExitStack) -> None:
        self._family, self._stack = family, stack
        self._deadline_s = time.monotonic() + _START_LIMIT_S
        self._feed: Feed | None = None
        self._http: httpx.Client | None = None
        self._signalled = False
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, self._on_signal)

    def start_server(self, port: int) -> str:
        """Returns its URL."""
        config = self._family.folder / "demo.toml"
        config.write_text(script.SERVER_CONFIG)
        places = ("--data-dir", str(self._family.folder), "--config", str(config))
        server = self._family.start("server", "serve", "--port", str(port), *places)
        while (url := _address_of(server)) is None:
            self._wait_to_start("its server has not started")
        return url

    def start_feed(self, programme: footage.Footage, url: str) -> Feed:
        common = ("--channel", CHANNEL, "--server", url)
        ports = free_udp_ports(len(RECEIVERS))
        source = self._family.start("source agent", "agent", "source", "-", *common)
        for name, port in zip(RECEIVERS, ports, strict=True):
            arguments = (f"udp://{LOOPBACK}:{port}?localaddr={LOOPBACK}", "--receiver", name)
            self._family.start(f"{name} receiver", "agent", "destination", *arguments, *common)
        self._feed = feed = Feed(programme, source.stdin, *ports)
        feed.start()
        self._stack.callback(feed.join, 2)
        self._stack.callback(feed.stop)
        return feed

    def wait_for_scores(self, url: str) -> None:
        self._http = self._stack.enter_context(
            httpx.Client(base_url=url, timeout=2, trust_env=False)
        )
        log.info("waiting for the first scores")
        told = False
        while sum(row.vqm is not None for row in self._rows()) < len(RECEIVERS):
            if not told and any(child.said("compiling") for child in self._family.children):
                log.info("compiling kernels for this processor, first run only")
                told = True
            self._wait_to_start("no scores have come")

    def play(self, feed: Feed, duration_s: float) -> None:
        start_s, slips = time.monotonic(), feed.slips
        with Display() as display:
            while (time_s := time.monotonic() - start_s) < duration_s:
                act = feed.act = script.act_at(time_s)
                if feed.slips > slips:
                    slips = sys.maxsize  # Once is enough.
                    display.note(time_s, "this machine is too busy to play in real time")
                display.show(time_s, f"{RECEIVERS[1]}: {act.caption}", self._rows())
                self._pause_until(start_s + min(math.floor(time_s) + 1, duration_s))

    def _rows(self) -> list[Row]:
        """Empty while the server has no answer."""
        if self._http is None:
            return []
        try:
            answer = self._http.get(f"/v1/channels/{CHANNEL}").raise_for_status()
        except httpx.HTTPError:
            return []
        return [Row.of(receiver) for receiver in answer.json()["receivers"]]

    def _wait_to_start(self, trouble: str) -> None:
        if time.monotonic() > self._deadline_s:
            raise RrvqmError(
                f"the demo gave up, as {trouble} in {_START_LIMIT_S:.0f} s; "
                "`rrvqm --verbose demo` shows what each part says"
            )
        self._pause_until(time.monotonic() + 0.2)

    def _pause_until(self, end_s: float) -> None:
        while True:
            if self._signalled:
                raise _Stopped
            self._family.check()
            if self._feed is not None and self._feed.failure is not None:
                raise self._feed.failure
            left_s = end_s - time.monotonic()
            if left_s <= 0:
                return
            time.sleep(min(left_s, 0.1))

    def _on_signal(self, *_: object) -> None:
        """Only sets a flag, so that a second Ctrl-C cannot cut the clearing up short."""
        self._signalled = True


def _address_of(server: Child) -> str | None:
    found = re.search(r"http://[\d.]+:\d+", server.said("listening on") or "")
    return found[0] if found else None
