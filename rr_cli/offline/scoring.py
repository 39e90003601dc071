"""The General Model over a pairing: one score for the whole, and the rolling ones."""

from collections import deque
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from typing import Any

import msgspec
from msgspec.structs import replace

from rr_cli.offline.aligned_pass import PairedSlice
from rr_cli.offline.loopback import RUN
from rr_cli.offline.pairing import Pairing
from rr_cli.offline.unscored import Stretch, add_scored, find_unscored
from rrvqm.calibration.mapping import CENTRE, FRAME
from rrvqm.errors import AlignmentError
from rrvqm.model.codec import SliceCodec
from rrvqm.model.pooling import SliceValues
from rrvqm.model.spec import FeatureSpec
from rrvqm.monitor.cutter import Cutting
from rrvqm.monitor.results import Calibration, Event, Score
from rrvqm.monitor.session import SessionSettings
from rrvqm.monitor.window import Scored, Window, score_of, slice_seconds
from rrvqm.wire.limits import calibration_bps


@dataclass(frozen=True, slots=True)
class _Measured:
    scored: Scored | None
    calibration: Calibration
    sizes: tuple[int, int]
    stretch: Stretch


def compare(pairing: Pairing, spec: FeatureSpec) -> dict[str, Any]:
    """The document that `compare --json` prints."""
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

    document = score_of(slices, spec, RUN, pairing.calibration, pairing.overlap).to_json()
    del document["time"]
    document["calibration"]["delay_frames"] = _delay_frames(pairing.calibration, spec)
    unscored = find_unscored(
        stretches, pairing.extents(), pairing.events, frame_s, slice_seconds(spec)
    )
    return document | {
        "unscored": msgspec.to_builtins(unscored),
        "format": msgspec.to_builtins(spec.format),
        "events": _final(pairing.events),
        "source_events": _final(pairing.source_events),
        "timeline": [score.to_json() for score in timeline],
        "bandwidth": _bandwidth(pairing, spec, [size / measured for size in sizes]),
    }


def _measure(codec: SliceCodec, paired: PairedSlice[bytes]) -> _Measured:
    index, ours = paired.processed.index, paired.processed.extract(codec)
    theirs = paired.reference()
    values: SliceValues | None = codec.compare(
        codec.decode(index, theirs), codec.decode(index, ours), paired.valid
    )
    scored = values and Scored(index, paired.time_s, paired.time_s, replace(values, damage=b""))
    stretch = _stretch(paired.processed, codec.spec)
    return _Measured(scored or None, paired.calibration, (len(theirs), len(ours)), stretch)


def _stretch(cutting: Cutting, spec: FeatureSpec) -> Stretch:
    slot, cut = cutting.index * len(cutting.pictures), cutting.cut
    processed_s = (slot + (CENTRE - cut.anchor) / FRAME) * cut.rate[1] / cut.rate[0]
    return Stretch(slot / float(spec.format.fps), processed_s, slice_seconds(spec))


def _delay_frames(calibration: Calibration, spec: FeatureSpec) -> float:
    frames = calibration.delay_s * float(spec.format.fps)
    return round(frames - 0.5) + 0.5 if calibration.reframed else round(frames)


def _final(events: list[Event]) -> list[dict[str, Any]]:
    """Each event as it was last reported, in order of start."""
    latest = {(event.start, event.type): event for event in events}
    return [
        msgspec.to_builtins(
            replace(event, start=round(event.start, 3), end=round(event.end or event.start, 3))
        )
        for _, event in sorted(latest.items())
    ]


def _bandwidth(pairing: Pairing, spec: FeatureSpec, slice_bytes: list[float]) -> dict[str, float]:
    """Without calibration there is none to measure, so its allowance stands in."""
    calibration = [float(calibration_bps(spec.format.fps))] * 2
    if pairing.traffic is not None:
        calibration = [8 * end.bytes / end.seconds for end in pairing.traffic]
    features = [8 * size / slice_seconds(spec) for size in slice_bytes]
    return {
        "source_kbps": round((features[0] + calibration[0]) / 1000, 1),
        "destination_kbps": round((features[1] + calibration[1]) / 1000, 1),
        "source_calibration_kbps": round(calibration[0] / 1000, 1),
        "destination_calibration_kbps": round(calibration[1] / 1000, 1),
        "acquisition_bytes": pairing.survey.destination_bytes if pairing.survey else 0,
    }
