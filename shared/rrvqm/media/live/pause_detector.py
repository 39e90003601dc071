"""Detecting that this process was not running, which would otherwise look like a silent network."""

import threading
import time
from typing import NamedTuple

_CHECK_INTERVAL_S = 0.1
_MIN_PAUSE_S = 0.1
"""A reading of the clock that is this late shows a pause. With the interval, it is less than the
shortest gap that counts as a freeze."""
_LONG_PAUSE_S = 1.0
"""After a pause this long, video is given up. It is shorter than a lost signal's silence."""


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
            if (gap_s := now_s - self._checked_s) > _CHECK_INTERVAL_S + _MIN_PAUSE_S:
                total_s, is_long = self._pauses
                self._pauses = Pauses(total_s + gap_s, is_long or gap_s > _LONG_PAUSE_S)
            self._checked_s = now_s
