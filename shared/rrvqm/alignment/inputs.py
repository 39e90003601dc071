"""Everything that the estimators read about one receiver and its source."""

from dataclasses import dataclass

import numpy as np

from rrvqm.alignment.matching import VideoPair
from rrvqm.alignment.received import ReceivedFrames
from rrvqm.alignment.reference import Reference
from rrvqm.detection.mismatch import cannot_score
from rrvqm.wire.messages import Pins
from rrvqm.wire.payloads import Floats

_CLOCK_ERROR_S = 0.5
"""The range of delays is widened by this much, since the agents' clock offsets are estimates."""


@dataclass(frozen=True, slots=True)
class DelayRange:
    """How far a receiver may be behind its source, and how far ahead."""

    behind_s: float
    ahead_s: float


@dataclass(frozen=True, slots=True)
class Inputs:
    reference: Reference
    received: ReceivedFrames
    delays: DelayRange
    pins: Pins
    weights: Floats
    """1 for each thumbnail cell that shows picture, and 0 for each under a black border."""

    @property
    def unscorable_reason(self) -> str | None:
        """Why the receiver's format rules out any score, if it does."""
        return cannot_score(self.reference.spec.format, self.received.format)

    def is_past_source(self, delay_s: float | None) -> bool:
        """True if the source's video has stopped, and the receiver has shown the last of it."""
        if not (self.reference.silent or self.reference.ended):
            return False
        signatures = self.received.track.signatures
        if not len(signatures):
            return True
        return bool(signatures["seen_s"][-1] - (delay_s or 0.0) > self.reference.seen_until_s)

    def pair(self, first: int, end: int) -> VideoPair:
        """The receiver's frames from `first` up to `end`, ready to be matched."""
        signatures, source = self.received.track.between(first, end), self.reference
        return VideoPair(signatures, source.track, source.fps, self.weights, self.received.damaged)

    def plausible_anchors(self, signature: np.void) -> range:
        """The anchors that the clocks and the range of delays allow for one received frame."""
        time_s, seen_s = float(signature["time_s"]), float(signature["seen_s"])
        earliest_s = seen_s - self.delays.behind_s - _CLOCK_ERROR_S
        latest_s = seen_s + self.delays.ahead_s + _CLOCK_ERROR_S
        return self.reference.anchors_between(time_s, earliest_s, latest_s)
