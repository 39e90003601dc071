"""Signatures: a small summary of each frame, by which two videos are aligned in time.

A signature holds a thumbnail of 8 by 12 cells, the amount of motion since the frame before, and the
brightest part of the picture. `rrvqm.wire.payloads.SIGNATURE` has the fields.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from rrvqm.geometry import Region, VideoFormat
from rrvqm.jit import kernel
from rrvqm.picture import Frame, Picture, Plane, flatten
from rrvqm.wire.fields import MAX_SHIFT
from rrvqm.wire.payloads import CELLS, COLUMNS, ROWS, SIGNATURE, Floats, SignatureArray

FINE = 4
"""Motion and the peak are measured on a grid this many times finer than the thumbnail each way, so
that a small moving or bright object is not averaged away."""

_MARGIN_DIVISOR = 6
"""The margin that is left for shifts is at most a sixth of a side, so that a small frame keeps
two thirds of it to sample. The wire protocol fixes this."""
_CELL_OVERHANG_PIXELS = 2
"""A cell still counts as inside the picture if this little of it is in the border. A border is
always reported a line too wide, and so few lines hardly change a cell's mean."""
_MIN_CELLS_INSIDE = CELLS // 4
"""Fewer cells than this are too few to match on, so the borders are then ignored."""


def sampled_region(width: int, height: int) -> Region:
    """The part of a frame that signatures and probes sample: it stays in view under any shift."""
    rows = min(MAX_SHIFT, height // _MARGIN_DIVISOR)
    columns = min(MAX_SHIFT, width // _MARGIN_DIVISOR)
    return Region(rows, columns, height - rows, width - columns)


@lru_cache(maxsize=1024)
def cell_weights(
    video: VideoFormat,
    picture: Region,
    ignored: tuple[Region, ...] = (),
    overlaid: frozenset[int] = frozenset(),
) -> Floats:
    """A weight for each thumbnail cell: 1 if it counts in matching, otherwise 0.

    A cell counts if it lies within `picture`, is clear of the `ignored` rectangles, and is not one
    of the `overlaid`. If too few do, the later of those conditions are dropped.
    """
    rows, columns = _edges(sampled_region(video.width, video.height), ROWS, COLUMNS)
    slack = _CELL_OVERHANG_PIXELS
    down = (rows[:-1] >= picture.top - slack) & (rows[1:] <= picture.bottom + slack)
    across = (columns[:-1] >= picture.left - slack) & (columns[1:] <= picture.right + slack)
    inside = np.outer(down, across).ravel()
    clear = inside.copy()
    clear[list(overlaid)] = False
    for each in ignored:
        down = (rows[1:] > each.top) & (rows[:-1] < each.bottom)
        clear &= ~np.outer(down, (columns[1:] > each.left) & (columns[:-1] < each.right)).ravel()
    enough = (cells for cells in (clear, inside) if cells.sum() >= _MIN_CELLS_INSIDE)
    return next(enough, np.ones(CELLS)).astype(np.float32)


def fine_edges(width: int, height: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The boundaries of the fine cells in a source's frame of that size, down and across."""
    return _edges(sampled_region(width, height), ROWS * FINE, COLUMNS * FINE)


class SignatureExtractor:
    """Takes the signatures of one video's pictures, which must be given in order.

    The cells are moved by the shift, so that they cover the same content as the source's cells. The
    first picture has no motion.
    """

    def __init__(self, width: int, height: int, shift_x: int = 0, shift_y: int = 0) -> None:
        region = sampled_region(width, height)
        rows, columns = fine_edges(width, height)
        self._rows = rows + min(max(shift_y, -region.top), region.top)
        self._columns = columns + min(max(shift_x, -region.left), region.left)
        self._fine: Floats | None = None
        self._field_before: Floats | None = None

    def extract(self, picture: Picture, frame: Frame) -> SignatureArray:
        """The signature of `picture`, with the times of `frame`, as an array of length 1."""
        fine = np.empty((ROWS * FINE, COLUMNS * FINE), np.float32)
        cell_means(*flatten(picture.y), self._rows, self._columns, *picture.luma_levels, fine)
        return self.from_cells(fine, frame)

    def from_cells(self, fine: Floats, frame: Frame, is_field: bool = False) -> SignatureArray:
        """The signature of a picture whose fine cells have those means."""
        thumbnail = np.zeros(CELLS, np.float32)
        motion, peak = _reduce(fine, fine if self._fine is None else self._fine, thumbnail)
        if is_field and self._field_before is not None:
            # The two fields of a still picture differ, so each is also held to the last of its
            # kind.
            motion = min(motion, float(np.sqrt(np.mean((fine - self._field_before) ** 2))))
        self._fine, self._field_before = fine, self._fine
        fields = thumbnail, frame.time_s, frame.seen_s, motion, peak, frame.after_break, True
        signature = np.zeros(1, SIGNATURE)
        signature[0] = fields
        return signature


def _edges(region: Region, rows: int, columns: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The boundaries, in pixels, of a grid over `region`: `rows + 1` down, `columns + 1` across."""
    return (
        region.top + np.arange(rows + 1, dtype=np.int64) * region.height // rows,
        region.left + np.arange(columns + 1, dtype=np.int64) * region.width // columns,
    )


@kernel
def cell_means(
    samples: Plane,
    stride: int,
    rows: NDArray[np.int64],
    columns: NDArray[np.int64],
    scale: float,
    bias: float,
    means: Floats,
) -> None:
    """Fill `means` with the mean luma, on the studio scale, of each cell between those edges."""
    left, width = columns[0], columns[-1] - columns[0]
    sums, running = np.empty(width + 1, np.uint32), np.empty(width + 2, np.int64)
    for band in range(len(rows) - 1):
        # In a tiny frame there are more cells than lines, and cells share a line.
        top, height = rows[band], max(rows[band + 1] - rows[band], 1)
        for column in range(width + 1):
            sums[column] = 0
        for row in range(top, top + height):
            line = samples[row * stride + left :]
            for column in range(width):
                sums[column] += line[column]
        # A still has many narrow cells, and a loop for each would take longer than running totals.
        running[0] = total = 0
        for column in range(width + 1):
            total += sums[column]
            running[column + 1] = total
        for cell in range(len(columns) - 1):
            first = columns[cell] - left
            last = max(columns[cell + 1] - left, first + 1)
            area = (last - first) * height
            means[band, cell] = scale * (running[last] - running[first]) / area + bias


@kernel(fastmath=True)
def _reduce(fine: Floats, before: Floats, thumbnail: Floats) -> tuple[float, float]:
    """Average the fine cells into `thumbnail`, which must hold zeros. Returns (motion, peak)."""
    change, peak = 0.0, 0.0
    for row in range(ROWS * FINE):
        for column in range(COLUMNS * FINE):
            mean = fine[row, column]
            thumbnail[row // FINE * COLUMNS + column // FINE] += mean / (FINE * FINE)
            change += (mean - before[row, column]) ** 2
            peak = max(peak, mean)
    return (change / fine.size) ** 0.5, peak
