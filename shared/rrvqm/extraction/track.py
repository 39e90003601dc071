"""A buffer of the signatures of a stretch of video, indexed by frame number."""

import numpy as np
from numpy.typing import NDArray

from rrvqm.wire.payloads import SIGNATURE, SignatureArray


class SignatureTrack:
    """Holds frames `first` up to but not including `end`, and at most the latest `capacity`.

    A frame in that range whose signature never arrived has `known` set to False. With
    another `dtype` that has that field, it holds other numbered records, such as blocks of sound.
    """

    def __init__(self, capacity: int, dtype: np.dtype[np.void] = SIGNATURE) -> None:
        self.first = self.end = 0
        self._capacity = capacity
        self._buffer = np.zeros(0, dtype)
        self._bytes, self._start = self._buffer.view(np.uint8), 0
        self.signatures: SignatureArray = self._buffer
        """A view of all the frames, which is valid until the track next changes."""

    def between(self, first: int, end: int) -> SignatureArray:
        """A view of those of the frames `first` up to `end` that lie within the track."""
        start, stop = first - self.first, end - self.first
        return self.signatures[start if start > 0 else 0 : stop if stop > 0 else 0]

    def at(self, frame: int) -> np.void | None:
        """The signature of one frame, or None if it is outside the track or never arrived."""
        if not self.first <= frame < self.end:
            return None
        signature: np.void = self.signatures[frame - self.first]
        return signature if signature["known"] else None

    def take(self, frames: NDArray[np.int64]) -> SignatureArray:
        """A copy of the signatures of `frames`, in which those outside the track are not `known`.

        The track must not be empty.
        """
        rows = frames - self.first
        signatures = self.signatures.take(rows, mode="clip")
        # A negative row is a very large one when it is read as unsigned.
        if np.count_nonzero(outside := rows.view(np.uint64) >= len(self.signatures)):
            signatures["known"][outside] = False
        return signatures

    def put(self, first: int, signatures: SignatureArray) -> None:
        """Add or replace consecutive frames from `first` on. Any before the track are ignored.

        They must have the track's `dtype`.
        """
        end = first + len(signatures)
        if self.first == self.end or first - self.end >= self._capacity:
            self.drop_before(first)
        self.drop_before(end - self._capacity)
        if end > self.end:
            self._grow(end)
        if end > self.first:
            # NumPy would copy the records field by field, which takes several times as long.
            kept = signatures if first >= self.first else signatures[self.first - first :]
            data = kept.tobytes()
            stop = (self._start + end - self.first) * self._buffer.itemsize
            self._bytes.data[stop - len(data) : stop] = data

    def drop_before(self, frame: int) -> None:
        if frame > self.first:
            self._start += min(frame, self.end) - self.first
            self.signatures = self.signatures[frame - self.first :]
            self.first, self.end = frame, max(frame, self.end)

    def _grow(self, end: int) -> None:
        count = end - self.first
        if self._start + count > len(self._buffer):
            kept = self.signatures.view(np.uint8)
            self._buffer = np.zeros(count * 3 // 2 + 32, self._buffer.dtype)
            self._bytes, self._start = self._buffer.view(np.uint8), 0
            self._bytes[: len(kept)] = kept
        self.signatures, self.end = self._buffer[self._start : self._start + count], end
