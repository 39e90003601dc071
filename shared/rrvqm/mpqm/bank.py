"""The 17 spatial channels: Gabor filters, applied in the frequency domain.

An oriented filter passes only one half of the frequency plane, so the magnitude of its output is
the local amplitude of the pattern, whatever its phase. That amplitude varies slowly, so each
channel is computed on a grid that is only as fine as its bandwidth needs.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rrvqm.mpqm.vision import Array

PEAKS_CPD = (2.0, 4.0, 8.0, 16.0)
ORIENTATIONS = 4
"""The paper's bank has these peak frequencies, in cycles per degree, in this many orientations."""
SPATIAL_CHANNELS = 1 + len(PEAKS_CPD) * ORIENTATIONS

_LOW_PASS_CPD = 1.0
"""The frequency at which the isotropic low-pass filter has half gain, in cycles per degree."""
_CUT_OFF = 0.01
"""Lower gains are dropped, which also keeps the mean level out of the oriented channels."""
_MARGIN_DEGREES = 0.75
"""The picture is extended this far by mirroring, so that the transform does not wrap round."""

_TOP_BAND_REACH = 2.1
"""The spectrum is kept up to this multiple of the highest peak. No filter passes more."""


@dataclass(frozen=True, slots=True)
class Band:
    """One spatial channel, for one size of picture."""

    cycles_per_degree: float
    """The frequency at which the channel's sensitivity is taken."""
    angle: float | None
    """The direction of its frequencies in radians, or None if it is isotropic."""
    window: tuple[slice, slice]
    """The part of the centred spectrum that it passes."""
    gains: Array
    row_edges: NDArray[np.float64]
    column_edges: NDArray[np.float64]
    """The edges of its output's cells, in the picture's pixels. Outer cells are in the margin."""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.row_edges) - 1, len(self.column_edges) - 1


class FilterBank:
    """The filters for one size of picture. `bands` omits any that is finer than the pixels."""

    def __init__(self, height: int, width: int, pixels_per_degree: float) -> None:
        self._margin = math.ceil(_MARGIN_DEGREES * pixels_per_degree)
        self._padded = tuple(_fast_size(side + 2 * self._margin) for side in (height, width))
        # Keep the frequency bins that the highest channel needs, or all if it needs more.
        top = min(_TOP_BAND_REACH * PEAKS_CPD[-1] / pixels_per_degree, 0.5)
        self._reach = tuple(int(top * side) for side in self._padded)
        down, across = (
            np.arange(-reach, reach + 1) * pixels_per_degree / side
            for reach, side in zip(self._reach, self._padded, strict=True)
        )
        self.bands = [
            self._band(cycles_per_degree, angle, gains)
            for cycles_per_degree, angle, gains in _responses(down[:, None], across)
            if gains.any()
        ]

    def amplitudes(self, pictures: Array) -> Iterator[Array]:
        """For (..., height, width), the local amplitude in each band: (..., *band.shape)."""
        spectrum = self._centred_spectrum(pictures)
        for band in self.bands:
            # NumPy's transform is several times slower if it has to pad its input itself.
            passed = np.zeros((*pictures.shape[:-2], *band.shape), np.complex64)
            rows, columns = band.gains.shape
            np.multiply(spectrum[..., *band.window], band.gains, out=passed[..., :rows, :columns])
            np.fft.ifftn(passed, axes=(-2, -1), out=passed)  # type: ignore[arg-type]
            yield np.abs(passed)

    def _centred_spectrum(self, pictures: Array) -> NDArray[np.complex64]:
        padding = [(0, 0)] * (pictures.ndim - 2)
        for side, padded in zip(pictures.shape[-2:], self._padded, strict=True):
            padding.append((self._margin, padded - side - self._margin))
        rows, columns = self._reach
        half = np.fft.rfft(np.pad(pictures, padding, "symmetric"), norm="forward")
        half = np.fft.fft(half[..., : columns + 1], axis=-2, norm="forward")
        right = half[..., np.arange(-rows, rows + 1), :]
        # The Nyquist bin appears at both ends of the spectrum, so each end gets half of it.
        if 2 * rows == self._padded[0]:
            right[..., [0, -1], :] /= 2
        if 2 * columns == self._padded[1]:
            right[..., -1] /= 2
        left = right[..., ::-1, :0:-1].conj()
        return np.concatenate([left, right], axis=-1, dtype=np.complex64)

    def _band(self, cycles_per_degree: float, angle: float | None, gains: Array) -> Band:
        rows, columns = (np.flatnonzero(gains.any(axis=other)) for other in (1, 0))
        window = slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
        shape = [_fast_size(side) for side in gains[window].shape]
        row_edges, column_edges = (
            (np.arange(cells + 1) - 0.5) * padded / cells + 0.5 - self._margin
            for cells, padded in zip(shape, self._padded, strict=True)
        )
        # The inverse transform divides by its size.
        scaled = gains[window] * math.prod(shape)
        return Band(cycles_per_degree, angle, window, scaled, row_edges, column_edges)


def _responses(
    down: NDArray[np.float64], across: NDArray[np.float64]
) -> Iterator[tuple[float, float | None, Array]]:
    """Each channel's frequency, direction and gains, over frequencies in cycles per degree."""
    yield _LOW_PASS_CPD, None, _gaussian(down / _LOW_PASS_CPD, across / _LOW_PASS_CPD)
    for peak in PEAKS_CPD:
        # The gain is one half at 2/3 and 4/3 of the peak, which are an octave apart, and midway to
        # the next orientation.
        radial_width = peak / 3
        angular_width = peak * math.tan(math.pi / (2 * ORIENTATIONS))
        for index in range(ORIENTATIONS):
            angle = index * math.pi / ORIENTATIONS
            along = across * math.cos(angle) + down * math.sin(angle)
            aside = down * math.cos(angle) - across * math.sin(angle)
            # Doubled, since half of a grating's amplitude is on the other side of the plane.
            yield peak, angle, 2 * _gaussian((along - peak) / radial_width, aside / angular_width)


def _gaussian(x: NDArray[np.float64], y: NDArray[np.float64]) -> Array:
    """A Gaussian that is 1 at the origin, and one half at a distance of 1."""
    gains = np.exp2(-(x**2) - y**2)
    return np.where(gains < _CUT_OFF, 0, gains).astype(np.float32)


def _fast_size(least: int) -> int:
    """The next length with no prime factor above 5, which transforms quickly."""
    size = least
    while 30 ** size.bit_length() % size:
        size += 1
    return size
