"""Checking and copying the pictures that a caller's own decoder made.

The kernels do not check bounds, so a plane of the wrong shape or type must never reach them.
"""

import numpy as np
from numpy.typing import ArrayLike

from rrvqm.errors import InputError
from rrvqm.geometry import MAX_SIDE
from rrvqm.picture import Picture

Planes = tuple[ArrayLike, ArrayLike, ArrayLike]
"""Y, Cb and Cr, with 8-bit samples on the studio scale."""

_DEPTHS = range(8, 17)
_CHROMA_STEPS = 1, 2, 4


def own_copy(given: object) -> Picture:
    """Copies a `Picture` or three planes, so that the decoder may reuse its buffers.

    Raises `InputError` if they are not a picture that can be scored.
    """
    if isinstance(given, Picture):
        planes, depth, full_range = [given.y, given.cb, given.cr], given.depth, given.full_range
    elif isinstance(given, tuple | list) and len(given) == 3:
        planes, depth, full_range = list(given), 8, False
    else:
        raise InputError(
            f"it must be a Picture or a tuple of Y, Cb and Cr planes, not {type(given).__name__}"
        )
    if depth not in _DEPTHS:
        raise InputError(f"its depth must be from {_DEPTHS[0]} to {_DEPTHS[-1]}, not {depth!r}")
    try:
        y, cb, cr = (np.asarray(plane).copy() for plane in planes)
    except ValueError:
        raise InputError("its planes must be arrays whose rows all have one length") from None
    picture = Picture(y, cb, cr, int(depth), bool(full_range))
    _check_shapes(picture)
    _check_samples(picture)
    return picture


def _check_shapes(picture: Picture) -> None:
    y, cb, cr = picture.y.shape, picture.cb.shape, picture.cr.shape
    if any(len(shape) != 2 for shape in (y, cb, cr)):
        raise InputError(f"its planes must be (rows, columns), not {y}, {cb} and {cr}")
    if not all(1 <= side <= MAX_SIDE for side in y):
        raise InputError(f"it must have from 1 to {MAX_SIDE} rows and columns, not {y}")
    allowed = ([-(-side // step) for step in _CHROMA_STEPS] for side in y)
    if cb != cr or any(side not in sides for side, sides in zip(cb, allowed, strict=True)):
        raise InputError(
            f"Cb and Cr must both be Y's {y} divided by 1, 2 or 4 and rounded up, not {cb} and {cr}"
        )


def _check_samples(picture: Picture) -> None:
    depth = picture.depth
    kind = np.dtype(np.uint8 if depth == 8 else np.uint16)
    for plane in picture.y, picture.cb, picture.cr:
        if plane.dtype != kind:
            advice = "; for deeper video give a Picture with its depth" if depth == 8 else ""
            raise InputError(f"{depth}-bit planes must be {kind}, not {plane.dtype}{advice}")
        if depth > 8 and (largest := int(plane.max())) >> depth:
            raise InputError(f"it has a sample of {largest}, which does not fit {depth} bits")
