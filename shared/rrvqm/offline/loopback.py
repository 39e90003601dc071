"""Both taps and the aligner, joined in memory in place of sockets and Redis."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from msgspec.structs import replace

from rrvqm.alignment.aligner import Aligner
from rrvqm.alignment.case import Case, DelayRange
from rrvqm.alignment.reference import Reference
from rrvqm.alignment.slice_audit import CheckedSlice
from rrvqm.alignment.state import AlignmentState
from rrvqm.detection.event_log import EventLog
from rrvqm.detection.input import InputFaultDetector
from rrvqm.detection.source import SourceFaultDetector
from rrvqm.extraction.destination_tap import DestinationTap
from rrvqm.extraction.slicer import SliceFrames
from rrvqm.extraction.source_tap import SourceTap
from rrvqm.extraction.tap import BATCH_S
from rrvqm.model.spec import FeatureSpec
from rrvqm.picture import Frame
from rrvqm.results import Event
from rrvqm.wire.codec import encode
from rrvqm.wire.messages import Batch, Follow, InputStats, Pins
from rrvqm.wire.packing import timed_signatures

RUN = "compare"
MAX_DELAY_S = 60.0
_STATS_EVERY = 5
_HOLD_S = 1.6
_HOLD_BYTES = 1 << 30


@dataclass(frozen=True, slots=True)
class Feeds:
    reference: Iterator[Frame]
    processed: Iterator[Frame]
    stats: Callable[[], InputStats]
    """Of the processed video, as far as it has been read."""


@dataclass
class Traffic:
    """What one end has sent, less the features themselves."""

    bytes: int = 0
    seconds: float = 0.0


class Loopback:
    """Each video's own timestamps stand in for its clock."""

    def __init__(
        self,
        spec: FeatureSpec,
        feeds: Feeds,
        pins: Pins,
        belief: AlignmentState,
        on_source_slice: Callable[[SliceFrames], None],
    ) -> None:
        self.reference = Reference(RUN, spec, 4 * MAX_DELAY_S)
        self.event_log = EventLog()
        reach_s = MAX_DELAY_S + abs(belief.delay_s or 0.0) + 1
        delays = DelayRange(reach_s, reach_s)
        self.aligner = Aligner(Case(self.reference, delays, pins, belief, self.event_log))
        self.source, self.destination = Traffic(), Traffic()
        self.source_events: list[Event] = []
        self._feeds = feeds
        self._on_source_slice = on_source_slice
        self._source_tap, self._source_watch = (
            SourceTap(spec.format),
            SourceFaultDetector(RUN, spec),
        )
        self._tap, self._watch = DestinationTap(_HOLD_S, _HOLD_BYTES), InputFaultDetector()
        self._unchecked: deque[SliceFrames] = deque()
        self._tap.receive(Follow(RUN, spec))
        self._guide()

    def read_source(self, until_s: float) -> None:
        while self.source.seconds < until_s and not self.reference.ended:
            ended = not _read(self._feeds.reference, self._source_tap, self.source)
            batch, cuttings = self._source_tap.batch(self.source.seconds)
            batch = _count(replace(batch, end=ended), cuttings, self.source)
            self.source_events += self._source_watch.feed(batch)
            self.reference.add(batch)
            for cutting in cuttings:
                self._on_source_slice(cutting)

    def read_processed(self) -> bool:
        """Takes one batch's worth of frames. False at the end."""
        return _read(self._feeds.processed, self._tap, self.destination)

    def exchange(self, end: bool = False) -> list[tuple[SliceFrames, CheckedSlice]]:
        """One batch up, and its guidance down. Returns the slices that may now be scored."""
        if end:
            self._tap.finish()
        batch, cuttings = self._tap.batch(self.destination.seconds)
        stats = self._feeds.stats() if batch.seq % _STATS_EVERY == 0 else None
        batch = _count(replace(batch, end=end, stats=stats), cuttings, self.destination)
        runs = timed_signatures(batch)
        self._watch.observe(batch, runs, self.event_log)
        self.aligner.feed(batch, runs)
        self.aligner.step(math.inf)
        self._guide()
        self._unchecked += cuttings
        passed = []
        while self._unchecked and self.aligner.is_judged(piece := self._unchecked[0].to_slice(b"")):
            cutting = self._unchecked.popleft()
            if checked := self.aligner.check(piece):
                passed.append((cutting, checked))
        waiting = [self._unchecked[0].frames[0]] if self._unchecked else []
        self.aligner.forget_before(min([self.aligner.first_needed, *waiting]))
        return passed

    def _guide(self) -> None:
        if guidance := self.aligner.guidance():
            # Here the source is read ahead, so a receiver that leads it need not wait.
            self._tap.receive(replace(guidance, lead_s=None))


def _read(frames: Iterator[Frame], tap: SourceTap | DestinationTap, traffic: Traffic) -> bool:
    until_s = traffic.seconds + BATCH_S - 1e-3
    for frame in frames:
        tap.push(frame)
        traffic.seconds = frame.time_s + 1 / frame.fps
        if traffic.seconds >= until_s or tap.is_full:
            return True
    return False


def _count(batch: Batch, cuttings: list[SliceFrames], traffic: Traffic) -> Batch:
    batch = replace(batch, slices=tuple(cutting.to_slice(b"") for cutting in cuttings))
    traffic.bytes += len(encode(batch))
    return batch
