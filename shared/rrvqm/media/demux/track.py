"""The description of a video stream, and the type of its packets."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import av
from av.video.codeccontext import VideoCodecContext

from rrvqm.media.parts import Boundary
from rrvqm.media.sound.pipeline import SeparateSound
from rrvqm.media.sound.track import SoundPacket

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
    has_sound: bool = False
    """True if an audio track was chosen to go with it."""
    open_sound: Callable[[], SeparateSound] | None = None
    """Begins to read the sound, if that is not among the video's packets."""


Demuxed = Packet | SoundPacket | Track | None
"""What reading an input gives. A `Track` describes the video's packets after it, and None stands
for a packet of a stream that is not used."""
