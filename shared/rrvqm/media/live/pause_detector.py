"""Detecting that this process was not running, which would otherwise look like a silent network,
and telling which frames are late because of that.
"""

import math
import threading
import time
from typing import NamedTuple

_CHECK_INTERVAL_S = 0.05
_MIN_PAUSE_S = 0.12
"""A longer time between two readings is a pause. Less could be threads taking their turns."""
_LONG_PAUSE_S = 1.0
"""After a pause this long, video is given up. It is shorter than a lost signal's silence."""
_MAX_RESUMING_S = 2.0
"""Frames may be late for as long again as a pause, up to this, and then only if they catch up."""
_ON_TIME_S = 0.3
"""A frame that is less late than this is on time. It is under the shortest freeze."""
_MIN_GAIN_S, _GAINING_S = 0.1, 1.0
"""Frames are catching up for as long as they gain this much within this time."""


class Pauses(NamedTuple):
    total_s: float = 0.0
    is_long: bool = False
    """Whether any one of them was long."""


_NONE = Pauses()


class PauseDetector:
    """Reads the clock regularly on its own thread, and notices when a reading comes late."""

    def __init__(self) -> None:
        self._checked_s = time.monotonic()
        self._pauses = _NONE
        self._lock, self._closed = threading.Lock(), threading.Event()
        threading.Thread(
            target=self._keep_checking, name="rrvqm-pause-detector", daemon=True
        ).start()

    def take(self) -> Pauses:
        """The pauses of the process since the last call, as by SIGSTOP or an overloaded machine."""
        self._check_clock()
        with self._lock:
            pauses, self._pauses = self._pauses, _NONE
        return pauses

    def close(self) -> None:
        self._closed.set()

    def _keep_checking(self) -> None:
        while not self._closed.wait(_CHECK_INTERVAL_S):
            self._check_clock()

    def _check_clock(self) -> None:
        with self._lock:
            now_s = time.monotonic()
            if (gap_s := now_s - self._checked_s) > _MIN_PAUSE_S:
                total_s, is_long = self._pauses
                self._pauses = Pauses(total_s + gap_s, is_long or gap_s > _LONG_PAUSE_S)
            self._checked_s = now_s


class OwnLateness:
    """Follows the frames after a pause of this process, until they are on time again.

    Their lateness must not move the playout clock, or it would show as a freeze and a new delay.
    """

    def __init__(self) -> None:
        self.paused_s = 0.0
        """For how long the process has paused since a frame was last on time."""
        self._resumed_s = self._until_s = -math.inf
        self._least_late_s = math.inf

    @property
    def is_starved(self) -> bool:
        """True if short pauses have added up to a long one."""
        return self.paused_s > _LONG_PAUSE_S

    def add_pause(self, paused_s: float, now_s: float) -> None:
        self.paused_s += paused_s
        self._resumed_s, self._least_late_s = now_s, math.inf
        self._until_s = max(self._until_s, now_s + min(paused_s, _MAX_RESUMING_S))

    def add_hold_up(self, time_s: float) -> None:
        """Takes the latest time at which a full queue kept the sender waiting."""
        if time_s + _GAINING_S > self._until_s:
            self.paused_s = max(self.paused_s, _LONG_PAUSE_S)
            self._until_s, self._least_late_s = time_s + _GAINING_S, math.inf

    def covers(self, arrived_s: float) -> bool:
        return arrived_s < self._until_s

    def stays_late(self, arrived_s: float, late_s: float) -> bool:
        """Takes each frame. Returns True, once, if the sender turns out not to make up the time."""
        if late_s < _ON_TIME_S:
            self.paused_s = self.paused_s if arrived_s < self._resumed_s else 0.0
        elif not self.covers(arrived_s):
            paused_s, self.paused_s = self.paused_s, 0.0
            return paused_s > _ON_TIME_S
        elif self.paused_s > _ON_TIME_S and late_s < self._least_late_s - _MIN_GAIN_S:
            self._least_late_s = late_s
            self._until_s = max(self._until_s, arrived_s + _GAINING_S)
        return False
