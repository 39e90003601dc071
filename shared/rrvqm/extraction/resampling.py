"""Reading a picture between its pixels: sampling its luma, resampling it, and deinterlacing it.

Positions are edges in the whole frame's pixels: the first pixel runs from 0 to 1.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from rrvqm.geometry import ROUNDING_PIXELS, Registration, VideoFormat
from rrvqm.jit import kernel
from rrvqm.picture import Picture, Plane, flatten
from rrvqm.wire.packing import Floats

# --- Sampling the luma of a frame, or of one of its fields ---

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
        return rows if self.field is None else _field_rows(rows, self.field)


def _field_rows(rows: Positions, field: int) -> Positions:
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


# --- Resampling to the source's raster, in one bicubic step ---
# FFmpeg's scaler cannot start at a fraction of a pixel, and Pillow's takes several times as long.

_BLACK_LEVELS, _NEUTRAL_LEVELS = 16, 128
_SHARPNESS = 0.6
"""The cubic's parameter, as in FFmpeg's bicubic scaler, which does the plain resize."""
_MAX_FILTER_WIDTH = 16.0
"""It bounds the work. A picture that is shrunk by more than this aliases."""

Starts = NDArray[np.uint32]


def resample(
    picture: Picture,
    registration: Registration,
    video: VideoFormat,
    fields: tuple[int, ...] = (),
) -> Picture:
    """The source's frame as `picture` shows it, at the size of `video`. The rest is black.

    With two `fields`, its even rows are made from the first alone, and the odd from the second.
    An axis that only moves by whole pixels is copied, and not filtered.
    """
    top, left, bottom, right = registration.edges_in(picture.width, picture.height)
    planes = []
    for plane, (down, across), (scale, bias), blank in (
        (picture.y, (1, 1), picture.luma_levels, _BLACK_LEVELS),
        (picture.cb, picture.chroma_step, picture.chroma_levels, _NEUTRAL_LEVELS),
        (picture.cr, picture.chroma_step, picture.chroma_levels, _NEUTRAL_LEVELS),
    ):
        shape = -(-video.height // down), -(-video.width // across)
        target = np.full(shape, round((blank - bias) / scale), plane.dtype)
        rows = top / down, (bottom - top) / video.height
        columns = left / across, (right - left) / video.width
        if fields and _whole_pixels(*rows) is None:
            for field, own in enumerate(fields):
                # In the frame, this field's rows begin half a row above the first one's edge.
                start = float(_field_rows(np.array(rows[0] + (field - 0.5) * rows[1]), own))
                _fill(target[field::2], plane[own::2], (start, rows[1]), columns, picture.depth)
        else:
            _fill(target, plane, rows, columns, picture.depth)
        planes.append(target)
    return Picture(planes[0], planes[1], planes[2], picture.depth, picture.full_range)


def _fill(
    target: Plane, plane: Plane, rows: tuple[float, float], columns: tuple[float, float], depth: int
) -> None:
    """`rows` and `columns` are where the target's first edge lies in the plane, and its pitch."""
    shown, filters, shifts = [], [], []
    for (start, pitch), length, limit in zip(
        (rows, columns), target.shape, plane.shape, strict=True
    ):
        first = max(math.ceil(-start / pitch - ROUNDING_PIXELS), 0)
        end = min(math.floor((limit - start) / pitch + ROUNDING_PIXELS), length)
        if first >= end:
            return
        shown.append(slice(first, end))
        filters.append(_filter(start + first * pitch, pitch, end - first, limit))
        if (shift := _whole_pixels(start, pitch)) is not None:
            shifts.append(slice(first + shift, end + shift))
    if len(shifts) == len(shown):
        target[tuple(shown)] = plane[tuple(shifts)]
    else:
        corner = shown[0].start * target.strides[0] // target.itemsize + shown[1].start
        samples, stride = flatten(target, writeable=True)
        _filtered(
            *flatten(plane), *filters[0], *filters[1], (1 << depth) - 1, samples[corner:], stride
        )


def _whole_pixels(start: float, pitch: float) -> int | None:
    """The shift, if an axis is only shifted, and by whole pixels."""
    is_whole = abs(start - round(start)) < ROUNDING_PIXELS and math.isclose(pitch, 1)
    return round(start) if is_whole else None


