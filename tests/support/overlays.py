"""Overlays to paint on pictures, and the stills of pictures."""

import numpy as np

from rrvqm.picture import Picture
from rrvqm.stills.image import encode_still, scale_down

NAVY, YELLOW, WHITE = (30, 184, 119), (190, 30, 155), (235, 128, 128)


def painted(picture, region, colour=NAVY, opacity=1.0):
    """The picture with a rectangle of that Y'CbCr colour on it."""
    planes = []
    for plane, level in zip((picture.y, picture.cb, picture.cr), colour, strict=True):
        step, plane = picture.height // plane.shape[0], plane.copy()
        part = plane[
            region.top // step : region.bottom // step, region.left // step : region.right // step
        ]
        part[:] = np.rint(opacity * level + (1 - opacity) * part)
        planes.append(plane)
    return Picture(*planes)


def still_of(picture, max_bytes=4000):
    return encode_still(scale_down(picture), max_bytes)


def fits(found, truth, slack):
    """True if `found` covers `truth`, and reaches at most `slack` pixels beyond it."""
    beyond = (
        truth.top - found.top,
        truth.left - found.left,
        found.bottom - truth.bottom,
        found.right - truth.right,
    )
    return all(0 <= pixels <= slack for pixels in beyond)
