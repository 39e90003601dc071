"""The mapping from a receiver's timestamps to the source's frame numbers.

A **slot** is one frame period on the source's clock, numbered like the source frame that fills it.
To say that a received frame falls in slot 51 is to say that it shows source frame 51.

An **anchor** is the position on the source's clock of the receiver's timestamp 0, counted in 24ths
of a source frame. It is the one number that temporal alignment has to find:

    slot = floor(time_s * source_fps + anchor / 24)

For example, a source runs at 25 fps, and a receiver's first frame shows source frame 50. The middle
of that slot is 50.5 frames, so the anchor is 50.5 * 24 = 1212. The next frame has the timestamp
0.04 s, and falls at 51.5, in slot 51. If the path later skips a frame, the anchor rises by 24.

When the two frame rates are equal, only whole frames of the anchor matter. When they differ, the
fraction says where the rate converter repeats or drops a frame. If that receiver runs at 30 fps,
its first six frames fall in these slots:

    anchor 1212 (50 + 12/24):  50 51 52 53 53 54
    anchor 1208 (50 +  8/24):  50 51 52 52 53 54

An anchor is not a delay: it also depends on when each end began to count its timestamps.
"""

import math

import numpy as np
from numpy.typing import NDArray

from rrvqm.model.kernels.simd import inline
from rrvqm.wire.messages import FrameMapping

ONE_FRAME = 24
"""One source frame, in the units of an anchor. The wire protocol fixes this number."""
HALF_FRAME = ONE_FRAME // 2
"""Half a frame: the anchor that pairs equal timestamps, with room for jitter either way."""
ROUNDING_FRAMES = 1e-3
"""A fraction of a frame that is added before rounding down. Timestamps travel as whole
microseconds, so one that lies on the boundary of a slot could otherwise fall just short of it."""
_PHASE_STEP = 2
"""The finest step in which anchors are searched: a twelfth of a frame."""

Times = NDArray[np.float64]
Numbers = NDArray[np.int64]


def slot_of(time_s: float, mapping: FrameMapping) -> int:
    """The number of the source frame that a frame with this timestamp shows."""
    return slot_at(time_s, mapping.rate[0] / mapping.rate[1], mapping.anchor)


def slot_at(time_s: float, fps: float, anchor: int) -> int:
    """`slot_of`, under an anchor. `fps` is the source's frame rate."""
    return math.floor(time_s * fps + anchor / ONE_FRAME + ROUNDING_FRAMES)


compiled_slot_at = inline(slot_at)
"""Only a kernel may call this."""


def first_showing(times_s: Times, fps: float, anchor: int, slot: int) -> int:
    """The index of the first of these rising timestamps that falls in `slot` or a later one."""
    # The slot's start is known only to within rounding, so the frames beside it are tried.
    row = int(times_s.searchsorted((slot - anchor / ONE_FRAME - 2 * ROUNDING_FRAMES) / fps))
    while row < len(times_s) and slot_at(times_s.item(row), fps, anchor) < slot:
        row += 1
    return row


def place_of(time_s: float, mapping: FrameMapping) -> int:
    """The slot, or for frames that are woven, the source's field: two to a slot, in time order."""
    position = time_s * (mapping.rate[0] / mapping.rate[1]) + mapping.anchor / ONE_FRAME
    return math.floor((position + ROUNDING_FRAMES) * (1 + mapping.placement.weave))


def slots_of(times_s: Times, fps: float, anchors: Numbers | int) -> Numbers:
    """`slot_of` for many timestamps, with one anchor for each or one for all.

    `fps` is the source's frame rate.
    """
    return np.floor(times_s * fps + anchors / ONE_FRAME + ROUNDING_FRAMES).astype(np.int64)


def anchor_for(time_s: float, fps: float, slot: int) -> int:
    """The anchor that puts a timestamp in the middle of `slot`. `fps` is the source's rate."""
    return _PHASE_STEP * round((slot + 0.5 - time_s * fps) * ONE_FRAME / _PHASE_STEP)


def anchor_step(times_s: Times, fps: float) -> int:
    """The spacing of the anchors that are worth trying for frames with these timestamps.

    If the frames are whole source frames apart, they all change slot together, and the spacing is a
    whole frame. Otherwise the frame rates differ, and the phase has to be searched too.
    """
    frames = (times_s - times_s[0]) * fps
    is_apart = np.abs(frames - np.rint(frames)) >= ROUNDING_FRAMES
    return _PHASE_STEP if np.count_nonzero(is_apart) else ONE_FRAME
