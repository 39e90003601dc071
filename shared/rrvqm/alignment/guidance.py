"""Works out what a destination has yet to be told."""

import math

from msgspec.structs import replace

from rrvqm.wire.messages import (
    MAX_MAPPINGS,
    FrameMapping,
    GeometrySearch,
    Guidance,
    Placement,
    Search,
)

_IGNORED_LEAD_S = 0.1
"""A destination's usual hold covers this much lead over the source."""
_LEAD_STEP_S = 0.25
"""The lead is rounded up to a multiple of this, so that jitter does not send a new message."""
_MAX_EXTRA_HOLD_S = 2.0
"""The longest extra hold, since a destination keeps whole pictures for that long."""


class GuidanceWriter:
    """Remembers what was last sent, and sends the mappings again only when they change."""

    def __init__(self, source_run: str) -> None:
        self._source_run = source_run
        self._sent: tuple[tuple[FrameMapping, ...], Placement, float] | None = None
        self._revision = 0

    def next(
        self,
        mappings: tuple[FrameMapping, ...],
        placement: Placement,
        ahead_s: float,
        searches: tuple[Search, ...],
        geometry: GeometrySearch | None = None,
    ) -> Guidance | None:
        """`ahead_s` is how far the receiver leads the source. None if there is nothing new."""
        steps = math.ceil(max(ahead_s - _IGNORED_LEAD_S, 0) / _LEAD_STEP_S)
        lead_s = min(steps * _LEAD_STEP_S, _MAX_EXTRA_HOLD_S)
        if self._sent == (mappings, placement, lead_s):
            asked = Guidance(self._source_run, searches=searches, geometry=geometry)
            return asked if searches or geometry else None
        self._sent, self._revision = (mappings, placement, lead_s), self._revision + 1
        numbered = tuple(replace(each, id=self._revision) for each in mappings[:MAX_MAPPINGS])
        return Guidance(self._source_run, numbered, placement, searches, lead_s, geometry)
