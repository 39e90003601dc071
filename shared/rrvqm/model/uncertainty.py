"""Pooling over time of values that carry sampling noise, as those of `compact` do.

Noise does not bias the mean of a series, but it widens the series, which lowers its 10% level and
raises its deviation. Each function here takes the values and the variance of each one's noise, and
corrects its statistic for that noise.
"""

import math
import operator
from collections.abc import Sequence

from rrvqm.model import series

Estimate = tuple[float, float]
"""A statistic, and the variance of its error."""

_DEVIATIONS_TO_LEVEL = 1.28
"""The 10% level of a normal distribution lies this many standard deviations below its median."""


def mean(values: Sequence[float], noise: Sequence[float]) -> Estimate:
    return series.mean(values), sum(noise) / len(values) ** 2


def level(values: Sequence[float], noise: Sequence[float], share: float) -> Estimate:
    """The `share` level, moved back towards the median. The correction assumes a share of 10%."""
    if not values:
        return 0.0, 0.0
    ranked = sorted(values)
    found, median = ranked[series.level_index(len(ranked), share)], ranked[len(ranked) // 2]
    # Noise differs greatly between clean and damaged slices. So it is taken as the median over the
    # lowest quarter of the values, which are those near the level.
    quarter = len(ranked) // 4
    limit = ranked[quarter]
    lowest = sorted([pair for pair in zip(values, noise, strict=True) if pair[0] <= limit])
    near = series.level([variance for _, variance in lowest[: quarter + 1]], 0.5)
    # Only half the noise is undone, as too much would do more harm than too little.
    widening = _DEVIATIONS_TO_LEVEL**2 * near / 2
    corrected = median - math.sqrt(max((median - found) ** 2 - widening, 0.0))
    return corrected, near / math.sqrt(len(values)) + (corrected - found) ** 2


def deviation(values: Sequence[float], noise: Sequence[float], skipped: float) -> Estimate:
    """The standard deviation, without the part that is due to noise.

    `values` are in order of time. `skipped` is the share of all frames that were not sampled.
    """
    if len(values) < 2:
        return 0.0, 0.0
    centre = series.mean(values)
    squares = [(value - centre) * (value - centre) for value in values]
    # Noise shows in the steps from one frame to the next, so they limit how much is subtracted.
    steps = math.dist(values[1:], values[:-1]) ** 2 / (2 * (len(values) - 1))
    variance = max(sum(squares) / (len(values) - 1) - min(series.mean(noise), steps), 0.0)

    # That variance has two sources of error: the noise, and the frames that were not sampled.
    from_noise = 4 * sum(map(operator.mul, squares, noise))
    from_gaps = skipped * math.dist(squares[1:], squares[:-1]) ** 2 / 6
    margin = 2 * math.sqrt(from_noise + from_gaps) / len(values)
    found = math.sqrt(variance)
    above = math.sqrt(variance + margin) - found
    below = found - math.sqrt(max(variance - margin, 0.0))
    return found, ((above + below) / 4) ** 2
