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
    """All that decoding needs to know of a stream. It outlives the container."""

    codec: VideoCodecContext
    tick_s: float | None
    """The unit of the timestamps and of the durations."""
    has_timestamps: bool
    header_rates: tuple[Fraction, ...]
    decode_order: bool
    """The container stores no presentation times."""
    has_one_time_base: bool
    """The container has no splices, so a step in its timestamps is a picture that is held."""
    start: Boundary
    name: str
    """Such as "h264 on PID 256"."""
