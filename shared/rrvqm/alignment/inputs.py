"""Everything that the estimators read about one receiver and its source."""

import math
from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from rrvqm.alignment.matching import VideoPair
from rrvqm.alignment.reference import Reference
from rrvqm.errors import WireError
from rrvqm.extraction.formats import Scan, scan_of
from rrvqm.extraction.signature import SignatureTrack
from rrvqm.geometry import VideoFormat
from rrvqm.wire.messages import Batch, Pins, Placement
from rrvqm.wire.packing import Floats, SignatureArray

_RECENT_S = 3.0
"""A lock is looked for in this much of the latest video, which an unlocked destination holds."""
_MAX_FRAMES = 8192
"""A bound on memory. It is over half a minute at the highest frame rate."""
_DAMAGE_S = 4.0
"""How long a corrupt packet may affect the frames that are being decided. The damage lasts until
the next key frame, and those frames then wait their turn."""


class ReceivedFrames:
    """Nothing here is stored: after a restart, the batches that are sent again rebuild it."""

    def __init__(self) -> None:
        self.track = SignatureTrack(_MAX_FRAMES)
        """The signatures of consecutive frames, with no holes."""
        self.format: VideoFormat | None = None
        self.placement: Placement | None = None
        """The placement under which the latest signatures were taken."""
        self.placed_from = 0
        """The first frame whose signature was taken under that placement."""
        self.needed_from = 0
        """No slice that is still to come is made from an earlier frame than this."""
        self.released_until = 0
        """The destination has let go of the frames before this one, so cannot cut them anew."""
        self.stopped = False
        """No more frames are coming, because the signal is lost or the agent is ending."""
        self.damaged = False
        """The decoder has lately had corrupt packets, so the picture may show anything."""
        self._corrupt_packets, self._corrupt_s = 0, -math.inf

    @property
    def recent_from(self) -> int:
        """The first frame of the last `_RECENT_S`."""
        times = self.track.signatures["time_s"]
        recent = bisect_left(times, times.item(-1) - _RECENT_S) if len(times) else 0
        return self.track.first + recent

    @property
    def decidable_until(self) -> int:
        """The end of the frames for which a change of mapping would come too late."""
        return self.track.end if self.stopped else self.released_until

    def is_placed_at(self, placement: Placement) -> bool:
        """Whether the latest signatures were taken there, or as good as."""
        return self.placement is not None and self.placement.resembles(placement)

    def add(self, batch: Batch, runs: list[SignatureArray]) -> None:
        """`runs` are the batch's signatures. Raises `WireError` if they are out of order."""
        for packed, signatures in zip(batch.signatures, runs, strict=True):
            before = self.track.between(packed.first - 1, packed.first)
            if len(before) and signatures["time_s"].item(0) < before["time_s"].item():
                raise WireError(f"the timestamp of frame {packed.first} is out of order")
            if packed.first + packed.count < self.track.end:
                raise WireError(f"the signature of frame {packed.first} is out of order")
            if not self.track.first <= packed.first <= self.track.end:
                self.track = SignatureTrack(_MAX_FRAMES)
            self.track.put(packed.first, signatures)
            if not self.is_placed_at(packed.placement):
                self.placed_from = packed.first
            self.placement = packed.placement
        if batch.stats is not None:
            if batch.stats.corrupt_packets > self._corrupt_packets:
                self._corrupt_s = batch.made_s
            self._corrupt_packets = batch.stats.corrupt_packets
        self.damaged = batch.made_s < self._corrupt_s + _DAMAGE_S
        self.format = batch.format or self.format
        self.stopped = batch.end or batch.silent_since_s is not None
        self.needed_from = batch.cut_until
        ends = [piece.frames[1] + 1 for piece in batch.slices if piece.frames]
        self.released_until = min(max(self.released_until, batch.cut_until, *ends), self.track.end)

    def forget_before(self, frame: int) -> None:
        """Drops older signatures, but keeps the recent ones and the one just before `frame`."""
        self.track.drop_before(min(frame - 1, self.recent_from, self.track.end))

    def seen_s(self, frame: int) -> float:
        """When that frame arrived, or the nearest that is kept. At least one must be kept."""
        signatures = self.track.signatures
        row = min(max(frame - self.track.first, 0), len(signatures) - 1)
        return float(signatures["seen_s"][row])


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
        split = own is not None and scan_of(video, own) is Scan.SPLIT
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
