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
        self.first = 0
        self._capacity = capacity
        self._buffer = np.zeros(0, dtype)
        self._start = self._stop = 0

    @property
    def end(self) -> int:
        return self.first + self._stop - self._start

    @property
    def signatures(self) -> SignatureArray:
        """A view of all the frames, which is valid until the track next changes."""
        return self._buffer[self._start : self._stop]

    def between(self, first: int, end: int) -> SignatureArray:
        """A view of those of the frames `first` up to `end` that lie within the track."""
        return self.signatures[max(first - self.first, 0) : max(end - self.first, 0)]

    def at(self, frame: int) -> np.void | None:
        """The signature of one frame, or None if it is outside the track or never arrived."""
        if not self.first <= frame < self.end:
            return None
        signature: np.void = self._buffer[self._start + frame - self.first]
        return signature if signature["known"] else None

    def take(self, frames: NDArray[np.int64]) -> SignatureArray:
        """A copy of the signatures of `frames`, in which those outside the track are not `known`.

        The track must not be empty.
        """
        signatures = self.signatures.take(frames - self.first, mode="clip")
        signatures["known"] &= (frames >= self.first) & (frames < self.end)
        return signatures

    def put(self, first: int, signatures: SignatureArray) -> None:
        """Add or replace consecutive frames from `first` on. Any before the track are ignored."""
        end = first + len(signatures)
        if self._start == self._stop or first - self.end >= self._capacity:
            self.drop_before(first)
        self.drop_before(end - self._capacity)
        if end > self.end:
            self._grow(end - self.end)
        if end > self.first:
            self.between(first, end)[:] = signatures[max(self.first - first, 0) :]

    def drop_before(self, frame: int) -> None:
        if frame > self.first:
            self._start = min(self._start + frame - self.first, self._stop)
            self.first = frame

    def _grow(self, count: int) -> None:
        if self._stop + count > len(self._buffer):
            kept = self.signatures
            self._buffer = np.zeros((len(kept) + count) * 3 // 2 + 32, kept.dtype)
            self._buffer[: len(kept)] = kept
            self._start, self._stop = 0, len(kept)
        self._stop += count
