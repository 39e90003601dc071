"""Noticing that this process itself was not running, which looks just like a silent network."""

import threading
import time

_BEAT_S = 0.2
_PAUSE_S = 1.0


class PauseDetector:
    def __init__(self) -> None:
        self._beat_s = time.monotonic()
        self._paused = False
        self._lock, self._closed = threading.Lock(), threading.Event()
        threading.Thread(target=self._keep_beating, name="rrvqm-pulse", daemon=True).start()

    def was_paused(self) -> bool:
        """True once for each pause of the whole process, as by a signal or a starved machine."""
        self._beat()
        with self._lock:
            paused, self._paused = self._paused, False
        return paused

    def close(self) -> None:
        self._closed.set()

    def _keep_beating(self) -> None:
        while not self._closed.wait(_BEAT_S):
            self._beat()

    def _beat(self) -> None:
        with self._lock:
            now_s = time.monotonic()
            self._paused |= now_s - self._beat_s > _PAUSE_S
            self._beat_s = now_s
