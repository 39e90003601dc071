"""The part of an agent's bit rate that is set aside for everything but features.

The `compact` profile spends the rest of its budget on samples. So these numbers decide the size of
a `compact` slice, and both ends must have the same ones.
"""

import math
from fractions import Fraction

_PER_FRAME_BITS = 1100
"""The allowance for one packed signature."""
_PER_SECOND_BITS = 23_000
"""The allowance for what does not grow with the frame rate: probes, findings and message fields."""
_UNRESERVED_BPS, _RESERVED_SHARE = 100_000, 0.08
"""Features keep this much whole, since a small budget has no samples to spare. This share of the
rest is reserved, which is 28 kb/s of the default budget at 25 fps."""


def calibration_bps(fps: Fraction | float) -> int:
    """The most, in bit/s, that a locked agent sends besides its features."""
    return round(_PER_FRAME_BITS * fps + _PER_SECOND_BITS)


def without_reserve(budget_bps: int, fps: Fraction) -> int:
    """What a source names as its `FeatureSpec.budget_bps`, when its agents may send `budget_bps`.

    The rest is a reserve for stills, and for receivers that have a geometry or a higher frame rate.
    It is taken here and not in `calibration_bps`, so that every release cuts the same slices.
    """
    return budget_bps - math.ceil(_RESERVED_SHARE * _ample_bps(budget_bps, fps))


def reserve_bps(named_bps: int, fps: Fraction) -> int:
    """The reserve that lies beyond a budget that `without_reserve` returned."""
    return math.floor(_ample_bps(named_bps, fps) * _RESERVED_SHARE / (1 - _RESERVED_SHARE))


def _ample_bps(budget_bps: int, fps: Fraction) -> int:
    return max(budget_bps - calibration_bps(fps) - _UNRESERVED_BPS, 0)
