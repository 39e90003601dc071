"""What both ends must agree on for their features to be comparable.

That includes the part of an agent's bit rate that is set aside for everything but features. The
`compact` profile spends the rest on samples, so these numbers decide the size of its slices.
"""

import math
from fractions import Fraction
from typing import Annotated

from msgspec import Meta, Struct

from rrvqm.geometry import VideoFormat
from rrvqm.schema import Profile

_PER_FRAME_BITS = 1100
"""The allowance for one packed signature."""
_PER_SECOND_BITS = 23_000
"""The allowance for what does not grow with the frame rate: probes, findings and message fields."""
_UNRESERVED_BPS, _RESERVED_SHARE = 100_000, 0.08
"""Features keep this much whole, since a small budget has no samples to spare. This share of the
rest is reserved, which is 28 kb/s of the default budget at 25 fps."""


class FeatureSpec(Struct, frozen=True):
    """The video format and the profile in which features are taken.

    The source chooses them, and they are fixed for the length of its run.
    """

    format: VideoFormat
    profile: Profile = "full"
    seed: Annotated[int, Meta(ge=0, lt=1 << 32)] = 0
    """Together with a slice's number, this chooses the blocks that a `compact` slice samples."""
    budget_bps: Annotated[int, Meta(ge=1, le=1_000_000_000)] = 500_000
    """What a `compact` agent's features and calibration may take, in bit/s. A source names less
    than its `--budget`; see `without_reserve`."""


def calibration_bps(fps: Fraction | float) -> int:
    """The most, in bit/s, that a locked agent sends besides its features."""
    return round(_PER_FRAME_BITS * fps + _PER_SECOND_BITS)


def without_reserve(budget_bps: int, fps: Fraction) -> int:
    """What a source names as its `FeatureSpec.budget_bps`, when its agents may send `budget_bps`.

    The rest is a reserve for stills, and for receivers that have a geometry or a higher frame rate.
    It is taken here and not in `calibration_bps`, because that is part of the protocol.
    """
    return budget_bps - math.ceil(_RESERVED_SHARE * _ample_bps(budget_bps, fps))


def reserve_bps(named_bps: int, fps: Fraction) -> int:
    """The reserve that lies beyond a budget that `without_reserve` returned."""
    return math.floor(_ample_bps(named_bps, fps) * _RESERVED_SHARE / (1 - _RESERVED_SHARE))


def _ample_bps(budget_bps: int, fps: Fraction) -> int:
    return max(budget_bps - calibration_bps(fps) - _UNRESERVED_BPS, 0)
