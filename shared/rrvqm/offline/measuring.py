"""Measures every paired slice of two recordings with the General Model."""

from collections import deque
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial

from msgspec.structs import replace

from rrvqm.errors import AlignmentError
from rrvqm.extraction.mapping import HALF_FRAME, ONE_FRAME
from rrvqm.extraction.slicer import SliceFrames
from rrvqm.model.codec import SliceCodec
from rrvqm.model.spec import FeatureSpec
from rrvqm.offline.aligned_pass import PairedSlice
from rrvqm.offline.loopback import RUN
from rrvqm.offline.pairing import Pairing
from rrvqm.offline.unscored import Stretch, add_scored
from rrvqm.results import Calibration, Score
from rrvqm.scoring.scorer import Scorer
from rrvqm.scoring.window import DEFAULT_WINDOW_S, ScoredSlice, slice_seconds
from rrvqm.wire.messages import FrameMapping

_NEVER_SETTLED = (
    "every lock was retracted, so the score may be of misaligned frames; pin the shift or the delay"
)


@dataclass(frozen=True, slots=True)
class Measurements:
    slices: list[ScoredSlice]
    """Every slice that counts towards the score of the whole. There is at least one."""
    calibration: Calibration
    """The calibration of most of those slices."""
    timeline: list[Score]
    stretches: list[Stretch]
    slice_bytes: list[float]
    """The mean size of a slice's features: the reference's, then the processed video's."""


@dataclass(frozen=True, slots=True)
class _Measured:
    scored: ScoredSlice | None
    """None if no block of the slice lies in the valid region."""
    calibration: Calibration
    mapping: FrameMapping
    sizes: tuple[int, int]
    stretch: Stretch


@dataclass(frozen=True, slots=True)
class _Kept:
    scored: ScoredSlice
    mapping: FrameMapping
    stretch: Stretch


def measure(pairing: Pairing, spec: FeatureSpec) -> Measurements:
    """Raises `InputError` or `AlignmentError`."""
    codec, collector = SliceCodec(spec), _Collector(spec)
    running: deque[Future[_Measured]] = deque()

    def collect_all() -> None:
        while running:
            collector.add(running.popleft().result())

    def retract() -> None:
        collect_all()
        collector.retract()

    for paired in pairing.slices(lambda frames: frames.extract(codec), retract):
        running.append(pairing.workers.submit(partial(_measure, codec, paired)))
        while running and running[0].done():
            collector.add(running.popleft().result())
    collect_all()
    return collector.finish(pairing)


class _Collector:
    """Makes the rolling scores that a live session would, and keeps the slices for the whole."""

    def __init__(self, spec: FeatureSpec) -> None:
        self._spec, self._scorer = spec, Scorer(DEFAULT_WINDOW_S)
        self._timeline: list[Score] = []
        self._in_window: deque[_Kept] = deque()
        """The latest slices, which a retraction can still withdraw."""
        self._withdrawn: list[_Kept] = []
        self._slices: list[ScoredSlice] = []
        self._stretches: list[Stretch] = []
        self._bytes, self._count = [0, 0], 0

    def add(self, new: _Measured) -> None:
        self._bytes = [total + size for total, size in zip(self._bytes, new.sizes, strict=True)]
        self._count += 1
        if new.scored is None:
            return
        if score := self._scorer.add(new.scored, self._spec, RUN, lambda: new.calibration):
            self._timeline.append(score)
        window = self._scorer.window.slices
        self._in_window.append(_Kept(window[-1], new.mapping, new.stretch))
        while len(self._in_window) > len(window):
            self._count_in(self._in_window.popleft())

    def retract(self) -> None:
        """Withdraws the slices in the window, as the session does."""
        self._withdrawn += self._in_window
        self._in_window.clear()
        self._scorer.restart()

    def finish(self, pairing: Pairing) -> Measurements:
        if self._slices or self._in_window:
            rest = list(self._in_window)
            calibration = pairing.calibration_without([kept.mapping for kept in self._withdrawn])
        elif self._withdrawn:
            # Live, the scores of those slices would stand, as no later one replaces them.
            rest, calibration = self._withdrawn, pairing.calibration
            warnings = (*calibration.warnings, _NEVER_SETTLED)
            calibration = replace(calibration, uncertain=True, warnings=warnings)
        else:
            raise AlignmentError("no block of the picture lies inside the valid region")
        for kept in rest:
            self._count_in(kept)
        mean_bytes = [total / self._count for total in self._bytes]
        return Measurements(self._slices, calibration, self._timeline, self._stretches, mean_bytes)

    def _count_in(self, kept: _Kept) -> None:
        self._slices.append(kept.scored)
        add_scored(self._stretches, kept.stretch, 1 / float(self._spec.format.fps))


def _measure(codec: SliceCodec, paired: PairedSlice[bytes]) -> _Measured:
    frames, index, time_s = paired.processed, paired.processed.index, paired.time_s
    ours, theirs = frames.extract(codec), paired.reference()
    values = codec.compare(codec.decode(index, theirs), codec.decode(index, ours), paired.valid)
    return _Measured(
        None if values is None else ScoredSlice(index, time_s, time_s, values),
        paired.calibration,
        frames.mapping,
        (len(theirs), len(ours)),
        _stretch(frames, codec.spec),
    )


def _stretch(frames: SliceFrames, spec: FeatureSpec) -> Stretch:
    slot, mapping = frames.index * len(frames.pictures), frames.mapping
    processed_s = (
        (slot + (HALF_FRAME - mapping.anchor) / ONE_FRAME) * mapping.rate[1] / mapping.rate[0]
    )
    return Stretch(slot / float(spec.format.fps), processed_s, slice_seconds(spec))
