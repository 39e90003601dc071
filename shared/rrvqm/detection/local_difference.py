"""Finds where a receiver's still differs from the source's, while the rest of it matches.

Levels are JPEG's, from 0 to 255. Pixels and rectangles are the still's.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rrvqm.detection.rectangles import Mask, area, is_line, rectangles_of, without_halo
from rrvqm.detection.still_levels import matched_levels
from rrvqm.extraction.still_image import NEUTRAL_CHROMA
from rrvqm.geometry import Region
from rrvqm.wire.payloads import Bytes, Floats

_MIN_SIDE_PIXELS = 16
"""A smaller picture has too little around an overlay to show that the rest matches."""
_BORDER_MEAN_LEVELS, _BORDER_PEAK_LEVELS = 12, 80
"""A line at the edge that is darker than this belongs to a black border, with JPEG's ringing."""
_MIN_DIFFERENCE_LEVELS = 14.0
"""Coding and changes of level leave less than this in a flat area."""
_CONTRAST_SHARE = 0.2
"""Blur and coding move an edge's pixels by up to this share of the contrast around them."""
_SATURATION_SHARE = 0.25
"""A wrong colour matrix changes a colour by up to this share of its saturation."""
_TYPICAL_TIMES = 6.0
"""A difference must also be this many times the median one, so that heavy coding shows none."""
_MAX_TYPICAL_SHARE = 0.7
"""If the median difference is over this share of the tolerance, the rest does not match."""
_FAINT_SHARE = 0.6
"""A rectangle takes in the pixels that differ by this share of the tolerance."""
_MIN_PIXELS = 10
"""Fewer differing pixels than this can be one badly coded block."""
_MAX_AREA_SHARE = 0.4
"""A difference over more of the picture than this is not local."""
_MOTION_PIXELS, _MOTION_SAMPLES = 6, 128
"""How far displaced content is looked for each way, and at about how many pixels."""
_DISPLACED_SHARE = 0.55
"""If a displacement leaves only this share of a difference, it is the source's own content, as
after a repeated frame or a concealed packet."""
_NEW_LEVELS, _MIN_NEW_SHARE = 6.0, 0.45
"""Blur, motion and blended fields leave a pixel within the range of the source's pixels nearby. At
least this share of an overlay's pixels lie outside that range, by this much."""
_CLOSE_MOVES, _MIN_CLOSE_NEW_SHARE = slice(_MOTION_PIXELS - 3, _MOTION_PIXELS + 4), 0.15
"""Less is asked of a line of text or a solid patch, since motion leaves neither of those shapes."""
_SOLID_SHARE, _MIN_SOLID_PIXELS = 0.45, 60
"""A patch is solid if this share of its rectangle differs, and at least this many pixels."""


def find_differences(
    source: Bytes, received: Bytes, shown: Region, ignored: Sequence[Region], gain: float
) -> tuple[list[Region], Region] | None:
    """The rectangles that differ, and the part of the stills that was compared.

    Both stills have the shape (3, height, width). `gain` is a first guess at the luma's. Returns
    None if the stills say nothing about overlays, because they are black or differ all over.
    """
    inside = _without_borders(received[0], shown)
    if min(inside.height, inside.width) < _MIN_SIDE_PIXELS:
        return None
    window = np.s_[:, inside.top : inside.bottom, inside.left : inside.right]
    wanted = np.ones(source.shape, bool)
    for region in ignored:
        wanted[:, region.top : region.bottom, region.left : region.right] = False
    compared = wanted[window][0]
    if compared.sum() < _MIN_SIDE_PIXELS**2:
        return None
    original, seen = (still[window].astype(np.float32, order="C") for still in (source, received))
    expected = matched_levels(original, seen, compared, gain)
    difference: Floats = _around(np.abs(seen - expected).max(axis=0), np.add) / np.float32(9)
    excess = difference / _tolerance(original)
    sample = excess[::3, ::3][compared[::3, ::3]]
    rank = len(sample) // 2
    if not len(sample) or (typical := np.partition(sample, rank)[rank]) > _MAX_TYPICAL_SHARE:
        return None
    excess *= compared / max(_TYPICAL_TIMES * typical, np.float32(1))
    differs = excess > 1
    if differs.sum() < _MIN_PIXELS:
        return [], inside
    found = [
        without_halo(region, difference * differs)
        for region in rectangles_of(differs, excess > _FAINT_SHARE)
        if _is_foreign(expected, seen, differs, region)
    ]
    if sum(map(area, found)) > _MAX_AREA_SHARE * compared.size:
        return None
    top, left = inside.top, inside.left
    moved = [Region(r.top + top, r.left + left, r.bottom + top, r.right + left) for r in found]
    return moved, inside


