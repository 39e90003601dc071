"""The eye's two temporal mechanisms, sustained and transient, as short filters over frames."""

import math
from collections.abc import Iterator

import numpy as np

from rrvqm.mpqm.vision import Array, temporal_responses

_REACH_S = 0.1
"""The filters reach this far before and after a frame, which covers the mechanisms' responses."""
_LATENCY_S = 0.04
"""How long the mechanisms take to respond. It is removed, so each error stays with its frame."""


def temporal_taps(fps: float) -> Array:
    """The taps of both filters, oldest frame first: shape (2, taps).

    They are designed from the mechanisms' frequency responses up to half the frame rate. Sampling
    the impulse responses instead would alias, since those last only two or three frames.
    """
    reach = math.ceil(_REACH_S * fps)
    length = 2 * reach + 1
    hertz = np.append(np.arange(reach + 1) * fps / length, fps / 2)
    responses = temporal_responses(hertz) * np.exp(2j * np.pi * hertz * _LATENCY_S)
    # Short taps need a response that is real at half the frame rate. A shift in time of under
    # half a frame makes it so.
    leftover = (np.angle(responses[:, -1:]) + np.pi / 2) % np.pi - np.pi / 2
    responses *= np.exp(-1j * leftover * hertz / hertz[-1])
    impulses = np.fft.fftshift(np.fft.irfft(responses[:, :-1], length), axes=1)
    return impulses[:, ::-1].astype(np.float32)


class TemporalFilter:
    """Filters a stream of frames, with one output for each input, a tenth of a second later.

    The first and last frames are taken to be repeated, so a clip's ends are not seen as flashes.
    """

    def __init__(self, fps: float, shape: tuple[int, ...]) -> None:
        self._taps = temporal_taps(fps)
        self._length = self._taps.shape[1]
        self._reach = self._length // 2
        self._ring = np.empty((self._length, *shape), np.float32)
        self._count = 0

    def push(self, frame: Array) -> Iterator[Array]:
        """Yields at most one array of (2, *shape): sustained, then transient."""
        if self._count == 0:
            self._ring[:] = frame
        self._ring[self._count % self._length] = frame
        self._count += 1
        if self._count > self._reach:
            yield np.tensordot(np.roll(self._taps, self._count, axis=1), self._ring, 1)

    def flush(self) -> Iterator[Array]:
        """Yields the outputs of the last frames, which `push` has not yet given."""
        for _ in range(self._reach if self._count else 0):
            yield from self.push(self._ring[(self._count - 1) % self._length])
