"""How well a stretch of a receiver's envelope fits the source's, at each lag."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from rrvqm.detection.sound.history import SILENT_DB, Levels, Mask, cells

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
    known = ~np.isnan(envelope)
    amplitude = 10 ** (envelope / 20)
    sums = np.zeros((2, len(envelope) + 2 * CONTEXT_CELLS + 1))
    sums[:, CONTEXT_CELLS + 1 : -CONTEXT_CELLS] = np.where(known, amplitude, 0), known
    sums = sums.cumsum(axis=1)

    def mean(width: int, least_count: int) -> NDArray[np.float64]:
        start = CONTEXT_CELLS - width // 2
        total, count = sums[:, start + width :][:, : len(known)] - sums[:, start:][:, : len(known)]
        means: NDArray[np.float64] = np.where(
            count >= least_count, total / np.maximum(count, 1), np.nan
        )
        return means

    near = mean(_SYLLABLE_CELLS, _SYLLABLE_CELLS)
    scale = near + _PHRASE_SHARE * mean(_PHRASE_CELLS, 1) + _FAINT_AMPLITUDE
    changes: Contour = ((amplitude - near) / scale).astype(np.float32)
    return changes


@dataclass(frozen=True, slots=True)
class Fit:
    """Sums over the cells that both contours have, for each lag from `-reach` to `reach`."""

    products: NDArray[np.float32]
    received_energy: NDArray[np.float32]
    source_energy: NDArray[np.float32]
    overlap: NDArray[np.float32]

    @classmethod
    def of(cls, received: Contour, source: Contour) -> Self:
        """`source` covers the same time as `received`, and the reach more at each end."""
        own, own_known = _filled(received)
        other, other_known = _filled(source)
        pairs = (other, own), (other_known, own * own), (other * other, own_known)
        return cls(*(slide(*pair) for pair in (*pairs, (other_known, own_known))))

    @property
    def lags(self) -> NDArray[np.int64]:
        return np.arange(len(self.overlap)) - len(self.overlap) // 2

    @property
    def correlation(self) -> NDArray[np.float32]:
        norm = np.sqrt(self.received_energy * self.source_energy)
        found: NDArray[np.float32] = self.products / np.maximum(norm, 1e-9)
        return found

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
    before, middle, after = values[:-2], values[1:-1], values[2:]
    at = np.flatnonzero((middle > before) & (middle >= after) & (np.minimum(before, after) > -1))
    before, middle, after = before[at], middle[at], after[at]
    shift = (after - before) / (2 * (2 * middle - before - after))
    return at + 1 + shift, (middle + shift * (after - before) / 4).astype(np.float64)


def _filled(values: Contour) -> tuple[Contour, Mask]:
    known = ~np.isnan(values)
    return np.where(known, values, np.float32(0)), known
