"""Tells a picture that stands still from one that moves wrongly, under a cadence or an overlay."""

import numpy as np
from msgspec.structs import replace

from rrvqm.alignment.matching import Residuals, VideoPair, compiled_is_held
from rrvqm.detection.compared_cells import ComparedCells
from rrvqm.extraction.mapping import Numbers
from rrvqm.model.kernels.simd import shared
from rrvqm.wire.payloads import Floats, SignatureArray

_MAX_MOTION_OF_THUMBNAIL = 4.0
"""A signature's motion is taken on a finer grid. For noise, it is this multiple of the cells'."""
_DRAWING_S = 0.13
"""The source has a new picture within this time, even if it is animation on threes."""


def with_shown_motion(fit: Residuals, pair: VideoPair) -> Residuals:
    """The fit with each frame's motion, less what a ticker adds in the cells that are left out."""
    if np.count_nonzero(pair.weights) == len(pair.weights):
        return fit
    motion: Floats = pair.signatures["motion"].copy()
    inside = ComparedCells(pair.weights).motions(pair.signatures)
    motion[1:] = np.minimum(motion[1:], _MAX_MOTION_OF_THUMBNAIL * inside)
    # The first frame has none before it here, and is taken to move as the second does.
    motion[0] = motion[:2].min()
    return replace(fit, motion=motion.reshape(-1, 1))


@shared
def stands_still(
    signatures: SignatureArray, row: int, motion: float, source_motion: Floats, columns: Numbers
) -> bool:
    """True if a frame moved far less than the source did around that time.

    The source's own frame cannot show that, if it or the cadence repeats a picture there anyway.
    `columns` says which column of `source_motion` holds for each row.
    """
    count, until_s = len(signatures), signatures[0]["time_s"] + _DRAWING_S
    reach, around = 1, 0.0
    while reach + 1 < count and signatures[reach + 1]["time_s"] < until_s:
        reach += 1
    for near in range(max(row - reach, 0), min(row + reach + 1, count)):
        if source_motion[near, columns[near]] > around:
            around = source_motion[near, columns[near]]
    return compiled_is_held(motion, around)
