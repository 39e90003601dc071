"""Finds where a receiver's still differs from the source's, while the rest of it matches.

`compare_stills` is the entry point, and speaks of the source's pixels. Everywhere else, pixels and
rectangles are the still's. Levels are JPEG's, from 0 to 255.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from rrvqm.geometry import Region, VideoFormat
from rrvqm.stills.image import NEUTRAL_CHROMA, decode_still, still_size
from rrvqm.wire.packing import Bytes, Floats

Mask = NDArray[np.bool_]

# --- Grouping marked pixels into rectangles, one for each thing that is marked ---

_ROW_GAP_PIXELS, _COLUMN_GAP_PIXELS = 4, 10
"""Marks that are this close belong together, as the lines and words of a subtitle do."""
_FAINT_REACH_PIXELS = 6
"""Faint marks count this far from a clear one, where an overlay is much like the picture."""
_MIN_SAVED_SHARE = 0.05
"""A rectangle is cut in two if that frees this share of the frame, as for a logo on a ticker."""
_LINE_ASPECT = 3
"""Subtitles and tickers are at least this many times wider than high, and most logos are not."""
_BAND_PIXELS = 2
"""Two rectangles whose tops and bottoms are this close lie in the same band of rows."""
_HALO_PIXELS, _HALO_SHARE = 6, 0.35
"""JPEG spreads a strong difference this far, at under this share of its strength."""
_MIN_HALO_LEVELS = 20.0
"""Weaker ringing than this is hardly ever marked, so faint marks there are the overlay's own."""


def is_line(region: Region) -> bool:
    """True for the shape of a line or two of text."""
    return region.width >= _LINE_ASPECT * region.height


def _rectangles_of(clear: Mask, faint: Mask) -> list[Region]:
    """The rectangles around the `clear` marks, with the `faint` ones that are joined to those."""
    marks = clear
    for _ in range(_FAINT_REACH_PIXELS):
        grown = marks.copy()
        grown[1:] |= marks[:-1]
        grown[:-1] |= marks[1:]
        grown[:, 1:] |= marks[:, :-1]
        grown[:, :-1] |= marks[:, 1:]
        marks = grown & faint
    joined: list[Region] = []
    for region in sorted(_split(marks, Region(0, 0, *marks.shape)), key=lambda each: each.left):
        for place, other in enumerate(joined):
            if _is_one_strip(other, region):
                joined[place] = other | region
                break
        else:
            joined.append(region)
    return joined


def _without_halo(region: Region, strength: Floats) -> Region:
    """Trims the lines at a rectangle's sides that hold only the ringing of a strong difference.

    `strength` is 0 where there is no clear mark. A side at the edge of the frame stays there.
    """
    part = strength[region.top : region.bottom, region.left : region.right]
    least = _HALO_SHARE * np.median(part[part > 0])
    if least < _MIN_HALO_LEVELS:
        return region

    def trimmed(start: int, stop: int, axis: int) -> tuple[int, int]:
        strong = start + np.flatnonzero(part.max(axis=1 - axis) >= least)
        first, end = int(strong[0]), int(strong[-1]) + 1
        return (
            min(first, start + _HALO_PIXELS) if start else start,
            max(end, stop - _HALO_PIXELS) if stop < strength.shape[axis] else stop,
        )

    top, bottom = trimmed(region.top, region.bottom, 0)
    left, right = trimmed(region.left, region.right, 1)
    return Region(top, left, bottom, right)


def _is_one_strip(left: Region, right: Region) -> bool:
    """True for two parts of a ticker, between which the picture has the ticker's colour."""
    is_level = max(abs(left.top - right.top), abs(left.bottom - right.bottom)) <= _BAND_PIXELS
    return is_level and right.left - left.right < left.width + right.width


def _split(marks: Mask, within: Region) -> Iterator[Region]:
    """Cuts along empty rows and columns, and then wherever a cut frees enough of the frame."""
    part = marks[within.top : within.bottom, within.left : within.right]
    rows, columns = np.flatnonzero(part.any(axis=1)), np.flatnonzero(part.any(axis=0))
    if not len(rows):
        return
    top, bottom = within.top + int(rows[0]), within.top + int(rows[-1]) + 1
    left, right = within.left + int(columns[0]), within.left + int(columns[-1]) + 1
    row, column = _gap(rows, _ROW_GAP_PIXELS), _gap(columns, _COLUMN_GAP_PIXELS)
    if not (row or column):
        part = marks[top:bottom, left:right]
        (by_row, row), (by_column, column) = _best_cut(part), _best_cut(part.T)
        if max(by_row, by_column) < _MIN_SAVED_SHARE * marks.size:
            yield Region(top, left, bottom, right)
            return
        # A cut between rows is preferred, since one between columns could divide a ticker.
        row = row if by_row >= _MIN_SAVED_SHARE * marks.size else 0
    if row:
        yield from _split(marks, Region(top, left, top + row, right))
        yield from _split(marks, Region(top + row, left, bottom, right))
    else:
        yield from _split(marks, Region(top, left, bottom, left + column))
        yield from _split(marks, Region(top, left + column, bottom, right))


def _gap(lines: NDArray[np.intp], least: int) -> int:
    """The first marked line after a wide gap, counted from the first of `lines`, or else 0."""
    after = np.flatnonzero(np.diff(lines) > least)
    return int(lines[after[0] + 1] - lines[0]) if len(after) else 0


