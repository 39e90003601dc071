"""Resampling a receiver's picture to the source's raster, in one bicubic step.

FFmpeg's scaler cannot start at a fraction of a pixel, and Pillow's takes several times as long.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from rrvqm.extraction.luma import field_rows
from rrvqm.geometry import ROUNDING_PIXELS, Registration, VideoFormat
from rrvqm.jit import kernel
from rrvqm.picture import Picture, Plane, flatten
from rrvqm.wire.payloads import Floats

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
                start = float(field_rows(np.array(rows[0] + (field - 0.5) * rows[1]), own))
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
