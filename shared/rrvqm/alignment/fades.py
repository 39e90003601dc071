"""Finds the source's frames that lie in a fade.

Matching fits a gain and an offset to each frame, so every frame of a fade fits every other. What is
left is the encoder's lag, which would pass for a change of delay or of levels.
"""

import numpy as np

from rrvqm.alignment.matching import Flags
from rrvqm.extraction.mapping import Numbers
from rrvqm.extraction.thresholds import MOTIONLESS_LEVELS
from rrvqm.extraction.track import SignatureTrack

_APART_FRAMES = 2
"""A frame is compared with the one this far before it, so that a fade on twos is found too."""
_MAX_MOTION_OF_FADE = 0.3
"""In a fade, what a change of contrast leaves unexplained is under this share of that change."""


def fading(source: SignatureTrack, slots: Numbers) -> Flags:
    """True for each of those frames that differs from an earlier one mainly in its contrast."""
    frames = source.take(np.stack([slots, slots - _APART_FRAMES]))
    now, before = frames["thumbnail"] - frames["thumbnail"].mean(axis=2, keepdims=True)
    change = now - before
    # Mean squares, in levels squared: of the change, and of its part that follows the picture.
    whole = (change**2).mean(axis=1)
    contrast = (change * before).mean(axis=1) ** 2 / ((before**2).mean(axis=1) + 1e-6)
    is_fade = (whole - contrast < _MAX_MOTION_OF_FADE**2 * contrast) & frames["known"].all(axis=0)
    flags: Flags = is_fade & (contrast > MOTIONLESS_LEVELS**2)
    return flags
