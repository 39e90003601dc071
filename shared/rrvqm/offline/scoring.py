"""The General Model over a pairing: one score for the whole, and the rolling ones."""

from typing import Any

import msgspec
from msgspec.structs import replace

from rrvqm.model.spec import FeatureSpec
from rrvqm.offline.loopback import RUN
from rrvqm.offline.measuring import measure
from rrvqm.offline.pairing import Pairing
from rrvqm.offline.unscored import find_unscored
from rrvqm.results import Calibration, Event
from rrvqm.scoring.window import score_of, slice_seconds
from rrvqm.wire.limits import calibration_bps


def compare(pairing: Pairing, spec: FeatureSpec) -> dict[str, Any]:
    """The document that `compare --json` prints."""
    measured, frame_s = measure(pairing, spec), 1 / float(spec.format.fps)
    document = score_of(measured.slices, spec, RUN, pairing.calibration, pairing.overlap).to_json()
    del document["time"]
    document["calibration"]["delay_frames"] = _delay_frames(pairing.calibration, spec)
    unscored = find_unscored(
        measured.stretches, pairing.extents(), pairing.events, frame_s, slice_seconds(spec)
    )
    return document | {
        "unscored": msgspec.to_builtins(unscored),
        "format": msgspec.to_builtins(spec.format),
        "events": _final(pairing.events),
        "source_events": _final(pairing.source_events),
        "timeline": [score.to_json() for score in measured.timeline],
        "bandwidth": _bandwidth(pairing, spec, measured.slice_bytes),
    }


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
