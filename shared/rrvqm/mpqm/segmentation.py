"""The paper's coarse split of the original into uniform areas, contours and textures."""

import numpy as np
from numpy.typing import NDArray

from rrvqm.jit import kernel
from rrvqm.mpqm.vision import Array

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
