"""Tells a picture that stands still from one that moves wrongly, under a cadence or an overlay."""

import numpy as np

from rrvqm.alignment.matching import Flags, VideoPair, is_held
from rrvqm.detection.compared_cells import ComparedCells
from rrvqm.wire.payloads import Floats

_MAX_MOTION_OF_THUMBNAIL = 4.0
"""A signature's motion is taken on a finer grid. For noise, it is this multiple of the cells'."""
_DRAWING_S = 0.13
"""The source has a new picture within this time, even if it is animation on threes."""


def shown_motion(pair: VideoPair) -> Floats:
    """Each frame's motion, without what a ticker adds in the cells that are left out."""
    motion: Floats = pair.signatures["motion"].copy()
    if not pair.weights.all():
        inside = ComparedCells(pair.weights).motions(pair.signatures)
        motion[1:] = np.minimum(motion[1:], _MAX_MOTION_OF_THUMBNAIL * inside)
        # The first frame has none before it here, and is taken to move as the second does.
        motion[0] = motion[:2].min()
    return motion


def stands_still(pair: VideoPair, motion: Floats, source_motion: Floats) -> Flags:
    """True for each frame that moved far less than the source did around that time.

    The source's own frame cannot show that, if it or the cadence repeats a picture there anyway.
    """
    times = pair.signatures["time_s"]
    reach = max(int(np.searchsorted(times, times[0] + _DRAWING_S)) - 1, 1)
    padded = np.pad(np.nan_to_num(source_motion), reach)
    around = np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1).max(axis=1)
    return is_held(motion, around)
