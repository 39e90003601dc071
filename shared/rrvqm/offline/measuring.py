"""Measures every paired slice of two recordings with the General Model."""

from collections import deque
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial

from msgspec.structs import replace

from rrvqm.errors import AlignmentError
from rrvqm.extraction.mapping import CENTRE, FRAME
from rrvqm.extraction.slicer import SliceFrames
from rrvqm.model.codec import SliceCodec
from rrvqm.model.pooling import SliceValues
from rrvqm.model.spec import FeatureSpec
from rrvqm.offline.aligned_pass import PairedSlice
from rrvqm.offline.loopback import RUN
from rrvqm.offline.pairing import Pairing
from rrvqm.offline.unscored import Stretch, add_scored
from rrvqm.results import Calibration, Score
from rrvqm.scoring.session import SessionSettings
from rrvqm.scoring.window import Scored, Window, score_of, slice_seconds


@dataclass(frozen=True, slots=True)
class Measurements:
    slices: list[Scored]
    """Every slice that counts towards the score of the whole. There is at least one."""
    timeline: list[Score]
    stretches: list[Stretch]
    slice_bytes: list[float]
    """The mean size of a slice's features: the reference's, then the processed video's."""


@dataclass(frozen=True, slots=True)
class _Measured:
    scored: Scored | None
    calibration: Calibration
    sizes: tuple[int, int]
    stretch: Stretch


def measure(pairing: Pairing, spec: FeatureSpec) -> Measurements:
    codec, window = SliceCodec(spec), Window()
    slices: list[Scored] = []
    timeline: list[Score] = []
    stretches: list[Stretch] = []
    frame_s = 1 / float(spec.format.fps)
    sizes = [0, 0]
    measured = 0

    def take(result: _Measured) -> None:
        nonlocal measured
        measured += 1
        sizes[:] = (total + size for total, size in zip(sizes, result.sizes, strict=True))
        if result.scored is not None:
            slices.append(result.scored)
            add_scored(stretches, result.stretch, frame_s)
            if window.add(result.scored, spec, SessionSettings().window_s):
                timeline.append(score_of(window.slices, spec, RUN, result.calibration))

    running: deque[Future[_Measured]] = deque()
    for paired in pairing.slices(lambda cutting: cutting.extract(codec)):
        running.append(pairing.workers.submit(partial(_measure, codec, paired)))
        while running and running[0].done():
            take(running.popleft().result())
    for future in running:
        take(future.result())
    if not slices:
        raise AlignmentError("no block of the picture lies inside the valid region")

    return Measurements(slices, timeline, stretches, [size / measured for size in sizes])


def _measure(codec: SliceCodec, paired: PairedSlice[bytes]) -> _Measured:
    index, ours = paired.processed.index, paired.processed.extract(codec)
    theirs = paired.reference()
    values: SliceValues | None = codec.compare(
        codec.decode(index, theirs), codec.decode(index, ours), paired.valid
    )
    scored = values and Scored(index, paired.time_s, paired.time_s, replace(values, damage=b""))
    stretch = _stretch(paired.processed, codec.spec)
    return _Measured(scored or None, paired.calibration, (len(theirs), len(ours)), stretch)


def _stretch(cutting: SliceFrames, spec: FeatureSpec) -> Stretch:
    slot, mapping = cutting.index * len(cutting.pictures), cutting.mapping
    processed_s = (slot + (CENTRE - mapping.anchor) / FRAME) * mapping.rate[1] / mapping.rate[0]
    return Stretch(slot / float(spec.format.fps), processed_s, slice_seconds(spec))
