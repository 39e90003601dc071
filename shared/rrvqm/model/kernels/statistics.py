"""Statistics over blocks, for kernels.

Values are float32 and never negative. Arrays are padded to a multiple of 32, and both the padding
and masked blocks hold 0.
"""

import math

import numpy as np

from rrvqm.model.kernels.memory import Floats
from rrvqm.model.kernels.simd import (
    LANES,
    inline,
    larger,
    load,
    minimum,
    shared,
    smaller,
    splat,
    store,
    total,
    where_above,
)

_INFINITY_BITS = 0x7F800000


@inline
def low_tail_size(count: int, share: float) -> int:
    """How many of `count` values lie from the smallest up to the `share` level, inclusive."""
    return math.floor((count - 1) * share + 0.5) + 1


@inline
def high_tail_size(count: int, share: float) -> int:
    """How many of `count` values lie from the `1 - share` level up to the largest, inclusive."""
    return count - math.floor((count - 1) * (1 - share) + 0.5)


@inline
def _from_bits(bits: int) -> float:
    return np.int32(bits).view(np.float32)  # type: ignore[return-value]


@inline
def _count_above(values: Floats, threshold: float) -> float:
    first = second = splat(0.0)
    for at in range(0, len(values), 2 * LANES):
        first = where_above(load(values, at), threshold, first + 1.0, first)
        second = where_above(load(values, at + LANES), threshold, second + 1.0, second)
    return float(total(first + second))


@inline
def _least_above(values: Floats, threshold: float) -> float:
    least = splat(math.inf)
    for at in range(0, len(values), LANES):
        value = load(values, at)
        least = smaller(least, where_above(value, threshold, value, math.inf))
    return float(minimum(least))


@inline
def _nth_largest(values: Floats, rank: int) -> float:
    """The `rank`-th largest value, counting from 1.

    Floats that are not negative sort as their bits do, so the bits can be bisected. That takes at
    most 31 passes with no branch on the data, which is quicker than a quickselect and has no bad
    case.
    """
    low, high = -1, _INFINITY_BITS
    while high - low > 1:
        middle = (low + high) >> 1
        above = _count_above(values, _from_bits(middle))
        if above == rank:
            return _least_above(values, _from_bits(middle))
        low, high = (low, middle) if above < rank else (middle, high)
    return float(_from_bits(high))


@shared
def tail(values: Floats, rank: int) -> tuple[float, float, float]:
    """The `rank`-th largest value, and the sum and the sum of squares of the excesses over it."""
    level = _nth_largest(values, rank)
    excess = squares = splat(0.0)
    for at in range(0, len(values), LANES):
        over = larger(load(values, at) - level, 0.0)
        excess += over
        squares += over * over
    return level, float(total(excess)), float(total(squares))


@inline
def mean(values: Floats, count: int) -> float:
    running = splat(0.0)
    for at in range(0, len(values), LANES):
        running += load(values, at)
    return float(total(running)) / count


@inline
def deviation(values: Floats, mask: Floats, count: int) -> float:
    """The sample standard deviation of the `count` values whose mask is 1.

    It overwrites each value with its squared distance from the mean.
    """
    centre = mean(values, count)
    for at in range(0, len(values), LANES):
        distance = (load(values, at) - centre) * load(mask, at)
        store(values, at, distance * distance)
    return math.sqrt(mean(values, count - 1)) if count > 1 else 0.0


@shared
def noise_of_sum(values: Floats, level: float) -> float:
    """The variance that sampling gives to the sum of the values' excesses over `level`.

    Neighbours in a sample are near each other in the picture. An evenly spread sample captures
    whatever they have in common, so only the differences between them count as noise.
    """
    squares = splat(0.0)
    for at in range(0, len(values) - LANES, LANES):
        step = larger(load(values, at + 1), level) - larger(load(values, at), level)
        squares += step * step
    return float(total(squares)) / 2
