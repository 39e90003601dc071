"""Geometry in words: how a picture is framed, or why it cannot be lined up and what to try."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rrvqm.alignment.geometry.estimate import GeometryEstimate
from rrvqm.alignment.matching import VideoPair
from rrvqm.extraction.mapping import HALF_FRAME, slots_of
from rrvqm.geometry import Registration
from rrvqm.wire.packing import Floats

_SLACK_PIXELS = 0.75
"""An edge this near the frame's is on it."""
_MIN_BAR_SHARE = 0.02
"""Narrower bars are blanking or coded rows, and are not called a letterbox or a pillarbox."""
_MIN_CENTRE_CUT_SHARE = 0.1
"""A crop of the sides that loses less is a trim, such as from 720 columns to 704."""
_MAX_OVERSCAN_SHARE = 0.12
"""A crop all round that loses more of the width or height is called a zoom."""
_SIDES = ("top", "bottom", "up", "down"), ("left", "right", "left", "right")


def lost_share(registration: Registration) -> float:
    """The share of the source's frame that lies outside the receiver's."""
    down, across = (_Axis(registration, axis).lost for axis in (0, 1))
    return round(1 - (1 - down) * (1 - across), 4) + 0.0


def framing_words(registration: Registration) -> str:
    """Such as "letterboxed", or "5% overscan; 10% of the picture is not shown"."""
    down, across = _Axis(registration, 0), _Axis(registration, 1)
    if down.is_cropped and across.is_cropped and down.is_centred and across.is_centred:
        name = "overscan" if max(down.lost, across.lost) <= _MAX_OVERSCAN_SHARE else "zoom"
        parts = [f"{_percent((down.lost + across.lost) / 2)} {name}"]
    else:
        parts = [words for words in (down.words, across.words) if words]
    text = ", ".join(parts) or "fills the frame"
    lost = lost_share(registration)
    is_lost = lost > 0 and min(down.margins + across.margins) < 0
    return f"{text}; {_percent(lost)} of the picture is not shown" if is_lost else text


class _Axis:
    def __init__(self, registration: Registration, axis: int) -> None:
        start, end = registration.geometry.edges[axis::2]
        self._axis, self._length = axis, (registration.height, registration.width)[axis]
        margins = start, self._length - end
        self.margins = tuple(0.0 if abs(each) < _SLACK_PIXELS else each for each in margins)
        """The bar at each side, which is negative where the picture is cropped."""
        self.lost = min(sum(max(-each, 0) for each in margins) / (end - start), 1.0)
        self.is_cropped = max(self.margins) < 0
        self.is_centred = abs(margins[0] - margins[1]) <= abs(sum(margins)) / 2

    @property
    def words(self) -> str | None:
        (first, second), sides = self.margins, _SIDES[self._axis]
        if first == second == 0:
            return None
        if abs(first + second) < _SLACK_PIXELS:
            return f"shifted {_pixels(abs(first))} {sides[2 + (first > 0)]}"
        if min(first, second) >= _MIN_BAR_SHARE * self._length:
            return ("letterboxed", "pillarboxed")[self._axis]
        if self.is_cropped and self.is_centred:
            if self._axis == 1 and self.lost >= _MIN_CENTRE_CUT_SHARE:
                return "centre cut"
            return ("cropped at the top and bottom", "cropped at the sides")[self._axis]
        return ", ".join(
            f"{_pixels(margin)} added at the {side}" if margin > 0 else f"cropped at the {side}"
            for margin, side in zip(self.margins, sides, strict=False)
            if margin
        )


def _pixels(length: float) -> str:
    return "1 pixel" if round(length) == 1 else f"{length:.0f} pixels"


def _percent(share: float) -> str:
    """To half a per cent while it is small, since 2.5% is a common overscan."""
    halves = round(200 * share)
    return f"{halves / 2:g}%" if 0 < halves < 10 else f"{100 * share:.{int(not halves)}f}%"


# --- Why a receiver that shows the source's programme gets no score ---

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
