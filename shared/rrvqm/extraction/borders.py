"""Finding the black borders of a picture.

This is NTIA's search for the valid region (Pinson and Wolf, 2004, section III): walk in from each
edge while a line (a row or a column) is black, or is on the ramp from black up to the picture.
"""

from rrvqm.geometry import Region
from rrvqm.picture import Picture, Plane

BORDERS_PERIOD_S = 0.5
"""How often a tap looks for borders. They seldom change, and NTIA's method looks as often."""
_BLACK_LINE_LEVELS = 20
"""A line whose mean luma is below this is black. The value is NTIA's; true black is 16."""
_RAMP_RISE_LEVELS = 2
"""A line brighter than the one outside it by more than this is on a ramp. The value is NTIA's."""
_MIN_PICTURE_SHARE = 0.5
"""If less of the height or width is left, the frame is more likely dark than bordered."""
_LINES_AT_ONCE = 16
"""Lines are averaged this many at a time, since most borders end within the first few."""
_SAMPLES_PER_LINE = 256
"""A long line is thinned to no fewer samples than this, which is plenty for a mean."""


def find_borders(picture: Picture) -> Region | None:
    """The region inside any black borders and their ramps, or None if it is too small to use."""
    scale, bias = picture.luma_levels
    rows, columns = picture.y, picture.y.T
    top, bottom, left, right = (
        _border_width(lines, scale, bias) for lines in (rows, rows[::-1], columns, columns[::-1])
    )
    found = Region(top, left, picture.height - bottom, picture.width - right)
    return found if is_usable(found, picture.width, picture.height) else None


def is_usable(region: Region, width: int, height: int) -> bool:
    """Whether `region` covers enough of a frame of that size to be taken as its picture."""
    return (
        region.height >= _MIN_PICTURE_SHARE * height and region.width >= _MIN_PICTURE_SHARE * width
    )


def _border_width(lines: Plane, scale: float, bias: float) -> int:
    """How many of `lines`, counted from the first, are border. At most half of them can be.

    The first always counts as border, because it has no outer neighbour to be compared with.
    `scale` and `bias` take samples to the studio scale.
    """
    half, step = len(lines) // 2, max(1, lines.shape[1] // _SAMPLES_PER_LINE)
    for first in range(0, half, _LINES_AT_ONCE):
        means = scale * lines[first : first + _LINES_AT_ONCE + 1, ::step].mean(axis=1) + bias
        outer, inner = means[:-1], means[1:]
        is_picture = (inner >= _BLACK_LINE_LEVELS) & (inner <= outer + _RAMP_RISE_LEVELS)
        if is_picture.any():
            return min(first + 1 + int(is_picture.argmax()), half)
    return half
