"""Finds the source's frames that lie in a fade.

Matching fits a gain and an offset to each frame, so every frame of a fade fits every other. What is
left is the encoder's lag, which would pass for a change of delay or of levels.
"""

from rrvqm.extraction.thresholds import MOTIONLESS_LEVELS
from rrvqm.model.kernels.simd import shared
from rrvqm.wire.payloads import CELLS, SignatureArray

_APART_FRAMES = 2
"""A frame is compared with the one this far before it, so that a fade on twos is found too."""
_MAX_MOTION_OF_FADE = 0.3
"""In a fade, what a change of contrast leaves unexplained is under this share of that change."""


@shared
def is_fading(source: SignatureArray, row: int) -> bool:
    """True if that frame differs from an earlier one mainly in its contrast."""
    if not _APART_FRAMES <= row < len(source):
        return False
    if not (source[row]["known"] and source[row - _APART_FRAMES]["known"]):
        return False
    now, before = source[row]["thumbnail"], source[row - _APART_FRAMES]["thumbnail"]
    mean = mean_before = 0.0
    for cell in range(CELLS):
        mean += now[cell]
        mean_before += before[cell]
    mean, mean_before = mean / CELLS, mean_before / CELLS
    whole = common = power = 0.0
    for cell in range(CELLS):
        was = before[cell] - mean_before
        change = now[cell] - mean - was
        whole += change * change
        common += change * was
        power += was * was
    # Mean squares, in levels squared: of the change, and of its part that follows the picture.
    whole, contrast = whole / CELLS, (common / CELLS) ** 2 / (power / CELLS + 1e-6)
    return whole - contrast < _MAX_MOTION_OF_FADE**2 * contrast and contrast > MOTIONLESS_LEVELS**2
