"""The part of an agent's bit rate that is set aside for everything but features.

The `compact` profile spends the rest of its budget on samples. So these numbers decide the size of
a `compact` slice, and both ends must have the same ones.
"""

from fractions import Fraction

_PER_FRAME_BITS = 1100
"""The allowance for one packed signature."""
_PER_SECOND_BITS = 23_000
"""The allowance for what does not grow with the frame rate: probes, findings and message fields."""


def calibration_bps(fps: Fraction | float) -> int:
    """The most, in bit/s, that a locked agent sends besides its features."""
    return round(_PER_FRAME_BITS * fps + _PER_SECOND_BITS)