@lru_cache(maxsize=32)
def _filter(start: float, pitch: float, count: int, limit: int) -> tuple[Starts, Floats]:
    """For each of `count` results along an axis, its first sample and the weights from there on."""
    centres = start + (np.arange(count) + 0.5) * pitch - 0.5
    if _whole_pixels(start, pitch) is not None:
        return centres.round().astype(np.uint32), np.ones((count, 1), np.float32)
    # To shrink a picture, the filter is widened so that it also removes what would alias.
    width = min(max(pitch, 1.0), _MAX_FILTER_WIDTH)
    taps = min(math.ceil(4 * width - ROUNDING_PIXELS), limit)
    starts = (np.floor(centres - 2 * width) + 1).clip(0, limit - taps)
    x, a = np.abs(starts[:, None] + np.arange(taps) - centres[:, None]) / width, -_SHARPNESS
    near, far = ((a + 2) * x - a - 3) * x * x + 1, a * (((x - 5) * x + 8) * x - 4)
    weights = np.where(x < 1, near, np.where(x < 2, far, 0.0))
    return starts.astype(np.uint32), (weights / weights.sum(axis=1)[:, None]).astype(np.float32)


@kernel(fastmath=True)
def _filtered(
    samples: Plane,
    stride: int,
    row_starts: Starts,
    row_weights: Floats,
    column_starts: Starts,
    column_weights: Floats,
    most: int,
    results: Plane,
    result_stride: int,
) -> None:
    count, taps = column_weights.shape
    line, sums = np.empty(column_starts[-1] + taps, np.float32), np.empty(count, np.float32)
    # A plane that is one sample wide has one tap too, but every result starts at that sample.
    is_shifted = taps == 1 and column_starts[-1] > column_starts[0]
    for row in range(len(row_starts)):
        line[:] = 0
        for tap in range(row_weights.shape[1]):
            weight, source = row_weights[row, tap], samples[(row_starts[row] + tap) * stride :]
            for column in range(len(line)):
                line[column] += weight * np.float32(source[column])
        if is_shifted:
            moved = line[column_starts[0] :]
            for column in range(count):
                sums[column] = moved[column]
        else:
            sums[:] = 0
            for tap in range(taps):
                moved = line[tap:]
                for column in range(count):
                    sums[column] += column_weights[column, tap] * moved[column_starts[column]]
        result = results[row * result_stride :]
        for column in range(count):
            result[column] = np.int32(min(max(sums[column] + np.float32(0.5), 0), np.float32(most)))


# --- Making a whole picture of one field, as a viewer's screen would ---
# Where nothing moves, the missing rows are those of the fields before and after. Elsewhere they are
# interpolated. Interpolating everywhere would make a still caption flicker, and score as damage.

_MOTION_MARGIN = 2
"""A missing sample may be this many times the motion from the mean of the fields around it. Fast,
thin detail shows less motion than it has, and would be left combed."""


def deinterlaced(picture: Picture, parity: int, before: Picture, after: Picture) -> Picture:
    """The field in the even (0) or odd (1) rows of `picture`.

    `before` is the frame before. If this is the first field, `after` is `picture` itself, and
    otherwise it is the frame after. All three must have one size and layout.
    """
    earlier = before if after is picture else picture
    planes = []
    for name in "y", "cb", "cr":
        plane = getattr(picture, name).copy()
        one, two, three = (flatten(getattr(each, name)) for each in (before, earlier, after))
        _fill_rows(plane, 1 - parity, (1 << picture.depth) - 1, *one, *two, *three)
        planes.append(plane)
    return Picture(planes[0], planes[1], planes[2], picture.depth, picture.full_range)


@kernel
def _fill_rows(
    plane: Plane,
    first: int,
    most: int,
    before: Plane,
    before_stride: int,
    earlier: Plane,
    earlier_stride: int,
    later: Plane,
    later_stride: int,
) -> None:
    """`earlier` and `later` hold the missing rows, and `before` the last field of this kind."""
    height, width = plane.shape
    for row in range(first, height if height > 1 else 0, 2):
        up, down = (row - 1 if row else row + 1), (row + 1 if row + 1 < height else row - 1)
        above, below, result = plane[up], plane[down], plane[row]
        higher, lower = (
            plane[up - 2 if up > 1 else up],
            plane[down + 2 if down + 2 < height else down],
        )
        was_above, was_below = before[up * before_stride :], before[down * before_stride :]
        one, other = earlier[row * earlier_stride :], later[row * later_stride :]
        for x in range(width):
            near, far = np.int32(above[x]) + below[x], np.int32(higher[x]) + lower[x]
            mean = (np.int32(one[x]) + other[x] + 1) >> 1
            changed = abs(np.int32(above[x]) - was_above[x]) + abs(
                np.int32(below[x]) - was_below[x]
            )
            motion = _MOTION_MARGIN * max(abs(np.int32(one[x]) - other[x]), changed)
            value = min(max((9 * near - far + 8) >> 4, mean - motion), mean + motion)
            result[x] = min(max(value, 0), most)
