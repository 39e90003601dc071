"""The description of a video stream, and the type of its packets."""

from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import av
from av.video.codeccontext import VideoCodecContext

from rrvqm.media.parts import Boundary

if TYPE_CHECKING:
    Packet = av.Packet[Any]
else:
    Packet = av.Packet  # It is generic only in the stubs.


@dataclass(frozen=True, slots=True)
class Track:
    """What decoding needs to know about a video stream. It outlives its container."""

    codec: VideoCodecContext
    tick_s: float | None
    """The unit of the packets' timestamps and durations."""
    has_timestamps: bool
    header_rates: tuple[Fraction, ...]
    """The frame rates that the container states, the likeliest first."""
    decode_order: bool
    """True if the container stores only decoding times, as AVI does."""
    has_one_time_base: bool
    """True if the container cannot hold a splice, so that a step in time is a held picture."""
    start: Boundary
    name: str
    """A description for the user, such as "h264 on PID 256"."""
