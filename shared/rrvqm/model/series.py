"""Statistics over time, of one value from each slice or frame. An empty series gives 0."""

import math
from collections.abc import Sequence


def mean(series: Sequence[float]) -> float:
    return sum(series) / len(series) if series else 0.0


def level_index(count: int, share: float) -> int:
    """The index of the `share` level among `count` values in rising order. Halves round up."""
    return math.floor((count - 1) * share + 0.5)


def level(series: Sequence[float], share: float) -> float:
    """The value that is `share` of the way up the sorted series, without interpolation."""
    return sorted(series)[level_index(len(series), share)] if series else 0.0


def variance(series: Sequence[float]) -> float:
    """The sample variance, which divides by n - 1."""
    if len(series) < 2:
        return 0.0
    return math.dist(series, [mean(series)] * len(series)) ** 2 / (len(series) - 1)
