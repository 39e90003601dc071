"""Resampling a receiver's picture to the source's raster, in one bicubic step."""

import math

import numpy as np

from rrvqm.extraction.luma import field_rows
from rrvqm.geometry import Registration, VideoFormat
from rrvqm.picture import Picture, Plane

_ROUNDING_PIXELS = 1e-3
"""An edge this near a whole pixel is on it. Scaling a geometry to another size rounds its edges."""
_BLACK_LEVELS, _NEUTRAL_LEVELS = 16, 128


def resample(
    picture: Picture,
    registration: Registration,
    video: VideoFormat,
    by_field: bool = False,
    swaps_fields: bool = False,
) -> Picture:
    """The source's frame as `picture` shows it, at the size of `video`. The rest is black.

    With `by_field`, each field is made from the picture's same field alone, or from its other one
    if it `swaps_fields`. An axis that only moves by whole pixels is copied, and not filtered.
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
        if by_field and _whole_pixels(*rows) is None:
            for field in 0, 1:
                own = field ^ swaps_fields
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
        first = max(math.ceil(-start / pitch - _ROUNDING_PIXELS), 0)
        end = min(math.floor((limit - start) / pitch + _ROUNDING_PIXELS), length)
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
    is_whole = abs(start - round(start)) < _ROUNDING_PIXELS and math.isclose(pitch, 1)
    return round(start) if is_whole else None
