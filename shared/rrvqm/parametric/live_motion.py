"""The running measure of a live source's motion, from one pair of frames in each slice."""

from collections import deque
from statistics import fmean

from rrvqm.extraction.slicer import SliceFrames
from rrvqm.parametric.motion import can_match, sampled_sad

_WINDOW_SLICES = 40
"""The mean covers this many slices, about 8 s, as does the live bit rate that it is used with."""


class LiveMotion:
    def __init__(self) -> None:
        self._sads: deque[float] = deque(maxlen=_WINDOW_SLICES)

    @property
    def sad(self) -> float | None:
        """The mean SAD per pixel of the recent slices, or None if none could be measured."""
        return fmean(self._sads) if self._sads else None

    def add(self, frames: SliceFrames) -> None:
        # Each slice uses another pair. With a fixed pair, video in which every frame is shown
        # twice could read as still, or as twice as fast.
        place = frames.index % len(frames.pictures)
        before, after = (frames.previous, *frames.pictures)[place : place + 2]
        assert after is not None
        if before is not None and can_match(before, after):
            self._sads.append(sampled_sad(before, after, frames.index))
