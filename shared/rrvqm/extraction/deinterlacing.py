"""Makes a whole picture of one field, as a viewer's screen would.

Where nothing moves, the missing rows are those of the fields before and after. Elsewhere they are
interpolated. Interpolating everywhere would make a still caption flicker, and score as damage.
"""

import numpy as np

from rrvqm.jit import kernel
from rrvqm.picture import Picture, Plane, flatten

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
