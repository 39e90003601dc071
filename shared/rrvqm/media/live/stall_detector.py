"""Finds stalls: a sender that pauses, then goes on where it stopped and stays that much later.

Its timestamps show nothing, but the viewer saw the picture freeze. A pause that a burst makes up
for is only jitter, which a receiver's buffer hides.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from statistics import median

from rrvqm.picture import Frame

_SHORTEST_S = 0.4
_WATCH_S = 0.3
_FEWEST_WATCHED = 4
_CATCHING_UP = 0.2
"""Seconds gained for each second played, above which the sender is making the pause up."""
_MEMORY_S = 10.0


class StallDetector:
    """Opens a gap in the frames' times for each stall. `seen_s` must be their arrival."""

    def __init__(self) -> None:
        self._shift_s = 0.0
        self._recent: deque[tuple[float, float]] = deque()
        """The time and lateness of recent frames, without their pictures."""
        self._held: list[Frame] = []

    def add(self, frames: Sequence[Frame]) -> list[Frame]:
        """The frames that may be shown. After a pause a few wait, until it is clear what it was."""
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
            if watched_s >= _WATCH_S and len(self._held) >= _FEWEST_WATCHED:
                self._shift_s += self._stall_s(watched_s)
                ready += self._release(self._held)
        return ready

    def _follows_pause(self, frame: Frame) -> bool:
        if not self._recent or _lateness(frame) - self._recent[-1][1] < _SHORTEST_S:
            return False
        # At a constant bit rate each large key frame is late, but no later than the last one.
        return _lateness(frame) - max(late_s for _, late_s in self._recent) > _SHORTEST_S / 2

    def _stall_s(self, watched_s: float) -> float:
        first, last = self._held[0], self._held[-1]
        if _lateness(first) - _lateness(last) > _CATCHING_UP * watched_s:
            return 0.0
        before = [late_s for _, late_s in self._recent][-len(self._held) :]
        stall_s = median(map(_lateness, self._held)) - median(before)
        return max(0.0, float(round(stall_s * first.fps) / first.fps))

    def _release(self, frames: list[Frame]) -> list[Frame]:
        self._held = []
        self._recent.extend((frame.time_s, _lateness(frame)) for frame in frames)
        while self._recent and self._recent[0][0] < self._recent[-1][0] - _MEMORY_S:
            self._recent.popleft()
        return [replace(frame, time_s=frame.time_s + self._shift_s) for frame in frames]


def _lateness(frame: Frame) -> float:
    return frame.seen_s - frame.time_s
