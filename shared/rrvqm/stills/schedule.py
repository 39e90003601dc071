"""Which source frames have stills. Every agent and session works this out alike.

A still shows the first frame of a slice. Stills are numbered from 0, about one a second. All
receivers ask for the same frames, so a source sends no more for a thousand receivers than for one.
"""

from dataclasses import dataclass
from typing import TypeVar

from rrvqm.defaults import DEFAULT_MAX_DELAY_S
from rrvqm.geometry import VideoFormat
from rrvqm.model.grid import slice_frames

_Frame = TypeVar("_Frame")
_Value = TypeVar("_Value")

STEADY_EVERY = 10
"""One still in this many is sent unasked."""
PAIRED_EVERY = 2
"""Sessions ask only for one still in this many. So all of a source's receivers ask for the same
ones, at a rate that its budget can carry. Only these frames have large stills."""
KEEP_STILLS_S = round(DEFAULT_MAX_DELAY_S) + 30
"""An agent keeps its stills for the longest delay, and for the time that a session takes to ask."""


@dataclass(frozen=True, slots=True)
class StillSchedule:
    slice_frames: int
    period: int
    """The frames from one still to the next."""

    @classmethod
    def of(cls, video: VideoFormat) -> "StillSchedule":
        length = slice_frames(video.fps)
        return cls(length, length * max(round(video.fps / length), 1))

    def frame_of(self, slice_index: int) -> int | None:
        """The frame of that slice's still, if it has one.

        The first is a period in, since the very start of a video is often black or cut off.
        """
        frame = slice_index * self.slice_frames
        return frame if frame > 0 and frame % self.period == 0 else None

    def is_steady(self, frame: int) -> bool:
        return (frame - self.period) % (STEADY_EVERY * self.period) == 0

    def is_paired(self, frame: int) -> bool:
        return (frame - self.period) % (PAIRED_EVERY * self.period) == 0


def keep_latest(kept: dict[_Frame, _Value], frame: _Frame, value: _Value, limit: int) -> None:
    """Adds an entry as the newest, and drops the oldest if there are then more than `limit`."""
    kept.pop(frame, None)
    kept[frame] = value
    if len(kept) > limit:
        del kept[next(iter(kept))]
