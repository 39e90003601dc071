"""Logarithms, exponentials and sums of pairs on vectors, for which LLVM has no fast form."""

import math

from rrvqm.model.kernels.memory import Floats
from rrvqm.model.kernels.simd import (
    LANES,
    Vector,
    bits_to_number,
    evens,
    inline,
    larger,
    load,
    number_to_bits,
    odds,
    rounded,
    smaller,
    store,
)

_LN2 = math.log(2)
_MANTISSA = 2.0**23
_EXPONENT_BIAS = 127
_MAX_POWER = 30.0
"""No real picture comes near this power of e, and with the limit no payload can overflow."""
_MAX_CODE = 32767.0


@inline
def _power_of_two(exponent: Vector) -> Vector:
    return number_to_bits((exponent + _EXPONENT_BIAS) * _MANTISSA)


@inline
def log(x: Vector) -> Vector:
    """The natural logarithm of positive numbers, to about 1e-7."""
    exponent = rounded(bits_to_number(x) * (1 / _MANTISSA) - _EXPONENT_BIAS)
    near_one = x * _power_of_two(0.0 - exponent)
    z = (near_one - 1.0) / (near_one + 1.0)
    z2 = z * z
    return exponent * _LN2 + z * (2.0 + z2 * (2 / 3 + z2 * (2 / 5 + z2 * (2 / 7))))


@inline
def exp(x: Vector) -> Vector:
    """e to the power `x`, to about 1e-6 of the result, and exactly 1 at 0. `x` is clipped first."""
    x = smaller(larger(x, -_MAX_POWER), _MAX_POWER)
    exponent = rounded(x * (1 / _LN2))
    z = x - exponent * _LN2
    series = 1.0 + z * (1.0 + z * (1 / 2 + z * (1 / 6 + z * (1 / 24 + z * (1 / 120 + z / 720)))))
    return series * _power_of_two(exponent)


@inline
def to_code(steps: Vector) -> Vector:
    """The nearest whole number that an int16 holds."""
    return rounded(smaller(larger(steps, -_MAX_CODE), _MAX_CODE))


@inline
def add_pairs(values: Floats, count: int) -> None:
    """Add up `count` values in adjacent pairs, and write the sums from index 0.

    `count` is first rounded up to a multiple of 32.
    """
    for at in range(0, count // 2, LANES):
        first, second = load(values, 2 * at), load(values, 2 * at + LANES)
        store(values, at, evens(first, second) + odds(first, second))
