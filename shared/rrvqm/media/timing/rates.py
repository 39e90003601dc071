"""Finding a stream's frame rate from what its headers say and what its timestamps show."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from statistics import median_low

from rrvqm.geometry import MAX_FPS

ASSUMED_FPS = Fraction(25)
ROUNDING_S = 0.00101
"""How far a container may move a timestamp: Matroska and FLV count milliseconds."""
HEADER_RATE_RATIOS = Fraction(1), Fraction(1, 2), Fraction(4, 5)
"""A header's rate may count frames, fields, or the frames that 3:2 pulldown would show."""

_STANDARD = (
    *(Fraction(rate) for rate in (1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 16, 18, 20, 24, 25, 30)),
    *(Fraction(rate) for rate in (48, 50, 60, 72, 75, 90, 100, 120, 144, 200, 240)),
    *(Fraction(rate * 1000, 1001) for rate in (15, 24, 30, 48, 60, 120, 240)),
    *(Fraction(25, 4), Fraction(15, 2), Fraction(25, 3), Fraction(25, 2)),
)
_SNAP = 0.002
_FEWEST_INTERVALS = 3


@dataclass(frozen=True, slots=True)
class Measured:
    fps: float
    error: float
    """Relative."""

    def allows(self, fps: Fraction) -> bool:
        return abs(fps / self.fps - 1) <= self.error


def snap(fps: Fraction | float, tolerance: float = _SNAP) -> Fraction:
    """The nearest standard rate within a relative tolerance, or else a small fraction."""
    rate = float(fps)
    nearest = min(_STANDARD, key=lambda standard: abs(float(standard) - rate))
    if abs(float(nearest) / rate - 1) <= tolerance:
        return nearest
    return Fraction(fps).limit_denominator(1001)


def plausible(*rates: Fraction | None) -> list[Fraction]:
    """Snaps headers' rates, leaving out those that are missing or are only a clock's rate."""
    return [snap(rate) for rate in rates if rate and 1 <= rate <= MAX_FPS]


def intervals(stamps: Sequence[float | None]) -> list[float]:
    """The forward steps between neighbours that both have a timestamp."""
    steps = [b - a for a, b in pairwise(stamps) if a is not None and b is not None]
    return [step for step in steps if step > 0]


def measure(steps: Sequence[float], tick_s: float = 0.0) -> Measured | None:
    """The rate of the usual step; None if there are too few to tell."""
    if len(steps) < _FEWEST_INTERVALS:
        return None
    usual = median_low(steps)
    regular = [step for step in steps if 0.55 * usual < step < 1.6 * usual]
    span = sum(regular)
    # Rounding and jitter do not add up along a run of frames, but each gap starts a new run.
    runs = 1 + len(steps) - len(regular)
    spread = max(regular) - min(regular)
    if all(abs(step - round(step, 3)) < 1e-7 for step in regular):
        spread = max(spread, ROUNDING_S)
    if tick_s < usual / 4:  # A coarser tick is the frame itself, and rounds nothing.
        spread = max(spread, tick_s)
    return Measured(len(regular) / span, runs * spread / span + 1e-4)


def choose(
    steps: Sequence[float], declared: Sequence[Fraction], tick_s: float = 0.0
) -> Fraction | None:
    """The first declared rate that the steps bear out, or else the rate that they show."""
    measured = measure(steps, tick_s)
    if measured is None:
        if declared:
            return declared[0]
        return snap(1 / min(steps)) if steps else None
    for fps in declared:
        if _has_gaps_only(steps, fps):
            return fps
    for share in HEADER_RATE_RATIOS:
        for fps in declared:
            if measured.allows(fps * share):
                return fps * share
    return snap(measured.fps, max(measured.error, _SNAP))


def _has_gaps_only(steps: Sequence[float], fps: Fraction) -> bool:
    """Whether the steps are whole frames at this rate, some single and some not."""
    counts = [round(step * fps) for step in steps]
    whole = all(abs(step - n / fps) <= ROUNDING_S for step, n in zip(steps, counts, strict=True))
    return whole and min(counts) == 1 < max(counts)