def _without_borders(luma: Bytes, shown: Region) -> Region:
    """`shown` without black borders, which can appear before the valid region has followed."""
    part = luma[shown.top : shown.bottom, shown.left : shown.right]
    rows, columns = (
        np.flatnonzero(
            (part.sum(axis) > _BORDER_MEAN_LEVELS * part.shape[axis])
            | (part.max(axis, initial=0) > _BORDER_PEAK_LEVELS)
        )
        for axis in (1, 0)
    )
    if not (len(rows) and len(columns)):
        return Region(0, 0, 0, 0)
    top, left = shown.top + int(rows[0]), shown.left + int(columns[0])
    bottom, right = shown.top + int(rows[-1]) + 1, shown.left + int(columns[-1]) + 1
    # The outermost line may be part border and part picture.
    return Region(top + 1, left + 1, bottom - 1, right - 1)


def _tolerance(original: Floats) -> Floats:
    """The difference that a path without an overlay can cause at each pixel."""
    contrast = _around(original[0], np.maximum) - _around(original[0], np.minimum)
    saturation = np.abs(original[1:] - NEUTRAL_CHROMA).max(axis=0)
    tolerance: Floats = _MIN_DIFFERENCE_LEVELS + _CONTRAST_SHARE * _around(contrast, np.maximum)
    tolerance += _SATURATION_SHARE * _around(saturation, np.maximum)
    return tolerance


def _around(plane: Floats, combine: np.ufunc) -> Floats:
    """Combines each pixel with its eight neighbours. The edge is repeated."""
    rows = np.concatenate((plane[:1], plane, plane[-1:]))
    plane = combine(combine(rows[:-2], rows[1:-1]), rows[2:])
    columns = np.concatenate((plane[:, :1], plane, plane[:, -1:]), axis=1)
    combined: Floats = combine(combine(columns[:, :-2], columns[:, 1:-1]), columns[:, 2:])
    return combined


def _is_foreign(expected: Floats, seen: Floats, differs: Mask, region: Region) -> bool:
    """True if enough of the rectangle differs, and nothing near it in the source looks the same."""
    rows, columns = np.nonzero(differs[region.top : region.bottom, region.left : region.right])
    if len(rows) < _MIN_PIXELS:
        return False
    is_solid = len(rows) >= max(_SOLID_SHARE * area(region), _MIN_SOLID_PIXELS)
    step = len(rows) // _MOTION_SAMPLES + 1
    rows, columns = rows[::step] + region.top, columns[::step] + region.left
    moves: NDArray[np.int64] = np.arange(-_MOTION_PIXELS, _MOTION_PIXELS + 1)[:, None]
    height, width = differs.shape
    places = (rows + moves).clip(0, height - 1)[:, None] * width
    places = places + (columns + moves).clip(0, width - 1)
    near = expected.reshape(3, -1).take(places, axis=1)
    values = seen[:, rows, columns]
    close, least = near, _MIN_NEW_SHARE
    if is_solid or is_line(region):
        close, least = near[:, _CLOSE_MOVES, _CLOSE_MOVES], _MIN_CLOSE_NEW_SHARE
    beyond = np.maximum(values - close.max(axis=(1, 2)), close.min(axis=(1, 2)) - values)
    if (beyond.max(axis=0) > _NEW_LEVELS).mean() < least:
        return False
    errors = np.abs(near - values[:, None, None]).sum(axis=(0, 3))
    return bool(errors.min() > _DISPLACED_SHARE * errors[_MOTION_PIXELS, _MOTION_PIXELS])
