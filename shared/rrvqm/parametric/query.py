"""The arguments of an estimate, which are the same on the command line and in the REST API.

Each function raises `SettingError` for values that are missing, in conflict or out of range.
"""

import re
from fractions import Fraction

from rrvqm.errors import SettingError
from rrvqm.geometry import MAX_SIDE, VideoFormat
from rrvqm.parametric.curves import Motion, Shape
from rrvqm.parametric.estimate import Encoding, Estimate, estimate_bitrate, estimate_quality
from rrvqm.parametric.scope import FORMATS


def parse_format(text: str) -> VideoFormat:
    """The format with one of the papers' names, or of WIDTHxHEIGHT, at the papers' 25 fps."""
    wanted = text.strip().lower()
    for name, video in FORMATS.items():
        if name == wanted:
            return video
    match = re.fullmatch(r"([1-9]\d{0,3})x([1-9]\d{0,3})", wanted)
    if not match or max(int(match[1]), int(match[2])) > MAX_SIDE:
        raise SettingError(
            f"the format must be {', '.join(FORMATS)} or a size such as 1280x720, not {text!r}"
        )
    return VideoFormat(int(match[1]), int(match[2]), (25, 1))


def at_rate(video: VideoFormat, fps: float | Fraction) -> VideoFormat:
    """The same format at another frame rate."""
    rate = Fraction(fps).limit_denominator(1001).as_integer_ratio()
    return VideoFormat(video.width, video.height, rate, video.interlaced)


def choose_content(
    motion: Motion | None, sad: float | None, v4: float | None, v5: float | None
) -> Motion | float | Shape | None:
    """Whichever description of the content was given, if any."""
    if (v4 is None) != (v5 is None):
        raise SettingError("give v4 and v5 together")
    shape = None if v4 is None or v5 is None else Shape(v4, v5)
    given = [content for content in (motion, sad, shape) if content is not None]
    if len(given) > 1:
        raise SettingError("give only one of a motion class, a SAD, or v4 and v5")
    return given[0] if given else None


def answer(encoding: Encoding, bitrate_bps: float | None, target_mos: float | None) -> Estimate:
    """The quality at a bit rate, or the bit rate for a quality."""
    if target_mos is None and bitrate_bps is not None:
        return estimate_quality(encoding, bitrate_bps)
    if bitrate_bps is None and target_mos is not None:
        return estimate_bitrate(encoding, target_mos)
    raise SettingError("give either a bit rate or a target MOS")
