"""Groups the marked pixels of a still into rectangles, one for each thing that is marked."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from rrvqm.geometry import Region
from rrvqm.wire.payloads import Floats

Mask = NDArray[np.bool_]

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


def area(region: Region) -> int:
    """0 for an empty intersection."""
    return max(region.height, 0) * max(region.width, 0)


def union(first: Region, second: Region) -> Region:
    """The smallest rectangle around both."""
    return Region(
        min(first.top, second.top),
        min(first.left, second.left),
        max(first.bottom, second.bottom),
        max(first.right, second.right),
    )


def is_line(region: Region) -> bool:
    """True for the shape of a line or two of text."""
    return region.width >= _LINE_ASPECT * region.height


def rectangles_of(clear: Mask, faint: Mask) -> list[Region]:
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
                joined[place] = union(other, region)
                break
        else:
            joined.append(region)
    return joined


def without_halo(region: Region, strength: Floats) -> Region:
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
