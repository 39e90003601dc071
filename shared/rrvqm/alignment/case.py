"""One receiver against one run of its source: all that seeking and following work on."""

from dataclasses import dataclass, field

import numpy as np

from rrvqm.alignment.matching import Pair
from rrvqm.alignment.received import Received
from rrvqm.alignment.reference import Reference
from rrvqm.alignment.state import AlignmentState, cannot_score
from rrvqm.detection.event_log import EventLog
from rrvqm.extraction.mapping import slot_of
from rrvqm.extraction.signature import cells_inside
from rrvqm.geometry import Region
from rrvqm.wire.messages import FrameMapping, Pins, Placement
from rrvqm.wire.payloads import CELLS, Floats

UNMATCHED_S = 5.0
"""How long frames may find nothing in the source before that is a fault."""
_CLOCK_ERROR_S = 0.5


@dataclass(frozen=True, slots=True)
class DelayRange:
    behind_s: float
    ahead_s: float


@dataclass(slots=True)
class Case:
    reference: Reference
    delays: DelayRange
    pins: Pins
    belief: AlignmentState
    event_log: EventLog
    received: Received = field(default_factory=Received)
    mappings: list[FrameMapping] = field(default_factory=list)
    """The lock's cut, and those expected after it."""
    _weights: Floats = field(default_factory=lambda: np.ones(CELLS, np.float32))
    _shown: Region | None = None

    @property
    def placement(self) -> Placement:
        return self.belief.placement(self.pins)

    @property
    def is_placed(self) -> bool:
        """Whether the signatures are taken where the picture is now believed to be."""
        return self.received.placement == self.placement

    @property
    def obstacle(self) -> str | None:
        return cannot_score(self.reference.spec.format, self.received.format)

    @property
    def is_past_source(self) -> bool:
        """Whether the source's video has stopped, and the receiver has shown the last of it."""
        if not (self.reference.silent or self.reference.ended):
            return False
        ours = self.received.track.signatures
        if not len(ours):
            return True
        return bool(ours["seen_s"][-1] - (self.belief.delay_s or 0.0) > self.reference.seen_until_s)

    def pair(self, first: int, end: int) -> Pair:
        signatures = self.received.track.between(first, end)
        source = self.reference
        return Pair(signatures, source.track, source.fps, self._weights, self.received.damaged)

    def plausible_anchors(self, signature: np.void) -> range:
        """By the clocks, for one of the receiver's frames."""
        time_s, seen_s = float(signature["time_s"]), float(signature["seen_s"])
        earliest_s = seen_s - self.delays.behind_s - _CLOCK_ERROR_S
        latest_s = seen_s + self.delays.ahead_s + _CLOCK_ERROR_S
        return self.reference.anchors_between(time_s, earliest_s, latest_s)

    def note_borders(self, borders: Region, time_s: float) -> None:
        video, region = self.reference.spec.format, self.belief.region
        source = (
            self.reference.borders_near(slot_of(time_s, self.mappings[-1]))
            if self.mappings
            else None
        )
        region.observe(borders, source, time_s)
        if (shown := region.shown(video, self.placement)) != self._shown:
            self._shown, self._weights = shown, cells_inside(video.width, video.height, shown)

    def unlock(self) -> None:
        self.belief.lock, self.belief.unsteady, self.mappings = None, True, []
        self.belief.pictures.interrupt(self.event_log)

    def pass_over(self, end: int) -> None:
        """Moves the frontier over frames that cannot be set beside the source's."""
        belief = self.belief
        if end > belief.frontier:
            if belief.unmatched_since_s is None and belief.frontier >= self.received.track.first:
                belief.unmatched_since_s = self.received.seen_s(belief.frontier)
            belief.pictures.interrupt(self.event_log)
            belief.frontier = end
