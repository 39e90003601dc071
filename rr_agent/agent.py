"""What the two agents share: the loop from frames to batches, and ending a run cleanly."""

import logging
import secrets
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any, Literal

from msgspec.structs import replace

from rr_agent.endpoint import Endpoint
from rr_agent.playback import Playback
from rr_agent.shedding import LoadShedder
from rr_agent.uplink import Uplink
from rrvqm.errors import InputError
from rrvqm.extraction.slicer import SliceFrames
from rrvqm.extraction.tap import BATCH_S
from rrvqm.heap import return_free_memory
from rrvqm.media import NoSignal
from rrvqm.media.diagnostics import MAX_WARNINGS
from rrvqm.media.failures import AmbiguousInputError
from rrvqm.model.codec import SliceCodec
from rrvqm.model.spec import FEATURE_VERSION
from rrvqm.picture import Frame
from rrvqm.wire.fields import MAX_TEXT_CHARACTERS
from rrvqm.wire.messages import AUDIO, CAPABILITIES, SCORING, WIRE_VERSION, Batch, Hello, InputStats
from rrvqm.wire.stills import StillsMode

log = logging.getLogger(__name__)

_MAX_CATCH_UP_S = BATCH_S / 2
"""After a late batch the next is due no more than this much sooner, so that no burst follows."""
_STATS_INTERVAL_S = 1.0
"""The input's statistics are sent this often, and not with every batch, to save bandwidth."""
_TRIM_INTERVAL_BATCHES = 15
"""Free memory is returned to the system this often, since a reopened decoder leaves holes in the
heap.
"""
_FINAL_FLUSH_S = 6.0
"""How long a stopped agent waits for its last batch to be acknowledged. It is within the 10 s that
Docker allows a container to stop.
"""
_FLUSH_POLL_S = 0.05
"""While it waits, the agent checks this often whether it has been told to stop."""
_STOP_GRACE_S = 2.0
"""A signal that comes this soon after a capture has ended is taken for its cause. When a whole
pipeline is stopped, the pipe may close first.
"""
_SHORTEST_FAILED_RUN_S = 10.0
"""An agent whose capture has ended runs for at least this long, which outlasts the 5 s of the
default `signal_lost` rule. One that failed at each restart would otherwise raise no alert, since it
would never be silent for long either.
"""
_LOSS_POLL_S = 0.1


class CaptureEndedError(InputError):
    """A live input has ended or failed. Starting the agent and its capture again may mend that."""


@dataclass(frozen=True, slots=True)
class UplinkSettings:
    """Where an agent sends its batches."""

    endpoint: Endpoint
    channel: str
    buffer_s: float = 60.0
    """How long unacknowledged batches are kept while the server cannot be reached."""
    stills: StillsMode = "keep"
    labels: Mapping[str, str] = field(default_factory=dict)
    has_audio: bool = True
    """Whether the agent measures sound, and so has the capability for it."""
    scoring: Literal["server", "receiver"] = "server"
    """Where a destination asks to be scored."""

    @property
    def capabilities(self) -> tuple[str, ...]:
        usual = tuple(name for name in CAPABILITIES if name != AUDIO or self.has_audio)
        return (*usual, SCORING) if self.scoring == "receiver" else usual


