"""What both ends must agree on for their features to be comparable."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from rrvqm.geometry import VideoFormat

Profile = Literal["exact", "full", "compact"]


class FeatureSpec(Struct, frozen=True):
    """Fixed for the length of a source's run."""

    format: VideoFormat
    profile: Profile = "full"
    seed: Annotated[int, Meta(ge=0, lt=1 << 32)] = 0
    """With the slice number, chooses the blocks of a `compact` slice."""
    budget_bps: Annotated[int, Meta(ge=1, le=1_000_000_000)] = 500_000
    """All that a `compact` agent may send, calibration included."""
