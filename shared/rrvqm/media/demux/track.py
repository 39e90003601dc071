"""Describing the video streams that FFmpeg finds in a container, and choosing one."""

import io
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import av
from av.container import InputContainer
from av.stream import Discard, Disposition
from av.video.codeccontext import VideoCodecContext

from rrvqm.errors import InputError
from rrvqm.media.failures import AmbiguousInputError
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


def describe_videos(transport_stream: bytes) -> dict[int, str]:
    """A label for each video in these bytes, such as "256 (h264 720x576)", by PID."""
    try:
        with av.open(io.BytesIO(transport_stream), "r", format="mpegts") as opened:
            return {stream.id: _label(stream) for stream in opened.streams.video}
    except av.FFmpegError:
        return {}


def choose_video(container: InputContainer, pid: int | None, name: str) -> av.VideoStream:
    """Chooses the video to read, and tells the demuxer to discard every other stream.

    Of several videos in a transport stream, `pid` must name one. In other containers the default
    stream is preferred, and then the largest. Raises InputError.
    """
    videos = [s for s in container.streams.video if not s.disposition & Disposition.attached_pic]
    if not videos:
        raise InputError(f"{name}: has no video stream")
    if container.format.name in ("mpegts", "rtp") and len(videos) > 1:
        listing = ", ".join(_label(stream) for stream in videos)
        videos = [stream for stream in videos if stream.id == pid]
        if not videos:
            problem = "has several videos" if pid is None else f"has no video on PID {pid}"
            raise AmbiguousInputError(f"{name}: {problem}; choose with --pid from {listing}")
    chosen = max(videos, key=_preference)
    if chosen.codec_context is None:
        raise InputError(f"{name}: there is no decoder for its video")
    for stream in container.streams:
        if stream.index != chosen.index:
            stream.discard = Discard.all
    return chosen


def _preference(stream: av.VideoStream) -> tuple[bool, int]:
    pixels = stream.width * stream.height if stream.codec_context else -1
    return bool(stream.disposition & Disposition.default), pixels


def _label(stream: av.VideoStream) -> str:
    codec = stream.codec_context
    if codec is None:
        return f"{stream.id} (unknown codec)"
    size = f" {codec.width}x{codec.height}" if codec.width else ""
    return f"{stream.id} ({codec.name}{size})"
