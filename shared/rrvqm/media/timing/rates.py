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


def snap(fps: Fraction | float, tolerance: float = _SNAP_TOLERANCE) -> Fraction:
    """The nearest standard rate within a relative tolerance, or else a small fraction."""
    rate = float(fps)
    nearest = min(_STANDARD_RATES, key=lambda standard: abs(float(standard) - rate))
    if abs(float(nearest) / rate - 1) <= tolerance:
        return nearest
    return Fraction(fps).limit_denominator(_MAX_DENOMINATOR)


def plausible(*rates: Fraction | None) -> list[Fraction]:
    """The headers' rates, snapped, without any that is missing or is too high or low for video."""
    return [snap(rate) for rate in rates if rate and 1 <= rate <= MAX_FPS]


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
            if measured.allows(fps * ratio):
                return fps * ratio
    return snap(measured.fps, max(measured.error, _SNAP_TOLERANCE))


def _has_gaps_only(steps: Sequence[float], fps: Fraction) -> bool:
    """True if the steps are those of this rate with some frames missing."""
    counts = [round(step * fps) for step in steps]
    whole = all(abs(step - n / fps) <= ROUNDING_S for step, n in zip(steps, counts, strict=True))
    return whole and min(counts) == 1 < max(counts)
