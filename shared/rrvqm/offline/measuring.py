"""Measures every paired slice of two recordings with the General Model."""

import math
from collections import deque
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial

from msgspec.structs import replace

from rrvqm.defaults import DEFAULT_WINDOW_S, MIN_WINDOW_S
from rrvqm.errors import AlignmentError
from rrvqm.extraction.mapping import HALF_FRAME, ONE_FRAME
from rrvqm.extraction.slicer import SliceFrames
from rrvqm.geometry import Region
from rrvqm.model.codec import SliceCodec
from rrvqm.model.pooling import slice_vqm
from rrvqm.model.spec import FeatureSpec
from rrvqm.offline.loopback import RUN, PairedSlice
from rrvqm.offline.moments import Moment, WorstMoments, middle_jpeg
from rrvqm.offline.pairing import Pairing, including_misaligned
from rrvqm.offline.unscored import Stretch, add_scored
from rrvqm.schema import Audio, Calibration, Score
from rrvqm.session.cause import LossTracker
from rrvqm.session.scorer import ScoredSlice, Scorer, slice_seconds
from rrvqm.wire.messages import FrameMapping

_HELD_SLICES = 2
"""A slice is pooled only after this many more have been read, however fast the threads are. Its
damage may be counted as a corrupt packet at one of their frames."""
_ROUNDING_S = 1e-6

_Source = tuple[bytes, bytes | None]
"""What is kept of a slice of the reference: its features, and its picture if that is wanted."""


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
    delays_s: dict[int, float]
    """The delay in each second of the processed video that has a slice."""
    moments: list[Moment]


@dataclass(frozen=True, slots=True)
class _Measured:
    scored: ScoredSlice | None
    """None if no block of the slice is scored."""
    calibration: Calibration
    audio: Audio | None
    mapping: FrameMapping
    last_frame: int
    sizes: tuple[int, int]
    stretch: Stretch
    moment: Moment | None


@dataclass(slots=True)
class _Kept:
    scored: ScoredSlice
    score: Score | None
    """The rolling score that fell due at this slice."""
    mapping: FrameMapping
    last_frame: int
    stretch: Stretch
    delay_s: float
    withdrawn: bool = False


def second_of(time_s: float) -> int:
    return math.floor(time_s + _ROUNDING_S)


def measure(pairing: Pairing, spec: FeatureSpec, has_pictures: bool = False) -> Measurements:
    """There are no `moments` without `has_pictures`. Raises `InputError` or `AlignmentError`."""
    codec, collector = SliceCodec(spec), _Collector(spec, pairing.loss)
    running: deque[Future[_Measured]] = deque()

    def collect_all() -> None:
        while running:
            collector.add(running.popleft().result())

    def retract(first_frame: int) -> None:
        collect_all()
        collector.retract(first_frame)

    def keep(frames: SliceFrames) -> _Source:
        return frames.extract(codec), middle_jpeg(frames) if has_pictures else None

    for paired in pairing.slices(keep, retract):
        running.append(pairing.workers.submit(partial(_measure, codec, paired, pairing.ignored)))
        while len(running) > _HELD_SLICES and running[0].done():
            collector.add(running.popleft().result())
    collect_all()
    return collector.finish(pairing)


