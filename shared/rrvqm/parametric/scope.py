"""What the papers tested, how far beyond that we extrapolate, and where we give no figure."""

import math
from functools import lru_cache
from itertools import pairwise
from typing import Literal, NamedTuple

from rrvqm.geometry import VideoFormat
from rrvqm.parametric.curves import Codec

FormatName = Literal["sd", "vga", "cif", "qcif"]

FORMATS: dict[FormatName, VideoFormat] = {
    "sd": VideoFormat(720, 576, (25, 1)),
    "vga": VideoFormat(640, 480, (25, 1)),
    "cif": VideoFormat(352, 288, (25, 1)),
    "qcif": VideoFormat(176, 144, (25, 1)),
}
_FACTORS: dict[FormatName, float] = {"sd": 1.0, "vga": 1.4, "cif": 3.2, "qcif": 10.8}
"""The factor `a` by which each size scales the bit rate: 2010, table 7, and 2009, table 4."""
_PIXELS = {name: video.width * video.height for name, video in FORMATS.items()}
_FACTOR_EXPONENT = 0.85
"""From SD to QCIF, `a` is roughly proportional to the number of pixels to the power of -0.85."""

_CODECS: dict[str, Codec] = {"mpeg2": "mpeg2", "mpeg2video": "mpeg2", "h264": "h264"}


class Span(NamedTuple):
    """One quantity's range in the papers, and the wider one in which a figure is still given."""

    tested: tuple[float, float]
    usable: tuple[float, float]
    tested_text: str


_SIZE = Span((_PIXELS["qcif"], _PIXELS["sd"]), (128 * 96, 1920 * 1088), "QCIF to SD")
_FPS = Span((25, 25), (10, 60), "25 fps")
_BITRATE = Span((50e3, 12e6), (0, math.inf), "50 kb/s to 12 Mb/s")
_SAD = Span((0.684, 8.256), (0, math.inf), "SAD 0.684 to 8.256")


class Departure(NamedTuple):
    """One way in which a case is outside the papers."""

    reason: str
    too_far: bool = False
    """True if the case is so far outside that no figure is given."""


def known_codec(name: str) -> Codec | None:
    """The papers' codec that has this name here or in FFmpeg, or None if they did not test it."""
    return _CODECS.get(name)


@lru_cache(maxsize=256)
def format_factor(video: VideoFormat) -> float:
    """The factor `a`: the papers' for their four sizes, and a power law between and beyond."""
    pixels = video.width * video.height
    for larger, smaller in pairwise(FORMATS):
        if _PIXELS[smaller] < pixels <= _PIXELS[larger]:
            way = math.log(pixels / _PIXELS[larger], _PIXELS[smaller] / _PIXELS[larger])
            return _FACTORS[larger] * math.pow(_FACTORS[smaller] / _FACTORS[larger], way)
    nearest: FormatName = "sd" if pixels > _PIXELS["sd"] else "qcif"
    return _FACTORS[nearest] * math.pow(_PIXELS[nearest] / pixels, _FACTOR_EXPONENT)


def departures(
    codec: str, video: VideoFormat, bitrate_bps: float | None, sad: float | None
) -> list[Departure]:
    """Every way in which a case is outside the papers. A value of None is not checked."""
    found = list(_departures_of_format(codec, video))
    if bitrate_bps is not None:
        found += _outside(_BITRATE, bitrate_bps, describe_bitrate(bitrate_bps))
    if sad is not None:
        found += _outside(_SAD, sad, f"{sad:.3g}")
    return found


@lru_cache(maxsize=256)
def _departures_of_format(codec: str, video: VideoFormat) -> tuple[Departure, ...]:
    found = []
    if known_codec(codec) is None:
        name = codec or "an unknown codec"
        found.append(Departure(f"the papers cover MPEG-2 and H.264, not {name}", too_far=True))
    found += _outside(_SIZE, video.width * video.height, f"{video.width}x{video.height}")
    found += _outside(_FPS, float(video.fps), f"{float(video.fps):.5g} fps")
    if video.interlaced:
        found.append(Departure("the papers cover progressive coding, not interlaced"))
    return tuple(found)


def describe_bitrate(bps: float) -> str:
    if bps < 1e3:
        return f"{bps:.4g} b/s"
    return f"{bps / 1e3:.4g} kb/s" if bps < 1e6 else f"{bps / 1e6:.4g} Mb/s"


def _outside(span: Span, value: float, text: str) -> list[Departure]:
    if span.tested[0] <= value <= span.tested[1]:
        return []
    usable = span.usable[0] <= value <= span.usable[1]
    return [Departure(f"the papers cover {span.tested_text}, not {text}", too_far=not usable)]
