"""What a destination has lately reported about its frames."""

import math
from bisect import bisect_left

from rrvqm.errors import WireError
from rrvqm.extraction.track import SignatureTrack
from rrvqm.geometry import VideoFormat
from rrvqm.wire.messages import Batch, Placement
from rrvqm.wire.payloads import SignatureArray

RECENT_S = 3.0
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
        """The destination no longer holds the frames before this one, so cannot cut them anew."""
        self.stopped = False
        """No more frames are coming, because the signal is lost or the agent is ending."""
        self.damaged = False
        """The decoder has lately had corrupt packets, so the picture may show anything."""
        self._corrupt_packets, self._corrupt_s = 0, -math.inf

    @property
    def recent_from(self) -> int:
        """The first frame of the last `RECENT_S`."""
        times = self.track.signatures["time_s"]
        recent = bisect_left(times, times.item(-1) - RECENT_S) if len(times) else 0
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
