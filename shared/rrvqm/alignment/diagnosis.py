"""Says why a receiver that shows the source's programme gets no score, and what to try."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rrvqm.alignment.geometry_estimate import GeometryEstimate
from rrvqm.alignment.matching import VideoPair
from rrvqm.extraction.mapping import HALF_FRAME, slots_of
from rrvqm.wire.payloads import Floats

_MIN_FRAMES = 45
_MIN_CORRELATION = 0.7
"""Over that many frames this is nearly five standard errors, which a minute of another programme
reaches by chance about once in a thousand tries."""
_MOTION_FLOOR_LEVELS = 0.3
"""Added before the logarithm, so that the noise of a still scene does not count."""
_MIN_STEP, _MAX_STEP_OF_MEDIAN = 0.01, 2.0
"""Steps of the logarithm are clipped to twice their median size, since any two scene cuts would
correlate. If that median is below the first, the motion is too even to recognise."""

_ADVICE = (
    "take the video from before the device that does this, or give --pin geometry=TOP,LEFT,BOTTOM,"
    "RIGHT if the picture is only scaled and moved"
)
_WARPED = (
    "the picture matches the source in time, but it is turned or stretched unevenly, which cannot "
    "be undone; set the receiver to a plain aspect mode, or take the video from before that step"
)
_MISPLACED = (
    "the picture matches the source in time, but no scale from 0.7 to 1.4 and no offset of up to a "
    f"fifth of the frame lines it up; {_ADVICE}"
)
MOVES_ALIKE = (
    "the picture moves in step with the source, but cannot be lined up with it: it may be "
    f"mirrored, turned, or scaled beyond 0.7 to 1.4; {_ADVICE}"
)


def diagnose(estimate: GeometryEstimate) -> str | None:
    if not estimate.is_unregistered:
        return None
    return _WARPED if estimate.is_warped else _MISPLACED


def moves_alike(pair: VideoPair) -> bool:
    """Whether the amount of motion rises and falls as the source's did, at any delay.

    It is the one part of a signature that no geometry alters much.
    """
    slots = slots_of(pair.signatures["time_s"], pair.fps, HALF_FRAME)
    motion = np.zeros(slots[-1] - slots[0] + 1, np.float32)
    np.maximum.at(motion, slots - slots[0], pair.signatures["motion"])
    own, source = _steps(motion[1:-1]), _steps(pair.source.signatures["motion"])
    if not _MIN_FRAMES <= len(own) <= len(source):
        return False
    limit = _MAX_STEP_OF_MEDIAN * np.median(np.abs(own))
    if limit < _MAX_STEP_OF_MEDIAN * _MIN_STEP:
        return False
    own, others = own.clip(-limit, limit), sliding_window_view(source.clip(-limit, limit), len(own))
    sizes = np.linalg.norm(others, axis=1) * np.linalg.norm(own) + 1e-9
    return bool((others @ own / sizes).max() >= _MIN_CORRELATION)


def _steps(motion: Floats) -> Floats:
    steps: Floats = np.diff(np.log(motion + np.float32(_MOTION_FLOOR_LEVELS)))
    return steps
