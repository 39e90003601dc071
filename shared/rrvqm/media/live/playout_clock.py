"""Working out when a viewer would see each frame of a live input, from when the frames arrive."""

from collections import deque
from collections.abc import Sequence
from statistics import median

from rrvqm.picture import Frame

_WINDOW_S = 3.0
"""Lateness is smoothed over this long. Longer hides more jitter, but follows a change later."""
_MIN_WINDOW_FRAMES = 8
"""The median of fewer frames is too noisy to move the clock."""
_MAX_FRAMES_AT_ONCE = 2
"""More frames than this at once were held back here, so their arrival times are not used."""
_MAX_LIVE_GAIN_SHARE = 0.05
"""An input is not live if its lateness falls by more than this share of the window between the
window's two halves. Clock drift is far slower.
"""
_MAX_CATCH_UP_SHARE = 0.5
"""While the clock catches up, it shortens each frame period by at most this share."""
_MAX_SEGMENTS_AHEAD = 5
"""HLS starts with three segments buffered. More than this means that the sender's clock is fast."""
_DRIFT_CORRECTION_SHARE = 0.001
"""Each frame period is then shortened by this share, which outruns the drift of a real clock."""
_MIN_SPACING_S = 1e-4
"""The least time between two frames, which keeps due times strictly rising."""


class PlayoutClock:
    """Makes each frame due at its media time plus an offset.

    A frame's lateness is its arrival time less its media time. The offset is the median lateness of
    recent frames, so a lasting change moves it, while jitter and bursts do not.

    If `segment_s` is set, the input is played as an HLS player does: at a steady pace, and later
    only after the buffer has run empty.
    """

    def __init__(self) -> None:
        self.segment_s: float | None = None
        self._offset: float | None = None
        self._lateness: deque[tuple[float, float]] = deque()
        self._time_s = 0.0
        self._due_s = -float("inf")

    def schedule(self, frames: Sequence[Frame], read_late: bool = False) -> list[float]:
        """Returns strictly rising due times for frames whose `seen_s` is their arrival time.

        Set `read_late` if this process may have been slow to read the frames. They then do not move
        the clock.
        """
        due = []
        for frame in frames:
            if self._offset is None or not read_late:
                self._offset = self._offset_for(frame, frames)
            self._time_s = frame.time_s
            self._due_s = max(frame.time_s + self._offset, self._due_s + _MIN_SPACING_S)
            due.append(self._due_s)
        return due

    def late_s(self, frame: Frame) -> float:
        """How long after it is due a frame has arrived."""
        return 0.0 if self._offset is None else frame.seen_s - frame.time_s - self._offset

    def _offset_for(self, frame: Frame, frames: Sequence[Frame]) -> float:
        if self._offset is None or frame.after_break:
            self._lateness.clear()
            # The first frames were delayed by the probe, so the newest one sets the offset. HLS
            # instead plays from its first frame, and keeps the rest as its buffer.
            playing = frames[-1] if self.segment_s is None else frame
            return frames[-1].seen_s - playing.time_s
        if self.segment_s is not None:
            return self._buffered(frame, self._offset, self.segment_s)
        return (
            self._smoothed(frame, self._offset)
            if len(frames) <= _MAX_FRAMES_AT_ONCE
            else self._offset
        )

    def _buffered(self, frame: Frame, offset: float, segment_s: float) -> float:
        lateness = frame.seen_s - frame.time_s
        if offset - lateness > _MAX_SEGMENTS_AHEAD * segment_s:
            return offset - _DRIFT_CORRECTION_SHARE / frame.fps
        return max(offset, lateness)

    def _smoothed(self, frame: Frame, offset: float) -> float:
        self._lateness.append((frame.time_s, frame.seen_s - frame.time_s))
        while self._lateness[0][0] < frame.time_s - _WINDOW_S:
            self._lateness.popleft()
        if len(self._lateness) < _MIN_WINDOW_FRAMES:
            return offset
        values = [lateness for _, lateness in self._lateness]
        usual = median(values)
        if usual >= offset:
            return usual
        half = len(values) // 2
        gained_s = median(values[:half]) - median(values[half:])
        if gained_s > _MAX_LIVE_GAIN_SHARE * (frame.time_s - self._lateness[0][0]):
            return offset  # It comes faster than it plays, as a file through a pipe does.
        return max(
            usual,
            offset - _MAX_CATCH_UP_SHARE * min(frame.time_s - self._time_s, 1 / float(frame.fps)),
        )
