"""Sampling the luma of a frame, or of one of its fields, between its pixels.

Positions are edges in the whole frame's pixels: the first pixel runs from 0 to 1.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rrvqm.jit import kernel
from rrvqm.picture import Picture, Plane, flatten
from rrvqm.wire.payloads import Floats

Positions = NDArray[np.float64]

REACH = 3
"""`Luma.profiles` goes this many steps beyond each side of a patch."""


@dataclass(frozen=True, slots=True)
class Luma:
    picture: Picture
    field: int | None = None
    """0 for the even rows alone, 1 for the odd rows, and None for all."""

    def area_means(self, rows: Positions, columns: Positions) -> Floats:
        """The mean of each cell between those rising edges, on the studio scale.

        Only the part of a cell that is inside the frame counts. A cell with no such part is NaN.
        """
        plane = self._plane
        means = np.empty((len(rows) - 1, len(columns) - 1), np.float32)
        rows, columns = self._rows(rows).clip(0, len(plane)), columns.clip(0, plane.shape[1])
        _area_means(*flatten(plane), rows, columns, *self.picture.luma_levels, means)
        return means

    def profiles(
        self, rows: Positions, columns: Positions, pitch: tuple[float, float], taps: Floats
    ) -> Floats:
        """The mean luma of patches as each is moved down, and across: shape (patches, 2, steps).

        A patch is a grid of samples `pitch` apart, whose first is at that row and column. `taps`
        has the weights of its rows, and of its columns. It is moved from `-REACH` to `REACH` steps
        of the pitch. Beyond the frame, the outermost pixels repeat.
        """
        plane, down = self._plane, pitch[0] if self.field is None else pitch[0] / 2
        means = np.empty((len(rows), 2, 2 * REACH + 1), np.float32)
        _profiles(
            *flatten(plane), plane.shape, self._rows(rows), columns, down, pitch[1], taps, means
        )
        scale, bias = self.picture.luma_levels
        return np.float32(scale) * means + np.float32(bias)

    @property
    def _plane(self) -> Plane:
        return self.picture.y if self.field is None else self.picture.y[self.field :: 2]

    def _rows(self, rows: Positions) -> Positions:
        return rows if self.field is None else field_rows(rows, self.field)


def field_rows(rows: Positions, field: int) -> Positions:
    """Positions in a frame, as positions in one field. Each row keeps its centre."""
    return (rows - field + 0.5) / 2


@kernel(fastmath={"reassoc", "contract"})
def _area_means(
    samples: Plane,
    stride: int,
    rows: Positions,
    columns: Positions,
    scale: float,
    bias: float,
    means: Floats,
) -> None:
    width = int(np.ceil(columns[-1]))
    sums = np.empty(width + 1, np.float32)
    for band in range(len(rows) - 1):
        top, bottom = rows[band], rows[band + 1]
        sums[:] = 0
        for row in range(int(top), int(np.ceil(bottom))):
            weight, line = np.float32(min(row + 1, bottom) - max(row, top)), samples[row * stride :]
            for column in range(width):
                sums[column] += weight * np.float32(line[column])
        for cell in range(len(columns) - 1):
            left, right = columns[cell], columns[cell + 1]
            first, last = int(left), int(right)
            total = (right - last) * sums[last] - (left - first) * sums[first]
            for column in range(first, last):
                total += sums[column]
            area = (bottom - top) * (right - left)
            means[band, cell] = scale * total / area + bias if area > 1e-6 else np.nan


@kernel(fastmath=True)
def _profiles(
    samples: Plane,
    stride: int,
    shape: tuple[int, int],
    rows: Positions,
    columns: Positions,
    down: float,
    across: float,
    taps: Floats,
    means: Floats,
) -> None:
    size = taps.shape[1]
    span = size + 2 * REACH
    lines, places = np.empty((2, span), np.float32), np.empty((2, 2, span), np.int64)
    shares = np.empty((2, span), np.float32)
    for patch in range(len(rows)):
        for step in range(span):
            for axis in range(2):
                start, pitch = (rows[patch], down) if axis == 0 else (columns[patch], across)
                place = min(max(start + (step - REACH) * pitch - 0.5, 0.0), shape[axis] - 1.0)
                places[axis, 0, step] = int(place)
                places[axis, 1, step] = min(int(place) + 1, shape[axis] - 1)
                shares[axis, step] = place - int(place)
        lines[:] = 0
        for i in range(span):
            above, below = places[0, 0, i] * stride, places[0, 1, i] * stride
            is_inside = REACH <= i < REACH + size
            for j in range(span) if is_inside else range(REACH, REACH + size):
                left, right, share = places[1, 0, j], places[1, 1, j], shares[1, j]
                upper = samples[above + left] * (1 - share) + samples[above + right] * share
                lower = samples[below + left] * (1 - share) + samples[below + right] * share
                value = upper + (lower - upper) * shares[0, i]
                if REACH <= j < REACH + size:
                    lines[0, i] += taps[1, j - REACH] * value
                if is_inside:
                    lines[1, j] += taps[0, i - REACH] * value
        for axis in range(2):
            for step in range(2 * REACH + 1):
                total = np.float32(0)
                for tap in range(size):
                    total += taps[axis, tap] * lines[axis, step + tap]
                means[patch, axis, step] = total
