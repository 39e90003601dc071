"""What both ends must agree on for their features to be comparable."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from rrvqm.geometry import VideoFormat

Profile = Literal["exact", "full", "compact"]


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
    than its `--budget`; see `limits.without_reserve`."""
