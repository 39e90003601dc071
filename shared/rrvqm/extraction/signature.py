"""The small signature of a frame by which two videos are matched in time."""

import numpy as np
from numpy.typing import NDArray

from rrvqm.geometry import Region
from rrvqm.jit import kernel
from rrvqm.picture import Frame, Picture, Plane, flatten
from rrvqm.wire.messages import MAX_SHIFT
from rrvqm.wire.payloads import CELLS, COLUMNS, ROWS, SIGNATURE, Floats, SignatureArray

_FINE = 4
"""Motion is measured on a grid this many times finer, and then reduced to one number."""


def sampled_region(width: int, height: int) -> Region:
    """The part of a frame that calibration samples: what stays in view under any shift."""
    rows, columns = min(MAX_SHIFT, height // 6), min(MAX_SHIFT, width // 6)
    return Region(rows, columns, height - rows, width - columns)


def cells_inside(width: int, height: int, picture: Region) -> Floats:
    """1 for each cell that lies within `picture`, else 0. All are 1 if too few would be."""
    region = sampled_region(width, height)
    rows, columns = _edges(region, ROWS, COLUMNS)
    down = (rows[:-1] >= picture.top - 2) & (rows[1:] <= picture.bottom + 2)
    across = (columns[:-1] >= picture.left - 2) & (columns[1:] <= picture.right + 2)
    inside = np.outer(down, across).ravel()
    return (inside if inside.sum() >= CELLS // 4 else np.ones(CELLS)).astype(np.float32)


class SignatureExtractor:
    """Signs the consecutive pictures of one video, which is displaced by the given shift."""

    def __init__(self, width: int, height: int, shift_x: int = 0, shift_y: int = 0) -> None:
        region = sampled_region(width, height)
        rows, columns = _edges(region, ROWS * _FINE, COLUMNS * _FINE)
        self._rows = rows + min(max(shift_y, -region.top), region.top)
        self._columns = columns + min(max(shift_x, -region.left), region.left)
        self._fine: Floats | None = None

    def extract(self, picture: Picture, frame: Frame) -> SignatureArray:
        """The signature of `picture`, with the times of `frame`, as an array of one."""
        fine = np.empty((ROWS * _FINE, COLUMNS * _FINE), np.float32)
        _cell_means(*flatten(picture.y), self._rows, self._columns, *picture.luma_levels, fine)
        signature = np.zeros(1, SIGNATURE)
        motion, peak = _reduce(
            fine, fine if self._fine is None else self._fine, signature["thumbnail"][0]
        )
        signature[["time_s", "seen_s", "motion", "peak", "after_break", "known"]] = (
            frame.time_s,
            frame.seen_s,
            motion,
            peak,
            frame.after_break,
            True,
        )
        self._fine = fine
        return signature


def _edges(region: Region, rows: int, columns: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    return (
        region.top + np.arange(rows + 1, dtype=np.int64) * region.height // rows,
        region.left + np.arange(columns + 1, dtype=np.int64) * region.width // columns,
    )


@kernel
def _cell_means(
    samples: Plane,
    stride: int,
    rows: NDArray[np.int64],
    columns: NDArray[np.int64],
    scale: float,
    bias: float,
    means: Floats,
) -> None:
    left = columns[0]
    sums = np.empty(columns[-1] - left + 1, np.uint32)
    for band in range(len(rows) - 1):
        # In a tiny frame there are more cells than lines, and cells share a line.
        bottom = max(rows[band + 1], rows[band] + 1)
        sums[:] = 0
        for row in range(rows[band], bottom):
            line = samples[row * stride + left :]
            for column in range(len(sums) - 1):
                sums[column] += line[column]
        for cell in range(len(columns) - 1):
            right = max(columns[cell + 1], columns[cell] + 1)
            part = sums[columns[cell] - left : right - left]
            total = 0
            for column in range(len(part)):
                total += part[column]
            means[band, cell] = scale * total / (len(part) * (bottom - rows[band])) + bias


@kernel(fastmath=True)
def _reduce(fine: Floats, before: Floats, thumbnail: Floats) -> tuple[float, float]:
    """Adds the fine cells into `thumbnail`, and returns the motion and the peak."""
    change, peak = 0.0, 0.0
    for row in range(ROWS * _FINE):
        for column in range(COLUMNS * _FINE):
            mean = fine[row, column]
            thumbnail[row // _FINE * COLUMNS + column // _FINE] += mean / (_FINE * _FINE)
            change += (mean - before[row, column]) ** 2
            peak = max(peak, mean)
    return (change / fine.size) ** 0.5, peak
