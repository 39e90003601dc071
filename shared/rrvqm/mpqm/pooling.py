"""Pooling masked errors into distortions, for each block and for each kind of area."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rrvqm.geometry import Region
from rrvqm.mpqm.bank import SPATIAL_CHANNELS, Band
from rrvqm.mpqm.segmentation import AREAS, CELL
from rrvqm.mpqm.vision import MECHANISMS_HZ, Array

CHANNELS = SPATIAL_CHANNELS * len(MECHANISMS_HZ)
MINKOWSKI_EXPONENT = 4
"""The exponent of the paper's equation 1, with which the worst channels dominate the sum."""
FOVEA_DEGREES = 2.0
"""The side of a block. The paper takes the size of the fovea, as the focus of attention."""
PERSISTENCE_S = 0.1
"""The duration of a block: roughly how long an image persists on the retina."""


def minkowski(mean_errors: NDArray[np.float64]) -> NDArray[np.float64]:
    """The paper's equation 1, over the first axis. Omitted channels count as having no error."""
    powers = np.sum(mean_errors**MINKOWSKI_EXPONENT, axis=0)
    return np.asarray((powers / CHANNELS) ** (1 / MINKOWSKI_EXPONENT))


def block_edges(side: int, pixels_per_degree: float) -> NDArray[np.float64]:
    """The boundaries that divide `side` pixels into equal blocks of about `FOVEA_DEGREES`."""
    count = max(round(side / (FOVEA_DEGREES * pixels_per_degree)), 1)
    return np.linspace(0, side, count + 1)


def kept_cells(
    row_edges: NDArray[np.float64], column_edges: NDArray[np.float64], ignored: Sequence[Region]
) -> Array:
    """For the grid with these edges, 0 where a cell's centre is ignored, and otherwise 1."""
    rows, columns = ((edges[:-1] + edges[1:]) / 2 for edges in (row_edges, column_edges))
    kept = np.ones((len(rows), len(columns)), np.float32)
    for region in ignored:
        top, bottom = np.searchsorted(rows, (region.top, region.bottom))
        left, right = np.searchsorted(columns, (region.left, region.right))
        kept[top:bottom, left:right] = 0
    return kept


def block_shares(
    row_edges: NDArray[np.float64], column_edges: NDArray[np.float64], pixels: Array
) -> Array:
    """The mean of `pixels` in each block."""
    rows, columns = (np.arange(side + 1.0) for side in pixels.shape)
    return _shares(row_edges, rows) @ pixels @ _shares(column_edges, columns).T


class BandPooler:
    """Pools one band's errors, whose grid matches neither the blocks nor the segmentation's."""

    def __init__(
        self,
        band: Band,
        row_edges: NDArray[np.float64],
        column_edges: NDArray[np.float64],
        ignored: Sequence[Region] = (),
    ) -> None:
        self._down = _shares(row_edges, band.row_edges)
        self._across = _shares(column_edges, band.column_edges)
        rows = _cells_under(row_edges[-1], band.row_edges)
        columns = _cells_under(column_edges[-1], band.column_edges)
        self._under_labels = (rows[:, None] * band.shape[1] + columns).ravel()
        self._kept = kept_cells(band.row_edges, band.column_edges, ignored) if ignored else None

    def block_means(self, errors: Array) -> Array:
        """The mean error in each block: from the band's shape to (block rows, block columns)."""
        if self._kept is None:
            return self._down @ errors @ self._across.T
        sums: Array = self._down @ (errors * self._kept) @ self._across.T
        shares = self._down @ self._kept @ self._across.T
        return np.divide(sums, shares, out=sums, where=shares > 0)

    def area_sums(self, errors: Array, members: Array) -> Array:
        """The errors summed over each kind of area's cells: (areas,)."""
        return members @ errors.take(self._under_labels)


def area_members(labels: NDArray[np.uint8]) -> Array:
    """1 where a cell belongs to an area, otherwise 0: (areas, cells)."""
    return np.equal.outer(np.arange(len(AREAS)), labels.ravel()).astype(np.float32)


def _shares(blocks: NDArray[np.float64], cells: NDArray[np.float64]) -> Array:
    """How much of each block each cell covers, given the edges of both: (blocks, cells)."""
    overlaps = np.minimum.outer(blocks[1:], cells[1:]) - np.maximum.outer(blocks[:-1], cells[:-1])
    overlaps = np.maximum(overlaps, 0)
    shares: Array = (overlaps / overlaps.sum(axis=1, keepdims=True)).astype(np.float32)
    return shares


def _cells_under(side: float, cells: NDArray[np.float64]) -> NDArray[np.intp]:
    """For each label along one side, the band's cell at its centre."""
    centres = np.arange(0, side, CELL) + CELL / 2
    return np.searchsorted(cells[1:-1], centres)
