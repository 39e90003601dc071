"""The VQM that a live receiver's bit rate alone would explain."""

import math
from collections.abc import Sequence
from itertools import pairwise

from msgspec import Struct

from rrvqm.geometry import VideoFormat
from rrvqm.parametric.curves import MEDIUM_MOTION_SAD
from rrvqm.parametric.estimate import MAX_SAD, Encoding, estimate_quality, predict_vqm
from rrvqm.wire.messages import InputStats

LEAST_SAD = MEDIUM_MOTION_SAD
"""A lower SAD is raised to this, the top of the `low` class. Below it, equation 7 promises far more
than encoders deliver, so a low bit rate would be mistaken for damage on the path."""

_MIN_BITRATE_BPS = 1
"""The lowest bit rate that the model accepts. An input below it has carried no video."""


class Expectation(Struct, frozen=True):
    """The VQM to expect. It is only an indication, as the model knows nothing of the encoder."""

    expected_vqm: float | None = None
    extrapolated: bool = False
    reason: str | None = None
    """Why the figure is extrapolated or missing."""

    def excess(self, vqm: float) -> float | None:
        """How much of a measured VQM the bit rate does not explain. It can be negative."""
        return None if self.expected_vqm is None else vqm - self.expected_vqm


def expect(
    stats: InputStats | None, sad: float | None, source: VideoFormat | None = None
) -> Expectation:
    """Apply the 2010 model to a receiver's input and its source's SAD per pixel.

    It never raises. If there is no figure, the result's `reason` says why.
    """
    if stats is None or stats.format is None:
        return Expectation(reason="the receiver has not reported its input")
    if stats.bitrate_bps is None or stats.bitrate_bps < _MIN_BITRATE_BPS:
        return Expectation(reason="the receiver has not measured a bit rate")
    if sad is None or sad > MAX_SAD:
        return Expectation(reason="the source has not measured its motion")
    encoding = Encoding(stats.codec, stats.format, max(sad, LEAST_SAD))
    estimate = estimate_quality(encoding, stats.bitrate_bps)
    if estimate.vqm is None:
        return Expectation(reason=estimate.reason)
    recent = stats.recent_bitrates_bps
    vqm = _over_time(encoding, recent) if len(recent) > 1 else estimate.vqm
    reasons = [estimate.reason] if estimate.reason else []
    if source is not None and _is_converted(stats.format, source):
        reasons.append("the papers leave out the loss from changing the source's size or rate")
    return Expectation(vqm, bool(reasons), "; ".join(reasons) or None)


def _over_time(encoding: Encoding, bitrates_bps: Sequence[float]) -> float:
    """The VQM to expect of a window, from the bit rate in each of its seconds.

    The mean rate would give far too low a VQM when the rate varies. Seconds are averaged in pairs,
    to even out key frames. The root mean square then favours the worst, as the General Model does.
    """
    rates = [
        max((first + second) / 2, _MIN_BITRATE_BPS) for first, second in pairwise(bitrates_bps)
    ]
    return math.hypot(*[predict_vqm(encoding, rate) for rate in rates]) / math.sqrt(len(rates))


def _is_converted(received: VideoFormat, source: VideoFormat) -> bool:
    resized = (received.width, received.height) != (source.width, source.height)
    return resized or (received.rate != source.rate and received.fps != source.fps)