class Agent(ABC):
    """Reads a player, and sends a batch to the server every `BATCH_S` seconds, or as it asks."""

    def __init__(self, player: Playback, settings: UplinkSettings) -> None:
        self._player, self._settings = player, settings
        self._uplink: Uplink | None = None
        self._stop_requests = 0
        self._hands_over = False
        self._silent_since_s: float | None = None
        self._shedder = LoadShedder()
        self._stats_s = -_STATS_INTERVAL_S
        self._failure: tuple[str, ...] = ()
        """Why the input has ended, as a warning for the server."""

    def stop(self, hands_over: bool = False) -> None:
        """Makes `run` send its last batch and return. A signal handler may call it.

        After a second call, `run` no longer waits for the server to acknowledge that batch. With
        `hands_over`, another agent is to take its place, and the server alerts if none does.
        """
        self._hands_over = hands_over
        self._stop_requests += 1
        self._player.stop()

    def run(self, reports_loss: bool = False) -> None:
        """Runs until the input has ended and the server has all of it, or until `stop`.

        Raises `InputError`, or `LinkError` if the server refuses the agent or never acknowledges
        the last batch. Set `reports_loss` for a live input that nothing will open again. Its
        failure is then reported as a lost signal, and raises `CaptureEndedError`.
        """
        started_s = time.monotonic()
        try:
            try:
                self._play(self._player)
            except InputError as error:
                self._fail(error, started_s + _SHORTEST_FAILED_RUN_S if reports_loss else None)
            self._finish()
        finally:
            if self._uplink is not None:
                self._uplink.close()

    @property
    @abstractmethod
    def _is_full(self) -> bool:
        """True if the next batch is large enough to be sent at once, without waiting."""

    @abstractmethod
    def _take_frame(self, frame: Frame) -> None: ...

    @abstractmethod
    def _send(self, end: bool) -> None:
        """Makes the next batch and passes it to `_deliver`. `end` marks the run's last one."""

    def _play(self, items: Iterable[Frame | NoSignal]) -> None:
        sent_s = time.monotonic()
        for item in items:
            self._take(item)
            now_s = time.monotonic()
            due_s = sent_s + (self._uplink.batch_s if self._uplink else BATCH_S)
            if now_s >= due_s or self._is_full:
                sent_s = min(max(due_s, now_s - _MAX_CATCH_UP_S), now_s)
                self._send(end=False)

    def _fail(self, error: InputError, lost_until_s: float | None) -> None:
        """Ends the run as a handover, and raises. It returns only if the agent has been stopped."""
        if lost_until_s is not None and not isinstance(error, AmbiguousInputError):
            self._player.stop()
            self._play(self._lost_signal(error, lost_until_s))
            error = CaptureEndedError(str(error))
        if not self._stop_requests:
            # The server alerts unless another run follows, and lets that one in at once.
            self._hands_over, self._stop_requests = True, 1
            if self._uplink is not None and self._uplink.is_connected:
                self._finish()
            raise error

    def _lost_signal(self, error: InputError, until_s: float) -> Iterator[NoSignal]:
        """Stands in for a failed input until `stop`, or else until `until_s` and the grace pass."""
        failed_s = time.monotonic()
        while not self._stop_requests and time.monotonic() < failed_s + _STOP_GRACE_S:
            yield NoSignal(None)
            time.sleep(_LOSS_POLL_S)
        while not self._stop_requests:
            self._failure = (str(error)[:MAX_TEXT_CHARACTERS],)
            yield NoSignal(failed_s)
            if time.monotonic() >= until_s:
                return
            time.sleep(_LOSS_POLL_S)

    def _take(self, item: Frame | NoSignal) -> None:
        since_s = item.since_s if isinstance(item, NoSignal) else None
        if (since_s is None) != (self._silent_since_s is None) and (
            since_s or isinstance(item, Frame)
        ):
            log.warning("%s: %s", self._player.name, "no video" if since_s else "video is back")
            self._silent_since_s = since_s
        if isinstance(item, Frame):
            self._take_frame(item)

    def _begin_run(self, **hello: Any) -> None:
        """Opens an uplink for a new run. `hello` gives the fields that depend on the role."""
        greeting = Hello(
            versions=(WIRE_VERSION,),
            feature_version=FEATURE_VERSION,
            channel=self._settings.channel,
            run=secrets.token_hex(8),
            clock_s=0.0,
            capabilities=self._settings.capabilities,
            software=f"rrvqm {version('rrvqm')}",
            stills=self._settings.stills,
            labels=dict(self._settings.labels),
            **hello,
        )
        self._uplink = Uplink(self._settings.endpoint, greeting, self._settings.buffer_s)
        self._stats_s = -_STATS_INTERVAL_S

    def _deliver(self, batch: Batch, pending: list[SliceFrames], codec: SliceCodec | None) -> None:
        """Extracts the features of the `pending` slices, and sends them in the batch."""
        assert self._uplink is not None
        slices = tuple(
            frames.to_slice(frames.extract(codec))
            for frames in pending
            if codec is not None
            and not self._shedder.should_shed(self._player.backlog_s, batch.made_s, batch.end)
        )
        if batch.seq % _TRIM_INTERVAL_BATCHES == 0:
            return_free_memory()
        stats = None
        if batch.made_s >= self._stats_s + _STATS_INTERVAL_S or batch.end:
            stats, self._stats_s = self._stats(self._uplink, batch.made_s), batch.made_s
        if batch.end and self._hands_over:
            batch = replace(batch, handover=True)
        overloaded_since_s = self._shedder.overloaded_since_s(
            self._player.take_overload(), self._player.backlog_s, batch.made_s
        )
        self._uplink.send(
            replace(
                batch,
                slices=slices,
                stats=stats,
                silent_since_s=self._silent_since_s,
                overloaded_since_s=overloaded_since_s,
            )
        )

    def _stats(self, uplink: Uplink, now_s: float) -> InputStats:
        stats = self._player.stats()
        warnings = (*self._shedder.warnings(now_s), *self._failure, *stats.warnings)
        return replace(
            stats,
            shed_slices=self._shedder.shed_slices,
            dropped_batches=uplink.dropped,
            warnings=warnings[:MAX_WARNINGS],
        )

    def _finish(self) -> None:
        """Sends the last batch, and waits for the server to acknowledge it."""
        self._send(end=True)
        if (uplink := self._uplink) is None:
            return
        deadline_s = time.monotonic() + max(self._settings.buffer_s, _FINAL_FLUSH_S)
        while not uplink.flush(_FLUSH_POLL_S):
            now_s = time.monotonic()
            if self._stop_requests:
                deadline_s = min(deadline_s, now_s + (_FINAL_FLUSH_S if uplink.is_connected else 0))
            if self._stop_requests > 1 or (self._stop_requests and now_s >= deadline_s):
                log.warning("%s", uplink.unfinished())
                return
            if now_s >= deadline_s:
                raise uplink.unfinished()
