"""The mapping from a receiver's timestamps to the source's frame numbers."""

import math

import numpy as np
from numpy.typing import NDArray

from rrvqm.wire.messages import FrameMapping

FRAME = 24
"""An anchor counts in these parts of a frame, to hold the phase between unlike frame rates."""
CENTRE = FRAME // 2
"""The anchor that pairs equal timestamps."""
ROUNDING = 1e-3
"""Of a frame. Timestamps travel in microseconds, and must not fall short of a boundary."""

Times = NDArray[np.float64]
Numbers = NDArray[np.int64]


def slot_of(time_s: float, mapping: FrameMapping) -> int:
    """The source frame that is shown at a timestamp."""
    return math.floor(
        time_s * (mapping.rate[0] / mapping.rate[1]) + mapping.anchor / FRAME + ROUNDING
    )


def slots_of(times_s: Times, fps: float, anchors: Numbers | int) -> Numbers:
    """The same for many frames, each with its own anchor or all with one."""
    return np.floor(times_s * fps + anchors / FRAME + ROUNDING).astype(np.int64)


def anchor_for(time_s: float, fps: float, slot: int) -> int:
    """The anchor that puts a timestamp in the middle of a source frame."""
    return 2 * round((slot + 0.5 - time_s * fps) * FRAME / 2)


def anchor_step(times_s: Times, fps: float) -> int:
    """The least change of anchor that matters: a whole frame, unless the two clocks beat."""
    beats = (times_s - times_s[0]) * fps
    return FRAME if np.abs(beats - np.rint(beats)).max() < ROUNDING else 2
