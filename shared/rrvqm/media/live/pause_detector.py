"""Detecting that this process was not running, which would otherwise look like a silent network."""

import threading
import time

_CHECK_INTERVAL_S = 0.2
"""How often the clock is read. It is well under `_MIN_PAUSE_S`, to allow for a busy machine."""
_MIN_PAUSE_S = 1.0
"""A longer gap between two readings is a pause. It is shorter than a lost signal's silence."""


class PauseDetector:
    """Reads the clock regularly on its own thread, and notices when a reading comes late."""

    def __init__(self) -> None:
        self._checked_s = time.monotonic()
        self._paused = False
        self._lock, self._closed = threading.Lock(), threading.Event()
        threading.Thread(
            target=self._keep_checking, name="rrvqm-pause-detector", daemon=True
        ).start()

    def was_paused(self) -> bool:
        """True once after each pause of the process, as by SIGSTOP or an overloaded machine."""
        self._check_clock()
        with self._lock:
            paused, self._paused = self._paused, False
        return paused

    def close(self) -> None:
        self._closed.set()

    def _keep_checking(self) -> None:
        while not self._closed.wait(_CHECK_INTERVAL_S):
            self._check_clock()

    def _check_clock(self) -> None:
        with self._lock:
            now_s = time.monotonic()
            self._paused |= now_s - self._checked_s > _MIN_PAUSE_S
            self._checked_s = now_s
