"""The quality at a bit rate, and the bit rate for a quality.

Results are clipped to their scales, and say when the case is outside what the papers tested. The
command line and the REST API take the same arguments, which are checked here.
"""

import math
import re
from fractions import Fraction
from typing import Literal

from msgspec import Struct

from rrvqm.errors import SettingError
from rrvqm.geometry import MAX_SIDE, VideoFormat
from rrvqm.parametric import curves, scope
from rrvqm.parametric.curves import Motion, Shape
from rrvqm.parametric.scope import FORMATS

Model = Literal["g1070-2010", "dmos-2009"]

MAX_BITRATE_BPS = 1e12
MAX_SAD = 255.0
V4_RANGE = (1e-4, 1e3)
V5_RANGE = (0.05, 20.0)
"""The limits on a user's input, and on a fit. They are far wider than real encodes need, and keep
the arithmetic finite."""

_SEARCHED_BPS = (1e3, 1e9)
"""The range in which a bit rate is sought for a target MOS."""
_SEARCH_STEP = 1.005
"""The ratio of each rate tried to the last. It is small so as not to step over a peak of MOS."""
_BISECTIONS = 50
"""This many halvings narrow any step to far less than 1 bit/s."""


class Encoding(Struct, frozen=True):
    """Everything that an estimate depends on, except the bit rate.

    Raises `SettingError` if `content` is out of range or does not suit the model.
    """

    codec: str
    """`mpeg2` or `h264`, or FFmpeg's name for any codec."""
    format: VideoFormat
    content: Motion | float | Shape
    """A motion class, the SAD per pixel, or coefficients of the user's own."""
    model: Model = "g1070-2010"

    def __post_init__(self) -> None:
        if isinstance(self.content, Shape):
            if self.model != "g1070-2010":
                raise SettingError(f"v4 and v5 belong to the model g1070-2010, not {self.model}")
            _check_range("v4", self.content.v4, *V4_RANGE)
            _check_range("v5", self.content.v5, *V5_RANGE)
        elif self.sad is not None:
            _check_range("the SAD per pixel", self.sad, 0, MAX_SAD)

    @property
    def sad(self) -> float | None:
        return None if isinstance(self.content, str | Shape) else self.content

    @property
    def motion(self) -> Motion | None:
        if isinstance(self.content, Shape):
            return None
        return self.content if isinstance(self.content, str) else curves.motion_class(self.content)

    @property
    def shape(self) -> Shape:
        if isinstance(self.content, Shape):
            return self.content
        if isinstance(self.content, str):
            return curves.SHAPES_2010[self.content]
        return curves.shape_from_sad(self.content)


class Estimate(Struct, frozen=True, kw_only=True):
    """What a model predicts, and its inputs. If it has no figure, `mos` and `vqm` are None."""

    model: Model
    codec: str
    width: int
    height: int
    fps: float
    motion: Motion | None
    sad: float | None
    v4: float | None
    v5: float | None
    bitrate_bps: float | None
    mos: float | None
    vqm: float | None
    extrapolated: bool
    """There is a figure, but the case is outside what the papers tested."""
    reason: str | None
    """Why the figure is extrapolated or missing."""


def estimate_quality(encoding: Encoding, bitrate_bps: float) -> Estimate:
    """The quality at a video bit rate. Raises SettingError for a rate that is out of range."""
    _check_range("the bit rate in bit/s", bitrate_bps, 1, MAX_BITRATE_BPS)
    return _describe(encoding, bitrate_bps)


def estimate_bitrate(encoding: Encoding, target_mos: float) -> Estimate:
    """The lowest bit rate that reaches a MOS. Raises SettingError for a MOS off the scale."""
    if not 1 < target_mos <= 5:
        raise SettingError(f"the target MOS must be above 1 and at most 5, not {target_mos:g}")
    if scope.known_codec(encoding.codec) is None:
        return _describe(encoding, None)
    bitrate_bps = _lowest_bitrate(encoding, target_mos)
    if bitrate_bps is None:
        limit = scope.describe_bitrate(_SEARCHED_BPS[1])
        return _describe(encoding, None, f"no bit rate up to {limit} reaches MOS {target_mos:g}")
    if _describe(encoding, bitrate_bps).mos is None:
        return _describe(encoding, None)
    return _describe(encoding, bitrate_bps)


def predict_vqm(encoding: Encoding, bitrate_bps: float) -> float:
    """Only the VQM, clipped to 0 to 1. Use it where `estimate_quality` has given a figure."""
    return min(max((5 - _raw_mos(encoding, bitrate_bps)) / 4, 0.0), 1.0)


def _describe(encoding: Encoding, bitrate_bps: float | None, failure: str = "") -> Estimate:
    """The estimate at a bit rate, with its caveats. `failure` is a reason to give no figure."""
    departures = scope.departures(encoding.codec, encoding.format, bitrate_bps, encoding.sad)
    refusals = [departure.reason for departure in departures if departure.too_far]
    if failure:
        refusals.append(failure)
    vqm = None
    if bitrate_bps is not None and not refusals:
        vqm = predict_vqm(encoding, bitrate_bps)
    reasons = refusals or [departure.reason for departure in departures]
    v4, v5 = encoding.shape if encoding.model == "g1070-2010" else (None, None)
    return Estimate(
        model=encoding.model,
        codec=scope.known_codec(encoding.codec) or encoding.codec,
        width=encoding.format.width,
        height=encoding.format.height,
        fps=encoding.format.rate[0] / encoding.format.rate[1],
        motion=encoding.motion,
        sad=encoding.sad,
        v4=v4,
        v5=v5,
        bitrate_bps=bitrate_bps,
        mos=None if vqm is None else 5 - 4 * vqm,
        vqm=vqm,
        extrapolated=vqm is not None and bool(departures),
        reason="; ".join(reasons) or None,
    )


def _raw_mos(encoding: Encoding, bitrate_bps: float) -> float:
    codec = scope.known_codec(encoding.codec)
    assert codec is not None
    scaled_mbps = scope.format_factor(encoding.format) * bitrate_bps / 1e6
    if encoding.model == "g1070-2010":
        return curves.mos_2010(codec, scaled_mbps, encoding.shape)
    assert encoding.motion is not None
    return 5 - 4 * curves.dmos_2009(codec, scaled_mbps, encoding.motion)


def _lowest_bitrate(encoding: Encoding, target_mos: float) -> float | None:
    """The lowest whole bit rate that reaches `target_mos`, or None if none in the range does."""
    # The H.264 curve can rise, dip and rise again, so walk up to its first crossing, and only
    # then bisect.
    low, high = 0.0, _SEARCHED_BPS[0]
    while _raw_mos(encoding, high) < target_mos:
        low, high = high, high * _SEARCH_STEP
        if high > _SEARCHED_BPS[1]:
            return None
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if _raw_mos(encoding, middle) < target_mos:
            low = middle
        else:
            high = middle
    return float(math.ceil(high))


def _check_range(name: str, value: float, lowest: float, highest: float) -> None:
    if not lowest <= value <= highest:
        raise SettingError(f"{name} must be from {lowest:g} to {highest:g}, not {value:g}")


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
