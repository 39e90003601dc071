"""Resampling a receiver's picture to the source's raster, in one bicubic step."""

import math

import numpy as np

from rrvqm.extraction.luma import field_rows
from rrvqm.geometry import ROUNDING_PIXELS, Registration, VideoFormat
from rrvqm.picture import Picture, Plane

_BLACK_LEVELS, _NEUTRAL_LEVELS = 16, 128


def resample(
    picture: Picture,
    registration: Registration,
    video: VideoFormat,
    fields: tuple[int, ...] = (),
) -> Picture:
    """The source's frame as `picture` shows it, at the size of `video`. The rest is black.

    With one of `fields`, the whole result is made from that field. With two, its even rows are made
    from the first alone, and its odd rows from the second. An axis that only moves by whole pixels
    is copied, and not filtered.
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
        if len(fields) == 1:
            start = float(field_rows(np.array(rows[0]), fields[0]))
            _fill(target, plane[fields[0] :: 2], (start, rows[1] / 2), columns, picture.depth)
        elif fields and _whole_pixels(*rows) is None:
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
    shown, taken, box = [], [], []
    for (start, pitch), length, limit in zip(
        (rows, columns), target.shape, plane.shape, strict=True
    ):
        first = max(math.ceil(-start / pitch - ROUNDING_PIXELS), 0)
        end = min(math.floor((limit - start) / pitch + ROUNDING_PIXELS), length)
        if first >= end:
            return
        shown.append(slice(first, end))
        if (shift := _whole_pixels(start, pitch)) is None:
            taken.append(slice(None))
            box.append((max(start + first * pitch, 0.0), min(start + end * pitch, limit)))
        else:
            taken.append(slice(first + shift, end + shift))
            box.append((0, end - first))
    part, samples = target[tuple(shown)], plane[tuple(taken)]
    if slice(None) not in taken:
        part[:] = samples
        return
    from PIL import Image  # An untouched path need not wait for this import.

    (top, bottom), (left, right) = box
    resized = Image.fromarray(samples).resize(
        part.shape[::-1], Image.Resampling.BICUBIC, (left, top, right, bottom)
    )
    # Bicubic overshoots at edges, and deep samples were scaled as 16-bit ones.
    np.minimum(np.asarray(resized), (1 << depth) - 1, out=part)


def _whole_pixels(start: float, pitch: float) -> int | None:
    """The shift, if an axis is only shifted, and by whole pixels."""
    is_whole = abs(start - round(start)) < ROUNDING_PIXELS and math.isclose(pitch, 1)
    return round(start) if is_whole else None
