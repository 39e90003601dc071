"""When a viewer would see each frame of a live input, given when its frames arrive."""

from collections import deque
from collections.abc import Sequence
from statistics import median

from rrvqm.picture import Frame

_WINDOW_S = 3.0
_FEWEST_FRAMES = 8
_CATCH_UP = 0.5
"""While it catches up, the clock shortens each frame by at most this share."""
_MAX_SEGMENTS_AHEAD = 5
_DRIFT = 0.001


class PlayoutClock:
    """A play-out clock: a frame is due at its media time plus an offset.

    The offset is the median lateness of recent arrivals, so neither jitter nor a burst moves it
    but a lasting change does. Input that comes in segments of `segment_s` is played as a player
    does it: straight through, and later only after running dry.
    """

    def __init__(self) -> None:
        self.segment_s: float | None = None
        self._offset: float | None = None
        self._lateness: deque[tuple[float, float]] = deque()
        self._time_s = 0.0
        self._due_s = -float("inf")

    def schedule(self, frames: Sequence[Frame], read_late: bool = False) -> list[float]:
        """Due times, strictly rising, for frames whose `seen_s` is their arrival.

        Frames are `read_late` if we may have been late to read them. They do not move the clock.
        """
        due = []
        for frame in frames:
            if self._offset is None or not read_late:
                self._offset = self._offset_for(frame, frames)
            self._time_s = frame.time_s
            self._due_s = max(frame.time_s + self._offset, self._due_s + 1e-4)
            due.append(self._due_s)
        return due

    def _offset_for(self, frame: Frame, frames: Sequence[Frame]) -> float:
        if self._offset is None or frame.after_break:
            self._lateness.clear()
            # A stream's first frames have waited for the probe, and its last are on time.
            playing = frames[-1] if self.segment_s is None else frame
            return frames[-1].seen_s - playing.time_s
        if self.segment_s is not None:
            return self._buffered(frame, self._offset, self.segment_s)
        return self._smoothed(frame, self._offset) if len(frames) <= 2 else self._offset

    def _buffered(self, frame: Frame, offset: float, segment_s: float) -> float:
        lateness = frame.seen_s - frame.time_s
        if offset - lateness > _MAX_SEGMENTS_AHEAD * segment_s:
            return offset - _DRIFT / frame.fps  # The sender's clock is faster than ours.
        return max(offset, lateness)

    def _smoothed(self, frame: Frame, offset: float) -> float:
        self._lateness.append((frame.time_s, frame.seen_s - frame.time_s))
        while self._lateness[0][0] < frame.time_s - _WINDOW_S:
            self._lateness.popleft()
        if len(self._lateness) < _FEWEST_FRAMES:
            return offset
        values = [lateness for _, lateness in self._lateness]
        usual = median(values)
        if usual >= offset:
            return usual
        half = len(values) // 2
        gained_s = median(values[:half]) - median(values[half:])
        if gained_s > 0.05 * (frame.time_s - self._lateness[0][0]):
            return offset  # It comes faster than it plays, as a file through a pipe does.
        return max(
            usual, offset - _CATCH_UP * min(frame.time_s - self._time_s, 1 / float(frame.fps))
        )
