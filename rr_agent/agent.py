"""The agents: the loop from frames to batches, what each end adds to it, and running one alone.

An agent takes frames from its player, has a tap make batches of them, and gives those to its
uplink. If it falls behind, it sheds whole slices so that it can catch up.
"""

import logging
import math
import secrets
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from importlib.metadata import version
from typing import Protocol

from msgspec.structs import replace

from rr_agent.settings import AgentSettings
from rr_agent.signals import on_stop
from rr_agent.uplink import Uplink
from rrvqm.errors import InputError, LinkError, SettingError, WireError
from rrvqm.extraction.formats import format_of
from rrvqm.extraction.slicer import BATCH_S, SliceFrames, too_short
from rrvqm.heap import return_free_memory
from rrvqm.media import NoSignal, Player
from rrvqm.media.address import Kind, locate
from rrvqm.media.diagnostics import MAX_WARNINGS
from rrvqm.media.failures import AmbiguousInputError
from rrvqm.model.blocks import ignore_problem
from rrvqm.model.codec import SliceCodec
from rrvqm.model.grid import scored_format, scored_region, slice_frames
from rrvqm.model.spec import FEATURE_VERSION, FeatureSpec
from rrvqm.parametric.motion import LiveMotion
from rrvqm.picture import Frame
from rrvqm.taps import DestinationTap, SourceTap
from rrvqm.warm_up import warm_up_agent
from rrvqm.wire.fields import MAX_TEXT_CHARACTERS
from rrvqm.wire.messages import (
    WIRE_VERSION,
    Batch,
    Follow,
    Guidance,
    Hello,
    InputStats,
    capabilities,
)
from rrvqm.wire.spec import without_reserve
from rrvqm.wire.stills import StillRequest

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

# Shedding.
_START_BACKLOG_S = 1.5
"""Shedding starts at this backlog, before the input's queue would start to drop video."""
_STOP_BACKLOG_S = 0.5
"""It stops at this lower one, so that it does not switch on and off with every slice."""
_CALM_S = 3.0
"""An overload is over after this long without trouble, so that one cause gives one event."""
_WARNING_S = 60.0
"""The warning is logged at most this often, and is reported for this long after shedding stops."""
_SHED_WARNING = "this machine cannot keep up, so some slices are not measured"

# The source.
_SAD_INTERVAL_BATCHES = 5
"""The motion measure changes slowly, so it is sent only once a second."""
_HANDOVER_FLUSH_S = 1.0
"""How long an old run's last batch is waited for. It is short, since the new run's frames wait too.
"""
_FIRST_FRAME_WAIT_S = 3.0
"""How long to wait for video before reporting without it. A live input needs about 2 s to give a
frame, so a healthy start does not begin with an empty run.
"""


class CaptureEndedError(InputError):
    """A live input has ended or failed. Starting the agent and its capture again may mend that."""


class Playback(Protocol):
    """What an agent needs of its input: a `Player`, or a head-end's, which retries."""

    @property
    def name(self) -> str: ...

    @property
    def backlog_s(self) -> float: ...

    def __iter__(self) -> Iterator[Frame | NoSignal]: ...

    def take_overload(self) -> float | None: ...

    def stats(self) -> InputStats: ...

    def stop(self) -> None: ...


class LoadShedder:
    """Decides which slices to skip, counts them, and says how long an overload lasts.

    An agent is overloaded while it sheds slices, or while its input has to drop video.
    """

    def __init__(self) -> None:
        self.shed_slices = 0
        self._is_shedding = False
        self._shed_s = self._warned_s = -_WARNING_S
        self._overloaded_since_s: float | None = None
        self._troubled_s = self._recovered_s = -math.inf

    def should_shed(self, backlog_s: float, now_s: float, is_last_batch: bool) -> bool:
        """True if the next slice is to be skipped. The slices of a run's last batch never are."""
        limit_s = _STOP_BACKLOG_S if self._is_shedding else _START_BACKLOG_S
        self._is_shedding = backlog_s > limit_s and not is_last_batch
        if self._is_shedding:
            self.shed_slices, self._shed_s = self.shed_slices + 1, now_s
            if now_s > self._warned_s + _WARNING_S:
                self._warned_s = now_s
                log.warning("%s; the compact profile costs less", _SHED_WARNING)
        return self._is_shedding

    def overloaded_since_s(
        self, dropped_since_s: float | None, backlog_s: float, now_s: float
    ) -> float | None:
        """Takes the input's state at each batch. Returns when the overload began, if it lasts."""
        if dropped_since_s is not None:
            self._note_trouble(dropped_since_s, now_s)
        elif backlog_s > _START_BACKLOG_S:
            self._note_trouble(now_s - backlog_s, now_s)
        elif self._overloaded_since_s is not None:
            if backlog_s > _STOP_BACKLOG_S:
                self._troubled_s = now_s
            elif now_s > self._troubled_s + _CALM_S:
                self._overloaded_since_s, self._recovered_s = None, now_s
        return self._overloaded_since_s

    def warnings(self, now_s: float) -> tuple[str, ...]:
        """The warning for the server, if a slice was skipped recently."""
        return (_SHED_WARNING,) if self.shed_slices and now_s < self._shed_s + _WARNING_S else ()

    def _note_trouble(self, since_s: float, now_s: float) -> None:
        self._troubled_s = now_s
        if self._overloaded_since_s is None:
            self._overloaded_since_s = max(since_s, self._recovered_s)


