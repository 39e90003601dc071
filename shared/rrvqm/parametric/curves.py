"""The papers' equations and tables as published. Results are not clipped to their scales here.

"2009" is Joskowicz et al., "A Mathematical Model for Evaluating the Perceptual Quality of Video".
"2010" is Joskowicz and Lopez Ardao, "A parametric model for perceptual video quality estimation".
`mbps` is a bit rate in Mb/s, and `scaled_mbps` is that times the display format's factor `a`.
"""

import math
from functools import lru_cache
from typing import Literal, NamedTuple

Codec = Literal["mpeg2", "h264"]
Motion = Literal["low", "medium", "high"]


class Shape(NamedTuple):
    """The two coefficients of the 2010 model that depend on the content."""

    v4: float
    """The scaled rate, in Mb/s, at which MPEG-2 reaches MOS 3."""
    v5: float
    """How steeply quality rises through that point."""


SHAPES_2010: dict[Motion, Shape] = {
    "low": Shape(0.366, 1.32),
    "medium": Shape(0.670, 1.36),
    "high": Shape(1.088, 1.56),
}
"""The shape for each class of motion: 2010, table 8."""

POWER_LAWS_2009: dict[Motion, tuple[float, float]] = {
    "low": (0.192, 0.992),
    "medium": (0.368, 0.956),
    "high": (0.536, 0.894),
}
"""The coefficients m and n for each class of motion: 2009, table 7."""


MEDIUM_MOTION_SAD, HIGH_MOTION_SAD = 2.0, 4.0
"""2010, table 8: the SAD per pixel at which each of these classes of motion begins."""


def motion_class(sad: float) -> Motion:
    """The class of motion that has this SAD per pixel."""
    if sad < MEDIUM_MOTION_SAD:
        return "low"
    return "medium" if sad < HIGH_MOTION_SAD else "high"


@lru_cache(maxsize=256)
def shape_from_sad(sad: float) -> Shape:
    """The shape for content with this SAD per pixel: 2010, equation 7."""
    return Shape(v4=0.208 * math.pow(sad, 0.95) + 0.036, v5=0.036 * math.pow(sad, 1.52) + 1.17)


def mos_tv_model(mbps: float, a1: float, a2: float, a3: float) -> float:
    """The MOS of the T-V model: 2010, equations 2 and 3."""
    return 1 + a3 - a1 * math.exp(-a2 * mbps)


def mos_g1070(mbps: float, v3: float, v4: float, v5: float) -> float:
    """The MOS of the coding term of ITU-T G.1070: 2010, equations 2 and 6."""
    return 1 + v3 * (1 - 1 / (1 + math.pow(mbps / v4, v5)))


def enhancement_2010(codec: Codec, scaled_mbps: float) -> float:
    """The factor k by which a codec does better than MPEG-2: 2010, equation 11 and table 9."""
    return 1 + 1.36 * math.exp(-1.93 * scaled_mbps) if codec == "h264" else 1.0


def mos_2010(codec: Codec, scaled_mbps: float, shape: Shape) -> float:
    """The MOS of 2010, equation 12. For H.264 it can exceed 5, and can dip as the rate rises."""
    return mos_g1070(scaled_mbps, 4 * enhancement_2010(codec, scaled_mbps), *shape)


def dmos_2009(codec: Codec, scaled_mbps: float, motion: Motion) -> float:
    """The DMOS of 2009, equation 4, which is on the scale of VQM. It exceeds 1 at low rates."""
    m, n = POWER_LAWS_2009[motion]
    k = 1.07 + 0.80 * math.exp(-0.50 * scaled_mbps) if codec == "h264" else 1.0
    return m / (k * math.pow(scaled_mbps, n))
