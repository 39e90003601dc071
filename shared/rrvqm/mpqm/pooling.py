"""Pooling masked errors into distortions, for each block and for each kind of area.

The kinds are the paper's coarse split of the original into uniform areas, contours and textures.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rrvqm.geometry import Region
from rrvqm.jit import kernel
from rrvqm.mpqm.bank import SPATIAL_CHANNELS, Band
from rrvqm.mpqm.vision import MECHANISMS_HZ, Array

AREAS = ("uniform", "contours", "textures")
UNIFORM, CONTOUR, TEXTURE = range(len(AREAS))

CELL = 4
"""The side, in pixels, of a cell that has one label. It is judged by the 8x8 block around it."""

_BLOCK = 2 * CELL
_UNIFORM_VARIANCE = 4.0**2
"""A block whose luma has a standard deviation under 4 levels is uniform. This is our choice."""
_CONTOUR_SHARE = 0.35
"""A block is a contour if, along some direction, it has less than this share of its variance. A
sharp edge midway between two of the four directions has about 0.3, and noise about 0.8."""

CHANNELS = SPATIAL_CHANNELS * len(MECHANISMS_HZ)
MINKOWSKI_EXPONENT = 4
"""The exponent of the paper's equation 1, with which the worst channels dominate the sum."""
FOVEA_DEGREES = 2.0
"""The side of a block. The paper takes the size of the fovea, as the focus of attention."""
PERSISTENCE_S = 0.1
"""The duration of a block: roughly how long an image persists on the retina."""


def _line_numbers() -> NDArray[np.intp]:
    """The row, column and two diagonals that each pixel of a block lies on: (4, 8, 8)."""
    rows, columns = np.indices((_BLOCK, _BLOCK))
    return np.stack([rows, columns, rows + columns, rows - columns + _BLOCK - 1])


_LINES = _line_numbers()
_LINE_LENGTHS = np.array([np.bincount(lines.ravel(), minlength=2 * _BLOCK) for lines in _LINES])
_LINE_WEIGHTS = 1 / np.maximum(_LINE_LENGTHS, 1)


def segment(luma: Array) -> NDArray[np.uint8]:
    """Label each cell of a luma plane, on the 8-bit scale, with its index in `AREAS`.

    The result's shape is that of `luma` divided by `CELL`, rounded up.
    """
    before = (_BLOCK - CELL) // 2
    padding = [(before, before + -side % CELL) for side in luma.shape]
    return _label_cells(np.pad(luma, padding, "edge"))


@kernel(fastmath=True)
def _label_cells(padded: Array) -> NDArray[np.uint8]:
    labels = np.empty((padded.shape[0] // CELL - 1, padded.shape[1] // CELL - 1), np.uint8)
    line_sums = np.empty(_LINE_WEIGHTS.shape)
    for row in range(labels.shape[0]):
        for column in range(labels.shape[1]):
            labels[row, column] = _label(padded, row * CELL, column * CELL, line_sums)
    return labels


@kernel(fastmath=True, inline="always")
def _label(padded: Array, top: int, left: int, line_sums: NDArray[np.float64]) -> int:
    total = squares = 0.0
    for y in range(_BLOCK):
        for x in range(_BLOCK):
            value = float(padded[top + y, left + x])
            total += value
            squares += value * value
    spread = squares - total * total / _BLOCK**2
    if spread < _UNIFORM_VARIANCE * _BLOCK**2:
        return UNIFORM

    line_sums[:] = 0
    for y in range(_BLOCK):
        for x in range(_BLOCK):
            for direction in range(len(_LINES)):
                line_sums[direction, _LINES[direction, y, x]] += padded[top + y, left + x]
    for direction in range(len(_LINES)):
        spread_along_lines = squares
        for line in range(line_sums.shape[1]):
            spread_along_lines -= line_sums[direction, line] ** 2 * _LINE_WEIGHTS[direction, line]
        if spread_along_lines < _CONTOUR_SHARE * spread:
            return CONTOUR
    return TEXTURE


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
