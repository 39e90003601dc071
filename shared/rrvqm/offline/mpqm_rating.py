"""MPQM, the model of human vision, over two paired recordings."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import msgspec

from rrvqm.comparison import Progress
from rrvqm.extraction.slicer import SliceFrames
from rrvqm.media import InputOptions
from rrvqm.mpqm.meter import Meter
from rrvqm.mpqm.report import Report
from rrvqm.mpqm.vision import check_distance
from rrvqm.offline.opening import CalibrationMode, Input, open_pairing
from rrvqm.offline.pairing import Pairing, including_misaligned
from rrvqm.picture import Picture
from rrvqm.schema import Calibration
from rrvqm.wire.messages import Pins


@dataclass(frozen=True, slots=True)
class MpqmRating:
    report: Report
    coverage: float
    """The share of the two videos' overlap that was rated."""
    calibration: Calibration

    def to_dict(self) -> dict[str, Any]:
        """What `rrvqm mpqm --json` prints."""
        return {
            **msgspec.to_builtins(self.report),
            "coverage": self.coverage,
            "calibration": msgspec.to_builtins(self.calibration),
        }


def rate_with_mpqm(
    reference: Input,
    processed: Input,
    *,
    viewing_distance: float | None,
    calibration: CalibrationMode,
    pins: Pins,
    max_height: int | None,
    threads: int,
    input_options: InputOptions,
    progress: Callable[[Progress], object] | None,
) -> MpqmRating:
    """Rates a processed video against its reference, as `rrvqm mpqm` does.

    `viewing_distance` is in picture heights. If None, it follows from the picture's size. The other
    arguments, and the errors, are those of `compare_videos`.
    """
    if viewing_distance is not None:
        check_distance(viewing_distance)
    with open_pairing(
        reference, processed, calibration, pins, threads, input_options, progress, max_height
    ) as pairing:
        return _rate(pairing, viewing_distance, threads)


def _rate(pairing: Pairing, viewing_distance: float | None, threads: int) -> MpqmRating:
    with ThreadPoolExecutor(threads) as pool:
        executor = pool if threads > 1 else None
        meter = Meter(pairing.format, viewing_distance, executor, pairing.ignored)
        slices = 0
        retractions: list[int] = []
        for paired in pairing.slices(_lumas, retractions.append):
            processed = paired.processed
            meter.seek(processed.index * len(processed.pictures))
            for pair in zip(paired.reference(), processed.pictures, strict=True):
                meter.add(*pair, processed.correction, paired.valid)
            slices += 1
        coverage = slices / max(pairing.overlap, slices)
        # The meter cannot take frames back.
        found = pairing.calibration
        calibration = including_misaligned(found) if retractions else found
        return MpqmRating(meter.finish(), coverage, calibration)


def _lumas(frames: SliceFrames) -> list[Picture]:
    """Copies of the luma alone, so that the decoder's whole frames are not held while they wait."""
    lumas = []
    for picture in frames.pictures:
        no_chroma = picture.cb[:0].copy()
        lumas.append(replace(picture, y=picture.y.copy(), cb=no_chroma, cr=no_chroma))
    return lumas
