"""The queue between a shared connection and one opening of one player."""

import threading
from collections import deque

from rrvqm.media.diagnostics import Diagnostics

MAX_QUEUE_BYTES = 16 << 20
"""Bounds the memory for a player that has stopped reading. It is 1.6 s of a whole 80 Mb/s
multiplex, and a player that has chosen its programme gets only a share of that.
"""


class Subscription:
    """A thread-safe queue of bytes, whose writer never waits.

    If it overflows, it counts the frames that it drops and is interrupted. The player then opens
    another, so that the gap is not mistaken for loss in the network.
    """

    def __init__(self, diagnostics: Diagnostics) -> None:
        self._diagnostics = diagnostics
        self._pieces: deque[bytes] = deque()
        self._bytes = self._frames = 0
        self._changed = threading.Condition()
        self._has_ended = False
        self.failure: Exception | None = None
        """Why the connection ended, unless it simply came to its end."""
        self.is_interrupted = False
        """True once this process has left a gap in the bytes. No more are given."""

    @property
    def is_half_full(self) -> bool:
        return 2 * self._bytes > MAX_QUEUE_BYTES

    def put(self, piece: bytes, frames: int) -> None:
        with self._changed:
            if self.is_interrupted:
                self._diagnostics.count_dropped(frames)
                return
            self._pieces.append(piece)
            self._bytes, self._frames = self._bytes + len(piece), self._frames + frames
            self._changed.notify()
            if self._bytes > MAX_QUEUE_BYTES:
                self.interrupt()

    def interrupt(self) -> None:
        with self._changed:
            self._diagnostics.count_dropped(self._frames)
            self._pieces.clear()
            self._bytes, self._frames, self.is_interrupted = 0, 0, True
            self._changed.notify()

    def end(self, failure: Exception | None) -> None:
        with self._changed:
            self.failure, self._has_ended = failure, True
            self._changed.notify()

    def take(self, timeout_s: float) -> bytes | None:
        """All the queued bytes, which are none on a timeout. None at the end."""
        with self._changed:
            if not (self._pieces or self._has_ended or self.is_interrupted):
                self._changed.wait(timeout_s)
            if not self._pieces:
                return None if self._has_ended or self.is_interrupted else b""
            pieces, self._pieces = self._pieces, deque()
            self._bytes = self._frames = 0
        return b"".join(pieces)