class Agent(ABC):
    """Reads a player, and sends a batch to the server every `BATCH_S` seconds, or as it asks."""

    def __init__(self, player: Playback, settings: AgentSettings) -> None:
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

    def _begin_run(self, spec: FeatureSpec | None = None) -> None:
        """Opens an uplink for a new run. A source that has video gives its `spec`."""
        settings = self._settings
        hello = Hello(
            versions=(WIRE_VERSION,),
            feature_version=FEATURE_VERSION,
            role=settings.role,
            channel=settings.channel,
            run=secrets.token_hex(8),
            clock_s=0.0,
            receiver=settings.receiver,
            spec=spec,
            pins=settings.pins,
            capabilities=capabilities(
                audio=settings.input_options.audio != "off", scoring=settings.scoring == "receiver"
            ),
            software=f"rrvqm {version('rrvqm')}",
            stills=settings.stills,
            labels=dict(settings.labels),
            upstream=settings.upstream,
        )
        self._uplink = Uplink(settings.endpoint, hello, settings.buffer_s)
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


class SourceAgent(Agent):
    """Watches the video before it is encoded, and sends the reference features of its channel.

    It begins a new run whenever the input's format changes. If it starts without video, the time
    until the first frame is also a run of its own. Video that is larger than HD, or taller than
    `max_height`, is scaled down, and the run has that smaller format.
    """

    def __init__(self, player: Playback, settings: AgentSettings) -> None:
        super().__init__(player, settings)
        self._run: tuple[SourceTap, SliceCodec] | None = None
        self._motion = LiveMotion()
        self._started_s = time.monotonic()
        self._empty_batches = 0

    @property
    def _is_full(self) -> bool:
        return self._run is not None and self._run[0].is_full

    def _take_frame(self, frame: Frame) -> None:
        own, settings = format_of(frame), self._settings
        video = scored_format(own, settings.max_height)
        if self._run is None or self._run[0].video != video:
            budget_bps = without_reserve(settings.budget_bps, video.fps)
            spec = FeatureSpec(video, settings.profile, secrets.randbits(32), budget_bps)
            try:
                codec = SliceCodec(spec)
            except InputError as error:
                raise InputError(f"{self._player.name}: {error}") from None
            self._end_run()
            scaled = "" if video == own else f", scored at {video.width}x{video.height}"
            log.info("%s: %s%s, profile %s", self._player.name, own, scaled, settings.profile)
            self._run = SourceTap(video, settings.stills, spec), codec
            self._begin_run(spec)
        self._run[0].push(frame)

    def _end_run(self) -> None:
        """Ends the current run as a handover, which tells the server that another follows."""
        if self._uplink is not None:
            self._send(end=True, handover=True)
            if self._run is not None or self._uplink.is_connected:
                self._uplink.flush(_HANDOVER_FLUSH_S)
            self._uplink.close()
            self._motion = LiveMotion()

    def _send(self, end: bool, handover: bool = False) -> None:
        if self._run is None:
            self._send_empty(end, handover)
            return
        tap, codec = self._run
        assert self._uplink is not None
        for message in self._uplink.received():
            if isinstance(message, StillRequest):
                tap.stills.ask(message)
        batch, slices = tap.batch(time.monotonic())
        for frames in slices:
            self._motion.add(frames)
        sad = self._motion.sad if batch.seq % _SAD_INTERVAL_BATCHES == 0 else None
        self._deliver(replace(batch, sad=sad, end=end, handover=handover), slices, codec)

    def _send_empty(self, end: bool, handover: bool) -> None:
        """Tells the server that the agent is running, but has had no video yet."""
        now_s = time.monotonic()
        if self._uplink is None:
            if end or now_s < self._started_s + _FIRST_FRAME_WAIT_S:
                return
            self._begin_run()
        self._empty_batches += 1
        self._deliver(Batch(self._empty_batches, now_s, end=end, handover=handover), [], None)

    def _finish(self) -> None:
        if self._run is not None and not self._stop_requests:
            tap, codec = self._run
            if tap.frames < codec.slice_frames:
                raise too_short(self._player.name, tap.frames, codec.slice_frames)
        super()._finish()


