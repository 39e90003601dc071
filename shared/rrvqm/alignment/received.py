"""What a destination has lately said of its frames."""

import math

import numpy as np

from rrvqm.errors import WireError
from rrvqm.extraction.track import Track
from rrvqm.geometry import VideoFormat
from rrvqm.wire.messages import Batch, Placement
from rrvqm.wire.payloads import SignatureArray

RECENT_S = 3.0
"""How much video a lock is sought in."""
_MOST_FRAMES = 8192
_DAMAGE_S = 4.0
"""Damage lasts until the next key frame, and its frames then wait to be judged."""


class Received:
    """Nothing here is stored: the batches that are not yet acknowledged rebuild it."""

    def __init__(self) -> None:
        self.track = Track(_MOST_FRAMES)
        """Consecutive frames, with no holes."""
        self.format: VideoFormat | None = None
        self.placement: Placement | None = None
        """Where the latest signatures were taken."""
        self.placed_from = 0
        self.needed_from = 0
        """No slice still to come is made from an earlier frame."""
        self.cut_until = 0
        """The destination has let go of the frames before this one."""
        self.closing = False
        """No more frames are coming, for now or for good."""
        self.damaged = False
        """Its decoder has lately had corrupt packets, so the picture may be anything."""
        self._corrupt: tuple[int, float] | None = None

    @property
    def recent_from(self) -> int:
        times = self.track.signatures["time_s"]
        recent = int(np.searchsorted(times, times[-1] - RECENT_S)) if len(times) else 0
        return self.track.first + recent

    def add(self, batch: Batch, runs: list[SignatureArray]) -> None:
        """`runs` are the batch's signatures. Raises `WireError` if they are out of order."""
        for packed, signatures in zip(batch.signatures, runs, strict=True):
            before = self.track.at(packed.first - 1)
            if before is not None and signatures["time_s"][0] < before["time_s"]:
                raise WireError(f"the timestamp of frame {packed.first} is out of order")
            if packed.first + packed.count < self.track.end:
                raise WireError(f"the signature of frame {packed.first} is out of order")
            if not self.track.first <= packed.first <= self.track.end:
                self.track = Track(_MOST_FRAMES)
            self.track.put(packed.first, signatures)
            if packed.placement != self.placement:
                self.placement, self.placed_from = packed.placement, packed.first
        if batch.stats is not None:
            count, since_s = self._corrupt or (0, -math.inf)
            rose = batch.stats.corrupt_packets > count
            self._corrupt = batch.stats.corrupt_packets, batch.made_s if rose else since_s
        self.damaged = self._corrupt is not None and batch.made_s < self._corrupt[1] + _DAMAGE_S
        self.format = batch.format or self.format
        self.closing = batch.end or batch.silent_since_s is not None
        self.needed_from = batch.cut_until
        ends = (piece.frames[1] + 1 for piece in batch.slices if piece.frames)
        self.cut_until = min(max(self.cut_until, batch.cut_until, *ends), self.track.end)

    def seen_s(self, frame: int) -> float:
        """Of the nearest frame that is kept. There must be one."""
        signatures = self.track.signatures
        return float(
            signatures["seen_s"][min(max(frame - self.track.first, 0), len(signatures) - 1)]
        )
