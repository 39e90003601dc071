"""Working out when a viewer would see each frame of a live input, from when the frames arrive.

In a stall, a sender pauses, resumes where it stopped, and stays that much later. The timestamps
show nothing, but the viewer saw the picture freeze. A pause that is followed by a burst is only
jitter, which a receiver's buffer hides.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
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

_MIN_STALL_S = 0.4
"""A frame that is this much later than the one before may follow a stall. Less is jitter."""
_MIN_EXTRA_LATENESS_S = _MIN_STALL_S / 2
"""It must also be this much later than every recent frame. At a constant bit rate each large key
frame is late, but no later than the last one was.
"""
_MIN_WATCHED_S = 0.3
"""How much video is held back after a pause, to see whether the sender catches up."""
_MIN_WATCHED_FRAMES = 4
"""The fewest frames that are held back, so that a low frame rate still gives a usable median."""
_CATCH_UP_SHARE = 0.2
"""A sender that gains more than this many seconds per second of video is catching up."""
_HISTORY_S = 10.0
"""How long lateness is remembered. It should reach back to the last key frame."""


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


class StallDetector:
    """Opens a gap in the frames' times for each stall. `seen_s` must be the arrival time."""

    def __init__(self) -> None:
        self._shift_s = 0.0
        self._recent: deque[tuple[float, float]] = deque()
        """The media time and the lateness of recent frames."""
        self._held: list[Frame] = []

    def add(self, frames: Sequence[Frame], read_late: bool = False) -> list[Frame]:
        """Returns the frames that can be shown. After a pause, a few are held back to judge it.

        With `read_late`, this process was slow to read the frames, so a pause is not the sender's.
        """
        if read_late:
            return self._release([*self._held, *frames])
        ready = []
        for frame in frames:
            if frame.after_break:
                ready += self._release(self._held)
                self._recent.clear()
            if not self._held and not self._follows_pause(frame):
                ready += self._release([frame])
                continue
            self._held.append(frame)
            watched_s = frame.time_s - self._held[0].time_s
            if watched_s >= _MIN_WATCHED_S and len(self._held) >= _MIN_WATCHED_FRAMES:
                self._shift_s += self._stall_s(watched_s)
                ready += self._release(self._held)
        return ready

    def _follows_pause(self, frame: Frame) -> bool:
        if not self._recent or _lateness(frame) - self._recent[-1][1] < _MIN_STALL_S:
            return False
        return _lateness(frame) - max(late_s for _, late_s in self._recent) > _MIN_EXTRA_LATENESS_S

    def _stall_s(self, watched_s: float) -> float:
        """The length of the stall, in whole frame periods, or 0 if the sender is catching up."""
        first, last = self._held[0], self._held[-1]
        if _lateness(first) - _lateness(last) > _CATCH_UP_SHARE * watched_s:
            return 0.0
        before = [late_s for _, late_s in self._recent][-len(self._held) :]
        stall_s = median(map(_lateness, self._held)) - median(before)
        return max(0.0, float(round(stall_s * first.fps) / first.fps))

    def _release(self, frames: list[Frame]) -> list[Frame]:
        self._held = []
        self._recent.extend((frame.time_s, _lateness(frame)) for frame in frames)
        while self._recent and self._recent[0][0] < self._recent[-1][0] - _HISTORY_S:
            self._recent.popleft()
        return [replace(frame, time_s=frame.time_s + self._shift_s) for frame in frames]


def _lateness(frame: Frame) -> float:
    return frame.seen_s - frame.time_s
