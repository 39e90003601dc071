"""Joins both taps and a receiver's session in memory, in place of sockets and Redis."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

from msgspec.structs import replace

from rrvqm.alignment.reference import Reference
from rrvqm.alignment.slice_check import CheckedSlice
from rrvqm.alignment.state import AlignmentState
from rrvqm.defaults import DEFAULT_MAX_DELAY_S
from rrvqm.extraction.slicer import BATCH_S, SliceFrames
from rrvqm.geometry import Region
from rrvqm.model.spec import FeatureSpec
from rrvqm.picture import Frame
from rrvqm.schema import Audio, Calibration, Event
from rrvqm.session.receiver import ReceiverSession, SessionSettings, Step
from rrvqm.session.source import SourceFaultDetector
from rrvqm.session.state import SessionState
from rrvqm.taps import DestinationTap, SourceTap
from rrvqm.wire.codec import encode
from rrvqm.wire.messages import Batch, Guidance, InputStats, Pins, Slice
from rrvqm.wire.stills import StillRequest, StillsMode

_T = TypeVar("_T")

RUN = "compare"
MAX_DELAY_S = DEFAULT_MAX_DELAY_S
"""The two recordings may be this far apart either way, which is the live default."""
SEARCH_REACH_S = MAX_DELAY_S + 1
"""The search goes a second further, so that a match at the very limit has frames to spare."""
READ_AHEAD_S = 1.2
"""Under a lock, the reference is read this far ahead, to cover the nearby delays that are tried."""
_REFERENCE_KEPT_S = 4 * MAX_DELAY_S
"""Enough signatures for a search either way, from anywhere in the first pass."""
_STATS_EVERY_BATCHES = 5
"""Once a second, as an agent sends them."""
_ROUNDING_S = 1e-3
"""A batch this near its length is full, since frame periods do not add up exactly."""
_HOLD_S = 1.6
"""Frames are held for longer than live. Nobody waits for the score, and fewer slices are lost."""


@dataclass(frozen=True, slots=True)
class Feeds:
    reference: Iterator[Frame]
    processed: Iterator[Frame]
    stats: Callable[[], InputStats]
    """Of the processed video, as far as it has been read."""


@dataclass(frozen=True, slots=True)
class PairedSlice(Generic[_T]):
    reference: Callable[[], _T]
    """Waits for what was kept of the reference's slice, and returns it."""
    processed: SliceFrames
    time_s: float
    """The timestamp of its last frame, in the processed video."""
    valid: Region | None
    """None if the whole grid counts."""
    calibration: Calibration
    audio: Audio | None


@dataclass
class Traffic:
    """What one end has sent apart from the features, and how much video it has read."""

    bytes: int = 0
    seconds: float = 0.0


class Loopback:
    """Each video's own timestamps stand in for its clock.

    Batches carry slices without their features. The caller gets the pictures of each slice, and
    measures them on other threads.
    """

    def __init__(
        self,
        spec: FeatureSpec,
        feeds: Feeds,
        pins: Pins,
        start: AlignmentState,
        name: str,
        on_source_slice: Callable[[SliceFrames], None],
    ) -> None:
        """`start` is what is known before the first frame. `name` is for the log."""
        self.reference = Reference(RUN, spec, _REFERENCE_KEPT_S)
        reach_s = SEARCH_REACH_S + abs(start.delay_s or 0.0)
        # A pass that starts without a lock only looks for one, and its events are not reported.
        is_survey = start.lock is None
        settings = SessionSettings(reach_s, reach_s, shares_cpu=False, has_audio=not is_survey)
        state = SessionState(RUN, source_run=RUN, alignment=start)
        self.session = ReceiverSession(RUN, settings, pins, state, name)
        self.source, self.destination = Traffic(), Traffic()
        self.events: list[Event] = []
        self.source_events: list[Event] = []
        self._feeds, self._on_source_slice = feeds, on_source_slice
        stills: StillsMode = "off" if is_survey else "calibration"
        self._source_tap = SourceTap(spec.format, stills, spec)
        self._source_faults = SourceFaultDetector(RUN, spec)
        self._tap = DestinationTap(_HOLD_S, None, stills)
        self._unchecked: deque[tuple[Slice, SliceFrames]] = deque()
        """Each slice that the session has yet to check, with its pictures."""
        self._advance()

    def read_source(self, until_s: float) -> None:
        while self.source.seconds < until_s and not self.reference.ended:
            ended = not _read(self._feeds.reference, self._source_tap, self.source)
            batch, slices = self._source_tap.batch(self.source.seconds)
            batch = _sent(replace(batch, end=ended), slices, self.source)
            self.source_events += self._source_faults.feed(batch)
            self.reference.add(batch)
            self.session.add_source_stills(RUN, batch.stills)
            for frames in slices:
                self._on_source_slice(frames)

    def read_processed(self) -> bool:
        """Reads one batch's worth of frames. Returns False at the end."""
        return _read(self._feeds.processed, self._tap, self.destination)

    def exchange(
        self, end: bool = False
    ) -> tuple[int | None, list[tuple[SliceFrames, CheckedSlice]]]:
        """Sends one batch to the session, and its guidance back.

        Returns the step's `retracted_from`, and the slices that may now be scored.
        """
        if end:
            self._tap.finish()
        batch, slices = self._tap.batch(self.destination.seconds)
        stats = self._feeds.stats() if batch.seq % _STATS_EVERY_BATCHES == 0 else None
        batch = _sent(replace(batch, end=end, stats=stats), slices, self.destination)
        self._unchecked += zip(batch.slices, slices, strict=True)
        self.session.feed(batch)
        step = self._advance()
        pictures = {id(piece): frames for piece, frames in self._unchecked}
        for _ in range(len(self._unchecked) - self.session.unchecked_slices):
            self._unchecked.popleft()
        return step.retracted_from, [
            (pictures[id(checked.slice)], checked) for checked in step.slices
        ]

    def end_events(self) -> None:
        """Compares the last stills, and ends the open events where the processed video was left."""
        self._advance()
        self.session.end_events(self.destination.seconds)
        self.events += self.session.event_log.take()

    def _advance(self) -> Step:
        step = self.session.advance({RUN: self.reference}, RUN, math.inf)
        for message in step.messages:
            # The source is read ahead, so a receiver that leads it need not hold frames longer.
            self._tap.receive(
                replace(message, lead_s=None) if isinstance(message, Guidance) else message
            )
        if step.wanted_stills:
            self._ask_source(StillRequest(step.wanted_stills))
        self.events += self.session.end_step()
        return step

    def _ask_source(self, request: StillRequest) -> None:
        """The source answers at once if it can, since it may have sent its last batch."""
        self._source_tap.stills.ask(request)
        stills = self._source_tap.stills.due(self.source.seconds)
        self.source.bytes += sum(len(still.data) for still in stills)
        self.session.add_source_stills(RUN, stills)


def _read(frames: Iterator[Frame], tap: SourceTap | DestinationTap, traffic: Traffic) -> bool:
    until_s = traffic.seconds + BATCH_S - _ROUNDING_S
    for frame in frames:
        tap.push(frame)
        traffic.seconds = frame.time_s + 1 / frame.fps
        if traffic.seconds >= until_s or tap.is_full:
            return True
    return False


def _sent(batch: Batch, slices: list[SliceFrames], traffic: Traffic) -> Batch:
    """The batch with its slices, counted as traffic."""
    batch = replace(batch, slices=tuple(frames.to_slice(b"") for frames in slices))
    traffic.bytes += len(encode(batch))
    return batch
