"""Finding a stream's frame rate from what its headers say and what its timestamps show."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from statistics import median_low

from rrvqm.geometry import MAX_FPS

ASSUMED_FPS = Fraction(25)
ROUNDING_S = 0.00101
"""How far a container may move a timestamp by rounding. Matroska and FLV count milliseconds."""
HEADER_RATE_RATIOS = Fraction(1), Fraction(1, 2), Fraction(4, 5)
"""A header's rate may count frames, fields, or the frames that 3:2 pulldown would show."""

_STANDARD_RATES = (
    *(Fraction(rate) for rate in (1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 16, 18, 20, 24, 25, 30)),
    *(Fraction(rate) for rate in (48, 50, 60, 72, 75, 90, 100, 120, 144, 200, 240)),
    *(Fraction(rate * 1000, 1001) for rate in (15, 24, 30, 48, 60, 120, 240)),
    *(Fraction(25, 4), Fraction(15, 2), Fraction(25, 3), Fraction(25, 2)),
)
_SNAP_TOLERANCE = 0.002
"""The relative distance within which a rate is taken for the nearest standard one."""
MAX_DRIFT = 0.06
"""The share by which a clock may run fast or slow, as one does while it is being slewed."""
_NOMINAL_TOLERANCE = 0.03
"""A rate from timestamps that is this close to a standard one is that rate, on a drifting clock."""
_OTHER_RATE_TOLERANCE = 0.005
"""Steps this close to another standard rate are that rate, though drift could explain them, as it
could 24 fps after 25."""
_MAX_TELLING_ERROR = 0.25
"""A measurement tells two rates apart if its error is under this share of their difference."""
_MIN_RATE_CHANGE = 0.015
"""Rates that differ by a smaller share, as 29.97 and 30 do, are not distinct."""
_MIN_RELATIVE_ERROR = 1e-4
"""The least error of a measured rate, so that even steps still match a header that is rounded."""
_MAX_DENOMINATOR = 1001
"""The largest denominator of a rate that is not standard. It is that of the NTSC rates."""
_MIN_INTERVALS = 3
"""With fewer intervals between frames, the median could be a gap and not the frame period."""
_MIN_TICKS_PER_FRAME = 4
"""A coarser time base is taken to count whole frames or fields, and so to round nothing."""
_WHOLE_MILLISECOND_TOLERANCE_S = 1e-7
"""A step this close to whole milliseconds differs from them only by floating-point error."""
_MIN_REGULAR_STEP, _MAX_REGULAR_STEP = 0.55, 1.6
"""The range of steps, in median steps, that count as one frame. // It takes in the two lengths of a
frame under 3:2 pulldown, and leaves out a missing frame.
"""


@dataclass(frozen=True, slots=True)
class MeasuredRate:
    fps: float
    error: float
    """The largest relative error that `fps` may have."""

    def allows(self, fps: Fraction) -> bool:
        return abs(fps / self.fps - 1) <= self.error

    def drifts_from(self, fps: Fraction) -> bool:
        """True if these are frames of that rate on a fast or slow clock, and not another rate."""
        nearest = _nearest_standard(self.fps)
        tolerance = _OTHER_RATE_TOLERANCE if _are_distinct(nearest, fps) else self.error
        is_near = abs(nearest / self.fps - 1) <= tolerance
        # Timestamps prove another rate only if they are steady enough to tell the two apart.
        is_other = is_near and self.error < _MAX_TELLING_ERROR * abs(nearest / fps - 1)
        return abs(self.fps / fps - 1) <= MAX_DRIFT and not is_other


def snap(fps: Fraction | float, tolerance: float = _SNAP_TOLERANCE) -> Fraction:
    """The nearest standard rate within a relative tolerance, or else a small fraction."""
    nearest = _nearest_standard(fps)
    if abs(nearest / float(fps) - 1) <= tolerance:
        return nearest
    return Fraction(fps).limit_denominator(_MAX_DENOMINATOR)