def _best_cut(part: Mask) -> tuple[int, int]:
    """The most area that a cut between two rows frees, and the first row below that cut."""
    height, width = part.shape
    if height < 2:
        return 0, 0
    marked = part.any(axis=1)
    starts = np.where(marked, part.argmax(axis=1), width)
    ends = np.where(marked, width - part[:, ::-1].argmax(axis=1), 0)
    above, below = (
        (np.maximum.accumulate(ends[::way]) - np.minimum.accumulate(starts[::way]))
        * np.arange(1, height + 1)
        for way in (1, -1)
    )
    areas = above[:-1] + below[-2::-1]
    return part.size - int(areas.min()), int(areas.argmin()) + 1


# --- Giving the source's still the levels and colours of the receiver's ---
# The fit is robust, so an overlay does not pull it. It covers gain, offset, gamma, saturation and a
# wrong colour matrix, none of which is local.

_STEP_PIXELS = 4
"""One pixel in this many each way is fitted, which leaves about 900."""
_ROUNDS = 2
"""The weights hardly change after this many fits."""
_OUTLIER_TIMES, _MIN_OUTLIER_LEVELS = 3.0, 8.0
"""A pixel is left out if its error is over this many times the median and this many levels."""
_RIDGE = 0.05
"""This pull towards no change keeps the fit stable on a picture with few levels or no colour."""


def _matched_levels(original: Floats, seen: Floats, compared: Mask, gain: float) -> Floats:
    """`original` as the receiver would show it. Both have the shape (3, height, width)."""
    luma, cb, cr = (original - NEUTRAL_CHROMA) / NEUTRAL_CHROMA
    square = luma * luma
    terms = np.stack((np.ones_like(luma), luma, square, square * luma, cb, cr))
    sampled = np.s_[..., ::_STEP_PIXELS, ::_STEP_PIXELS]
    if not (chosen := compared[sampled]).any():
        return original
    design = terms[sampled][:, chosen].astype(np.float64)
    change = (seen[sampled] - original[sampled])[:, chosen].astype(np.float64)
    fit = np.zeros((3, len(terms)))
    fit[0, 1] = (gain - 1) * NEUTRAL_CHROMA
    middle = change.shape[1] // 2
    fit[:, 0] = np.partition(change - fit @ design, middle)[:, middle]
    for _ in range(_ROUNDS):
        errors = np.abs(change - fit @ design).max(axis=0)
        limit = max(_OUTLIER_TIMES * np.partition(errors, middle)[middle], _MIN_OUTLIER_LEVELS)
        kept = design * (errors <= limit)
        fit = np.linalg.solve(kept @ design.T + _RIDGE * np.eye(len(terms)), kept @ change.T).T
    changes = fit.astype(np.float32) @ terms.reshape(len(terms), -1)
    expected: Floats = original + changes.reshape(original.shape)
    # A path that stretches the levels also clips them.
    expected[0].clip(seen[0].min(), seen[0].max(), out=expected[0])
    return expected


# --- Marking the pixels that differ ---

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


def _find_differences(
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
    expected = _matched_levels(original, seen, compared, gain)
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
        _without_halo(region, difference * differs)
        for region in _rectangles_of(differs, excess > _FAINT_SHARE)
        if _is_foreign(expected, seen, differs, region)
    ]
    if sum(region.area for region in found) > _MAX_AREA_SHARE * compared.size:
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
    is_solid = len(rows) >= max(_SOLID_SHARE * region.area, _MIN_SOLID_PIXELS)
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


# --- Comparing the two stills of one frame ---

_IGNORED_MARGIN_PIXELS = 2
"""Scaling and JPEG spread an overlay this far beyond its edge, in the still's pixels."""
_EDGE_REACH_PIXELS = 2
"""A rectangle this near the edge of what was compared runs on to the edge of the frame."""

_decode_source = lru_cache(maxsize=16)(decode_still)
"""All the receivers of a channel are compared with the same stills. The arrays are read-only."""


def compare_stills(
    source: bytes,
    received: bytes,
    video: VideoFormat,
    valid: Region,
    ignored: Sequence[Region],
    gain: float,
) -> list[Region] | None:
    """The rectangles in which the stills differ, rounded outwards.

    Returns None if the stills say nothing about overlays. Raises `WireError` for a bad still.
    """
    width, height = size = still_size(video.width, video.height)
    frame, still = Region(0, 0, video.height, video.width), Region(0, 0, height, width)
    masked = [_scaled(each, frame, still, _IGNORED_MARGIN_PIXELS) for each in ignored]
    stills = _decode_source(source, size), decode_still(received, size)
    if (found := _find_differences(*stills, _scaled(valid, frame, still), masked, gain)) is None:
        return None
    regions, inside = found
    return [_scaled(_to_edges(region, inside, still), still, frame) for region in regions]


def _to_edges(region: Region, inside: Region, still: Region) -> Region:
    reach = _EDGE_REACH_PIXELS
    return Region(
        still.top if region.top <= inside.top + reach else region.top,
        still.left if region.left <= inside.left + reach else region.left,
        still.bottom if region.bottom >= inside.bottom - reach else region.bottom,
        still.right if region.right >= inside.right - reach else region.right,
    )


def _scaled(region: Region, old: Region, new: Region, margin: int = 0) -> Region:
    """A rectangle of the frame `old` in the frame `new`, rounded outwards and with a margin."""
    return new & Region(
        region.top * new.height // old.height - margin,
        region.left * new.width // old.width - margin,
        -(-region.bottom * new.height // old.height) + margin,
        -(-region.right * new.width // old.width) + margin,
    )
