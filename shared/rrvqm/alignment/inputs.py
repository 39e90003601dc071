"""Everything that the estimators read about one receiver and its source."""

from dataclasses import dataclass

import numpy as np

from rrvqm.alignment.matching import VideoPair
from rrvqm.alignment.received import ReceivedFrames
from rrvqm.alignment.reference import Reference
from rrvqm.detection.mismatch import cannot_score
from rrvqm.extraction.scan import Scan, scan_of
from rrvqm.wire.messages import Pins
from rrvqm.wire.payloads import Floats

_CLOCK_ERROR_S = 0.5
"""The range of delays is widened by this much, since the agents' clock offsets are estimates."""
_UNDECIDED_S = 8.0
"""The frames that a search for the delay rests on reach back no further than this."""
_SPEED_UP_RATIOS, _RATIO_SLACK = (25 / 24, 24 / 25), 0.002
"""Film is played at 25 fps, and the reverse, by showing each frame once. The slack admits
23.976."""

Rate = tuple[int, int]
"""As in `FrameMapping`: the source's frames in a second of the receiver's timestamps."""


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
    """1 for each thumbnail cell that shows picture, and 0 for each under a border or an overlay."""
    rate: Rate
    registers: bool = False
    """The receiver's agent can search for geometry, and undo it and a change of scan."""

    @property
    def fps(self) -> float:
        """The source's frame rate, unless the receiver plays it faster or slower."""
        return self.rate[0] / self.rate[1]

    @property
    def possible_rates(self) -> list[Rate]:
        """The source's rate, and any other at which the receiver may be playing its frames."""
        video, own = self.reference.spec.format, self.received.format
        played = (own.fps / repeats for repeats in (1, 2)) if own else ()
        return [video.rate] + [
            fps.as_integer_ratio()
            for fps in played
            if any(abs(fps / video.fps - ratio) < _RATIO_SLACK for ratio in _SPEED_UP_RATIOS)
        ]

    @property
    def unscorable_reason(self) -> str | None:
        """Why the receiver's format rules out any score, if it does."""
        if self.registers:
            return None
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
        received, source = self.received, self.reference.track
        weave = received.placement is not None and received.placement.weave
        signatures = received.track.between(first, end)
        video, own = self.reference.spec.format, received.format
        split = self.registers and own is not None and scan_of(video, own) is Scan.SPLIT
        return VideoPair(signatures, source, self.fps, self.weights, received.damaged, weave, split)

    def plausible_anchors(self, signature: np.void, delay_s: float | None = None) -> range:
        """The anchors that the clocks and the range of delays allow for one received frame.

        If the source's agent has dropped what the recent frames show at their last `delay_s`, only
        that delay is allowed. They would otherwise be matched with any repeat of their content.
        """
        time_s, seen_s = float(signature["time_s"]), float(signature["seen_s"])
        earliest_s, latest_s = seen_s - self.delays.behind_s, seen_s + self.delays.ahead_s
        if delay_s is not None:
            shown_s = seen_s - delay_s
            if self.reference.has_dropped(shown_s - _UNDECIDED_S, shown_s):
                earliest_s = latest_s = shown_s
        earliest_s, latest_s = earliest_s - _CLOCK_ERROR_S, latest_s + _CLOCK_ERROR_S
        return self.reference.anchors_between(time_s, earliest_s, latest_s, self.fps)