def _nearest_standard(fps: Fraction | float) -> Fraction:
    return min(_STANDARD_RATES, key=lambda standard: abs(float(standard) - fps))


def _are_distinct(one: Fraction | float, other: Fraction) -> bool:
    return abs(float(one) / other - 1) > _MIN_RATE_CHANGE


def plausible(*rates: Fraction | None) -> list[Fraction]:
    """The headers' rates, snapped, without any that is missing or is too high or low for video."""
    return [snap(rate) for rate in rates if rate and 1 <= rate <= MAX_FPS]


def nominal(container_rates: Sequence[Fraction], tick_s: float) -> list[Fraction]:
    """A container's rates, the likeliest first, without the drift of the timestamps behind them.

    A whole number, or a rate whose time base counts its frames, was stated and not measured.
    """
    return [
        fps
        if fps.denominator == 1 or tick_s * fps * _MIN_TICKS_PER_FRAME >= 1
        else snap(fps, _NOMINAL_TOLERANCE)
        for fps in sorted(container_rates, key=lambda fps: abs(_nearest_standard(fps) / fps - 1))
    ]


def intervals(stamps: Sequence[float | None]) -> list[float]:
    """The forward steps in seconds between neighbouring frames that both have a timestamp."""
    steps = [b - a for a, b in pairwise(stamps) if a is not None and b is not None]
    return [step for step in steps if step > 0]


def measure(steps: Sequence[float], tick_s: float = 0.0) -> MeasuredRate | None:
    """The frame rate that the regular steps show, or None if there are too few steps.

    `tick_s` is the unit of the timestamps.
    """
    if len(steps) < _MIN_INTERVALS:
        return None
    usual = median_low(steps)
    regular = [
        step for step in steps if _MIN_REGULAR_STEP * usual < step < _MAX_REGULAR_STEP * usual
    ]
    span = sum(regular)
    # Rounding and jitter do not add up along a run of frames, but each gap starts a new run.
    runs = 1 + len(steps) - len(regular)
    spread = max(regular) - min(regular)
    if all(abs(step - round(step, 3)) < _WHOLE_MILLISECOND_TOLERANCE_S for step in regular):
        spread = max(spread, ROUNDING_S)
    if tick_s < usual / _MIN_TICKS_PER_FRAME:
        spread = max(spread, tick_s)
    return MeasuredRate(len(regular) / span, runs * spread / span + _MIN_RELATIVE_ERROR)


def choose(
    steps: Sequence[float], declared: Sequence[Fraction], tick_s: float = 0.0
) -> Fraction | None:
    """The first declared rate that agrees with the steps, or else the rate that they show.

    Returns None if there are neither steps nor declared rates.
    """
    measured = measure(steps, tick_s)
    if measured is None:
        if declared:
            return declared[0]
        return snap(1 / min(steps)) if steps else None
    for fps in declared:
        if _has_gaps_only(steps, fps):
            return fps
    for ratio in HEADER_RATE_RATIOS:
        for fps in declared:
            if measured.allows(fps * ratio) or measured.drifts_from(fps * ratio):
                return fps * ratio
    return snap(measured.fps, max(measured.error, _NOMINAL_TOLERANCE))


def changed(steps: Sequence[float], fps: Fraction, declared: Fraction | None) -> Fraction | None:
    """The new rate that these steps show, or None if they are still those of `fps`."""
    measured = measure(steps)
    if measured is None or not _are_distinct(measured.fps, fps) or measured.drifts_from(fps):
        return None
    found = choose(steps, [declared] if declared else [])
    return found if found and _are_distinct(found, fps) and 1 <= found <= MAX_FPS else None


def _has_gaps_only(steps: Sequence[float], fps: Fraction) -> bool:
    """True if the steps are those of this rate with some frames missing."""
    counts = [round(step * fps) for step in steps]
    whole = all(abs(step - n / fps) <= ROUNDING_S for step, n in zip(steps, counts, strict=True))
    return whole and min(counts) == 1 < max(counts)