class DestinationAgent(Agent):
    """Extracts features as the server directs, in the source's format and profile."""

    def __init__(self, player: Playback, settings: AgentSettings) -> None:
        super().__init__(player, settings)
        self._tap = DestinationTap(hold_bytes=settings.hold_bytes, stills=settings.stills)
        self._codec: SliceCodec | None = None
        self._frames = self._frames_per_slice = 0
        self._locked = False
        self._begin_run()

    @property
    def _is_full(self) -> bool:
        return self._tap.is_full

    def _take(self, item: Frame | NoSignal) -> None:
        assert self._uplink is not None
        for message in self._uplink.received():
            try:
                self._apply(message)
            except (InputError, SettingError, WireError) as error:
                raise LinkError(f"the server sent what cannot be used: {error}") from None
        super()._take(item)
        if self._silent_since_s is not None:
            self._tap.finish()

    def _apply(self, message: Follow | Guidance | StillRequest) -> None:
        before = self._tap.following
        self._tap.receive(message)
        if (follow := self._tap.following) is not before and follow is not None:
            self._codec, self._locked = SliceCodec(follow.spec), False
            log.info(
                "following the source: %s, profile %s", follow.spec.format, follow.spec.profile
            )
            pins = self._settings.pins
            # The agent runs on, since the source's size may change, and other pins may be set.
            if problem := ignore_problem(follow.spec.format, pins.valid_region, pins.ignore or ()):
                log.warning("--pin: %s", problem)
        if (
            isinstance(message, Guidance)
            and message.mappings is not None
            and bool(message.mappings) != self._locked
        ):
            self._locked = not self._locked
            log.info("locked on the source" if self._locked else "the lock is lost")

    def _take_frame(self, frame: Frame) -> None:
        if not self._frames:
            self._frames_per_slice = slice_frames(frame.fps)
            try:
                scored_region(frame.picture.width, frame.picture.height)
            except InputError as error:
                raise InputError(f"{self._player.name}: {error}") from None
        self._frames += 1
        self._tap.push(frame)

    def _send(self, end: bool) -> None:
        if end:
            self._tap.finish()
        while True:
            batch, slices = self._tap.batch(time.monotonic())
            last = not self._tap.has_pending_slices
            self._deliver(replace(batch, end=end and last), slices, self._codec)
            if last:
                break

    def _finish(self) -> None:
        if self._frames < self._frames_per_slice and not self._stop_requests:
            raise too_short(self._player.name, self._frames, self._frames_per_slice)
        super()._finish()


def make_agent(player: Playback, settings: AgentSettings) -> Agent:
    """A destination connects to the server at once."""
    return (SourceAgent if settings.role == "source" else DestinationAgent)(player, settings)


def run_alone(settings: AgentSettings) -> None:
    """Runs one agent, until its input ends or a signal comes. Raises as `run` does."""
    # The input is checked before the kernels are compiled, so that a missing file is reported at
    # once. It is opened afterwards, so that live video does not pile up meanwhile.
    is_live = locate(settings.input).kind is not Kind.FILE
    warm_up_agent(*settings.kernels)
    with Player(settings.input, settings.input_options, settings.loop, is_capture=True) as player:
        # An agent that has connected must tell the server if it stops. A signal that comes while it
        # is being made is kept until it can.
        early_stops: list[bool] = []
        on_stop(lambda: early_stops.append(True))
        agent = make_agent(player, settings)
        on_stop(agent.stop)
        if early_stops:
            agent.stop()
        agent.run(reports_loss=is_live)
