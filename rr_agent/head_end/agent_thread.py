"""Running one agent of a head-end, whatever happens to its input.

Its player reports an input that cannot be used as a lost signal, and tries it again.
"""

import gc
import logging
import threading
import time
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass

from msgspec.structs import replace

from rr_agent.agent import Agent, make_agent
from rr_agent.head_end.supervisor import EntryThread
from rr_agent.settings import AgentSettings
from rrvqm.errors import InputError, LinkError
from rrvqm.media import Multiplexes, NoSignal, Player
from rrvqm.media.address import redact
from rrvqm.media.diagnostics import Diagnostics
from rrvqm.picture import Frame
from rrvqm.wire.messages import InputStats

log = logging.getLogger(__name__)

_FIRST_RETRY_S, _LONGEST_RETRY_S = 1.0, 30.0
"""The delay between attempts doubles from the first to the longest. It soon outlasts the 5 s of the
default `signal_lost` rule, so an input that fails just after each opening raises an alert too.
"""
_STABLE_S = 60.0
"""An input that fails this long after an attempt began had recovered, so the delay starts again."""
_SHORTEST_RUN_S = 4.0
"""A run that follows a failed one lasts this long even if it is stopped, so that the server hears
of the stop. A source without video waits 3 s before it connects.
"""
_NO_SIGNAL_INTERVAL_S = 0.1
"""While it waits, the agent gets control this often, so that it can send its batches."""


@dataclass(frozen=True, slots=True)
class Failure:
    """Since when an input has given no video, and when to try it again, by `time.monotonic()`."""

    since_s: float
    delay_s: float
    retry_s: float


def next_failure(previous: Failure | None, now_s: float, had_video: bool) -> Failure:
    """The state after one more failed attempt. `had_video` says whether it gave any frame."""
    if previous is None or (had_video and now_s > previous.retry_s + _STABLE_S):
        return Failure(now_s, _FIRST_RETRY_S, now_s + _FIRST_RETRY_S)
    delay_s = min(2 * previous.delay_s, _LONGEST_RETRY_S)
    return Failure(now_s if had_video else previous.since_s, delay_s, now_s + delay_s)


class RetryingPlayer:
    """Stands in for a `Player`, and opens a real one when it is iterated.

    While that fails, it yields `NoSignal` and gives the cause in its stats. An error after the
    first frame is raised, since a reopened input counts its time afresh, which needs a new run of
    the agent. The caller then calls `close` and `note_failure`, and iterates again.
    """

    def __init__(self, settings: AgentSettings, multiplexes: Multiplexes) -> None:
        self.name = redact(settings.input)
        self._settings, self._multiplexes = settings, multiplexes
        self._stopped = threading.Event()
        self._items: Generator[Frame | NoSignal, None, None] | None = None
        self._player: Player | None = None
        self._failure: Failure | None = None
        self._diagnostics = Diagnostics(self.name)
        """Holds the cause of the latest failure, until there is video again."""
        self._has_video = False

    def __iter__(self) -> Iterator[Frame | NoSignal]:
        self._items = self._play()
        return self._items

    @property
    def backlog_s(self) -> float:
        return 0.0 if self._player is None else self._player.backlog_s

    def take_overload(self) -> float | None:
        return None if self._player is None else self._player.take_overload()

    def stats(self) -> InputStats:
        own = self._diagnostics.stats()
        stats = own if self._player is None else self._player.stats()
        return replace(stats, warnings=stats.warnings or own.warnings)

    def stop(self) -> None:
        self._stopped.set()

    def close(self) -> None:
        """Closes the input, if an iteration was left unfinished."""
        if self._items is not None:
            self._items.close()
        self._player = None

    def note_failure(self, error: Exception) -> None:
        """Logs the error, and puts off the next attempt."""
        self._failure = next_failure(self._failure, time.monotonic(), self._has_video)
        self._player, self._has_video = None, False
        cause = self._diagnostics.cause_of(error)
        if not isinstance(error, InputError):
            # Only its type goes to the server, since its text may show the input's password.
            cause = f"the agent failed with {type(error).__name__}"
            log.error("this is a fault in rrvqm", exc_info=error)
        self._diagnostics.warn("input", f"{cause}; trying again in {self._failure.delay_s:g} s")

    def _play(self) -> Generator[Frame | NoSignal, None, None]:
        earliest_end_s = time.monotonic() + _SHORTEST_RUN_S if self._failure else 0.0
        while not self._stopped.is_set():
            if self._failure is not None and time.monotonic() < self._failure.retry_s:
                yield NoSignal(self._failure.since_s)
                self._stopped.wait(_NO_SIGNAL_INTERVAL_S)
                continue
            try:
                yield from self._attempt()
                break
            except InputError as error:
                if self._has_video:
                    raise
                self.note_failure(error)
        while self._failure and not self._has_video and time.monotonic() < earliest_end_s:
            yield NoSignal(self._failure.since_s)
            time.sleep(_NO_SIGNAL_INTERVAL_S)

    def _attempt(self) -> Iterator[Frame | NoSignal]:
        video, options = self._settings.input, self._settings.input_options
        with Player(
            video, options, self._settings.loop, self._multiplexes, is_capture=True
        ) as player:
            self._player = player
            for item in player:
                if self._stopped.is_set():
                    return
                if isinstance(item, Frame) and not self._has_video:
                    self._has_video = True
                    self._diagnostics.clear_warning("input")
                if self._failure is None or self._has_video:
                    yield item
                else:
                    yield NoSignal(self._failure.since_s)  # Only a frame ends the loss.


class AgentThread(EntryThread):
    """Ends when it is stopped, when its file ends, or when the server refuses it for good.

    After any other failure it begins a new run, which reports a lost signal until there is video.
    A failed run ends as a handover or not at all, so the server never takes it for a stop.
    """

    def __init__(self, settings: AgentSettings, multiplexes: Multiplexes) -> None:
        super().__init__(settings.name)
        self._settings = settings
        self._player = RetryingPlayer(settings, multiplexes)
        self._lock = threading.Lock()
        self._agent: Agent | None = None
        self._is_stopping = self._hands_over = self._has_failed = False

    @property
    def has_failed(self) -> bool:
        return self._has_failed

    def stop(self, hands_over: bool = False) -> None:
        with self._lock:
            self._is_stopping, self._hands_over = True, hands_over
            if self._agent is not None:
                self._agent.stop(hands_over)

    def _run(self) -> None:
        if self._is_stopping:
            return
        try:
            while not self._run_to_end(self._make_agent()):
                self._free_agent()
        except Exception as error:
            self._has_failed = True
            trace = None if isinstance(error, LinkError) else error
            log.error("%s; it stays stopped until the next reload", error, exc_info=trace)
        else:
            log.info("stopped" if self._is_stopping else "its input has ended")
        finally:
            self._free_agent()

    def _make_agent(self) -> Agent:
        """It is made even after a stop, since only an agent can tell the server of that."""
        with self._lock:
            self._agent = make_agent(self._player, self._settings)
            if self._is_stopping:
                self._agent.stop(self._hands_over)
            return self._agent

    def _free_agent(self) -> None:
        with self._lock:
            self._agent = None
        # Its decoder and its socket are in reference cycles, which might otherwise last for hours.
        gc.collect()

    def _run_to_end(self, agent: Agent) -> bool:
        """Returns False if the run failed, and another may succeed. Raises `LinkError`."""
        try:
            with closing(self._player):
                agent.run()
        except LinkError:
            raise
        except Exception as error:
            self._player.note_failure(error)
            return False
        return True
