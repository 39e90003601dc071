"""Finding the black borders of a picture."""

from rrvqm.geometry import Region
from rrvqm.picture import Picture, Plane

BORDERS_PERIOD_S = 0.5
_DARK = 20
_RAMP = 2
_LINES_AT_ONCE = 16
_SAMPLES = 256


def find_borders(picture: Picture) -> Region | None:
    """The picture inside any black borders and their ramps. None if under half is left."""
    scale, bias = picture.luma_levels
    rows, columns = picture.y, picture.y.T
    top, bottom, left, right = (
        _border(lines, scale, bias) for lines in (rows, rows[::-1], columns, columns[::-1])
    )
    found = Region(top, left, picture.height - bottom, picture.width - right)
    return found if is_usable(found, picture.width, picture.height) else None


def is_usable(region: Region, width: int, height: int) -> bool:
    return 2 * region.height >= height and 2 * region.width >= width


def _border(lines: Plane, scale: float, bias: float) -> int:
    """How many lines to give up from the start. The outermost is always lost."""
    half, step = len(lines) // 2, max(1, lines.shape[1] // _SAMPLES)
    for first in range(0, half, _LINES_AT_ONCE):
        means = scale * lines[first : first + _LINES_AT_ONCE + 1, ::step].mean(axis=1) + bias
        picture = (means[1:] >= _DARK) & (means[1:] <= means[:-1] + _RAMP)
        if picture.any():
            return min(first + 1 + int(picture.argmax()), half)
    return half
