"""Detecting stalls, in which a sender pauses, resumes where it stopped, and stays that much later.

The timestamps show nothing, but the viewer saw the picture freeze. A pause that is followed by a
burst is only jitter, which a receiver's buffer hides.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from statistics import median

from rrvqm.picture import Frame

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
