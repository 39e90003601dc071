"""MPQM, the model of human vision, over two paired recordings."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import msgspec

from rrvqm.extraction.slicer import SliceFrames
from rrvqm.mpqm.meter import Meter
from rrvqm.mpqm.report import Report
from rrvqm.offline.pairing import Pairing, including_misaligned
from rrvqm.picture import Picture
from rrvqm.results import Calibration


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


def rate_with_mpqm(pairing: Pairing, viewing_distance: float | None, threads: int) -> MpqmRating:
    """`viewing_distance` is in picture heights. By default it follows from the picture's size."""
    with ThreadPoolExecutor(threads) as pool:
        meter = Meter(pairing.format, viewing_distance, pool if threads > 1 else None)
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
