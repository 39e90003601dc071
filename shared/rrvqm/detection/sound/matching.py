"""How well a stretch of a receiver's envelope fits the source's, at each lag."""

from typing import Self

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from rrvqm.detection.sound.history import SILENT_DB, Levels, Mask, cells
from rrvqm.detection.sound.sliding import sum_at_each_lag
from rrvqm.jit import kernel
from rrvqm.model.kernels.simd import routine

_SYLLABLE_CELLS, _PHRASE_CELLS = cells(0.31), cells(2.01)
"""A contour is measured against the mean over about a syllable, which neither a fade nor a
compressor alters."""
_PHRASE_SHARE = 0.25
"""This share of the mean over a phrase is added to that, so that noise in a pause counts little."""
_FAINT_AMPLITUDE = 10 ** (SILENT_DB / 20) / 10
"""And so is this, for a pause that is longer than a phrase."""
CONTEXT_CELLS = _PHRASE_CELLS // 2
"""A contour depends on the envelope this far each way."""
STEADY_RMS = 0.1
"""A contour that varies by less than this is steady, as that of a tone or a hiss is. Speech has
about 0.5."""
NEAR_CELLS = cells(2.5)
"""Among lags that fit equally well, one that is within this of the picture is believed."""
MATCHING_DISTANCE = 0.3
"""Contours that are no further apart than this fit each other."""

Contour = NDArray[np.float32]
"""The relative change of amplitude in each cell. It is NaN at and near an unknown cell."""


def contour(envelope: Levels) -> Contour:
    """The quick rises and falls of an envelope, whatever its level."""
    changes = np.empty(len(envelope), np.float32)
    _contour(np.power(10, envelope / 20), changes)
    return changes


@kernel
def _contour(amplitudes: NDArray[np.float32], changes: Contour) -> None:
    # Running sums, which go on for the length of the context before and after the cells.
    totals = np.zeros(len(amplitudes) + 2 * CONTEXT_CELLS + 1)
    counts = np.zeros(len(totals))
    total = count = 0.0
    for cell in range(len(amplitudes) + CONTEXT_CELLS):
        if cell < len(amplitudes) and not np.isnan(amplitudes[cell]):
            total += amplitudes[cell]
            count += 1
        totals[cell + CONTEXT_CELLS + 1], counts[cell + CONTEXT_CELLS + 1] = total, count
    for cell in range(len(amplitudes)):
        start = cell + CONTEXT_CELLS - _SYLLABLE_CELLS // 2
        end, phrase_end = start + _SYLLABLE_CELLS, cell + _PHRASE_CELLS
        near = (totals[end] - totals[start]) / _SYLLABLE_CELLS
        phrase = (totals[phrase_end] - totals[cell]) / (counts[phrase_end] - counts[cell])
        change = (amplitudes[cell] - near) / (near + _PHRASE_SHARE * phrase + _FAINT_AMPLITUDE)
        changes[cell] = change if counts[end] - counts[start] == _SYLLABLE_CELLS else np.nan


class Fit(Struct, frozen=True):
    """Sums over the cells that both contours have, for each lag from `-reach` to `reach`."""

    products: NDArray[np.float32]
    received_energy: NDArray[np.float32]
    source_energy: NDArray[np.float32]
    overlap: NDArray[np.float32]
    correlation: NDArray[np.float32]
    """The products over the geometric mean of the two energies."""

    @classmethod
    def of(cls, received: Contour, source: Contour) -> Self:
        """`source` covers the same time as `received`, and the reach more at each end."""
        sums = np.empty((5, len(source) - len(received) + 1), np.float32)
        sum_at_each_lag(received, source, sums)
        return cls(sums[0], sums[1], sums[2], sums[3], sums[4])

    @property
    def lags(self) -> NDArray[np.int64]:
        reach = len(self.overlap) // 2
        return np.arange(-reach, len(self.overlap) - reach)

    def within(self, reach: int, lag: int = 0) -> Mask:
        """True for each lag that is no more than `reach` from `lag`."""
        mask, place = np.zeros(len(self.overlap), np.bool_), len(self.overlap) // 2 + lag
        mask[max(place - reach, 0) : max(place + reach + 1, 0)] = True
        return mask

    def distance(self, min_overlap: float) -> NDArray[np.float32]:
        """0 for equal contours and for two steady ones, and about 1 for unrelated ones.

        It is infinite at a lag that has fewer than `min_overlap` cells to compare.
        """
        energy = self.received_energy + self.source_energy
        scale = energy + 2 * STEADY_RMS**2 * np.maximum(self.overlap, 1)
        return np.where(self.overlap >= min_overlap, (energy - 2 * self.products) / scale, np.inf)


def slide(source: NDArray[np.float32] | Mask, received: NDArray[np.float32] | Mask) -> Contour:
    """The sum of products at each lag. Late sound fits an earlier part of the source."""
    return np.correlate(source.astype(np.float32), received.astype(np.float32))[::-1]


def peaks(values: NDArray[np.float32]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The place and the height of each local maximum, from a parabola through three values."""
    places, heights = np.empty(len(values)), np.empty(len(values))
    count = _find_peaks(values, places, heights)
    return places[:count], heights[:count]


@routine
def _find_peaks(
    values: NDArray[np.float32], places: NDArray[np.float64], heights: NDArray[np.float64]
) -> int:
    count = 0
    for at in range(1, len(values) - 1):
        before, middle, after = values[at - 1], values[at], values[at + 1]
        if middle > before and middle >= after and min(before, after) > -1:
            shift = (after - before) / (2 * (2 * middle - before - after))
            places[count], heights[count] = at + shift, middle + shift * (after - before) / 4
            count += 1
    return count
