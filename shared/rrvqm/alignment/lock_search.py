"""What has been tried for a receiver that has no lock, for an operator to read."""

from typing import Literal

from msgspec import Struct

GeometryMethod = Literal["searched", "pinned", "shift_only"]


class LockSearch(Struct, frozen=True):
    """A server stores it, so the names of its fields are stored keys."""

    max_delay_s: float
    max_lead_s: float
    last_delay_s: float | None
    """The delay under the last lock, if there has been one."""
    geometry: GeometryMethod
    """`shift_only` is for an agent that cannot search for a geometry."""
    geometry_failures: int
    """Searches for the geometry since the last one that placed the picture."""
    reason: str
    """The state machine's latest line in the log. Empty before its first."""