class _Collector:
    """Makes the rolling scores as a live session would, and keeps every slice for the whole."""

    def __init__(self, spec: FeatureSpec, loss: LossTracker) -> None:
        self._spec, self._scorer = spec, Scorer(DEFAULT_WINDOW_S, loss=loss)
        self._kept: list[_Kept] = []
        self._bytes, self._count = [0, 0], 0
        self._moments = WorstMoments()
        self._unsettled: deque[tuple[_Kept, Moment]] = deque()
        """The moments of the window's slices, which a retraction may yet withdraw."""

    def add(self, new: _Measured) -> None:
        self._bytes = [total + size for total, size in zip(self._bytes, new.sizes, strict=True)]
        self._count += 1
        if new.scored is not None:
            score = self._scorer.add(
                new.scored, self._spec, RUN, lambda: new.calibration, new.audio
            )
            scored = self._scorer.window.slices[-1]
            delay_s = new.calibration.delay_s
            kept = _Kept(scored, score, new.mapping, new.last_frame, new.stretch, delay_s)
            self._kept.append(kept)
            if new.moment is not None:
                self._unsettled.append((kept, new.moment))
                self._settle(len(self._scorer.window.slices))

    def retract(self, first_frame: int) -> None:
        """Withdraws the window's slices from that frame on, and the scores that they ended.

        Like the session, it reaches back no further than the window. The older a slice is, the more
        likely it is that the alignment really changed since.
        """
        for kept in self._kept[len(self._kept) - len(self._scorer.window.slices) :]:
            kept.withdrawn = kept.last_frame >= first_frame
        self._scorer.restart()

    def finish(self, pairing: Pairing) -> Measurements:
        if not self._kept:
            clear = " and clear of the ignore rectangles" if pairing.ignored else ""
            raise AlignmentError(f"no block of the picture lies inside the valid region{clear}")
        counted = [kept for kept in self._kept if not kept.withdrawn]
        withdrawn = [kept.mapping for kept in self._kept if kept.withdrawn]
        slice_s = slice_seconds(self._spec)
        if not withdrawn:
            calibration = pairing.calibration
        elif len(counted) * slice_s < MIN_WINDOW_S:
            counted, calibration = self._kept, including_misaligned(pairing.calibration)
        else:
            calibration = pairing.calibration_without(withdrawn)
            warning = f"a lock proved wrong, so {len(withdrawn) * slice_s:.1f} s were left out"
            calibration = replace(calibration, warnings=(*calibration.warnings, warning))
        self._settle(0)
        stretches: list[Stretch] = []
        for kept in counted:
            add_scored(stretches, kept.stretch, 1 / float(self._spec.format.fps))
        return Measurements(
            slices=[kept.scored for kept in counted],
            calibration=calibration,
            timeline=[kept.score for kept in counted if kept.score is not None],
            stretches=stretches,
            slice_bytes=[total / self._count for total in self._bytes],
            delays_s={second_of(kept.scored.time_s): kept.delay_s for kept in counted},
            moments=self._moments.chosen(),
        )

    def _settle(self, left: int) -> None:
        while len(self._unsettled) > left:
            kept, moment = self._unsettled.popleft()
            if not kept.withdrawn:
                self._moments.add(moment)


def _measure(
    codec: SliceCodec, paired: PairedSlice[_Source], ignored: tuple[Region, ...]
) -> _Measured:
    frames, index, time_s = paired.processed, paired.processed.index, paired.time_s
    received, (original, picture) = frames.extract(codec), paired.reference()
    values = codec.compare(
        codec.decode(index, original), codec.decode(index, received), paired.valid, ignored
    )
    scored = None if values is None else ScoredSlice(index, time_s, time_s, values)
    return _Measured(
        scored,
        paired.calibration,
        paired.audio,
        frames.mapping,
        frames.frames[1],
        (len(original), len(received)),
        _stretch(frames, codec.spec),
        _moment(frames, scored, picture, codec.spec) if scored and picture else None,
    )


def _moment(frames: SliceFrames, scored: ScoredSlice, source: bytes, spec: FeatureSpec) -> Moment:
    length = len(frames.pictures)
    return Moment(
        time_s=scored.time_s - (length - 1 - length // 2) / float(spec.format.fps),
        source_frame=frames.index * length + length // 2,
        second=second_of(scored.time_s),
        badness=slice_vqm(scored.values),
        source=source,
        received=middle_jpeg(frames),
        damage=scored.values.damage,
    )


def _stretch(frames: SliceFrames, spec: FeatureSpec) -> Stretch:
    slot, mapping = frames.index * len(frames.pictures), frames.mapping
    processed_s = (
        (slot + (HALF_FRAME - mapping.anchor) / ONE_FRAME) * mapping.rate[1] / mapping.rate[0]
    )
    return Stretch(slot / float(spec.format.fps), processed_s, slice_seconds(spec))
