"""The audio track that was chosen, and its packets."""

from dataclasses import dataclass
from typing import Any

import av
from av.audio.codeccontext import AudioCodecContext
from av.container import InputContainer
from av.stream import Discard, Disposition

from rrvqm.media.sound.choice import Listing, SoundChoice, language_tag

_SUPPLEMENTARY = (
    Disposition.visual_impaired
    | Disposition.descriptions
    | Disposition.hearing_impaired
    | Disposition.comment
    | Disposition.clean_effects
    | Disposition.dependent
)


@dataclass(frozen=True, slots=True, eq=False)
class SoundTrack:
    codec: AudioCodecContext | None
    """None if FFmpeg has no decoder for it."""
    listing: Listing
    parser: AudioCodecContext | None = None
    """Splits the packets, if they hold any number of frames. It is apart from `codec` because a
    parser may change its context to a sister codec, which then cannot be opened."""
    name: str = "an unknown codec"
    """What to call it if there is no `codec`."""


@dataclass(frozen=True, slots=True)
class SoundPacket:
    track: SoundTrack
    packet: "av.Packet[Any]"
    stamp_s: float | None
    """The timestamp of its first sample, on the same clock as the video's timestamps."""

    @classmethod
    def demuxed(cls, track: SoundTrack, packet: "av.Packet[Any]") -> "SoundPacket":
        ticks, tick_s = packet.pts, packet.time_base
        return cls(track, packet, ticks * float(tick_s) if ticks is not None and tick_s else None)


def choose_sound(container: InputContainer, choice: SoundChoice) -> tuple[int, SoundTrack] | None:
    """The index of the audio stream to read, and its track. The demuxer then keeps its packets."""
    streams = sorted(container.streams.audio, key=lambda s: not s.disposition & Disposition.default)
    has_pids = container.format.name in ("mpegts", "rtp")
    listed = [
        Listing(
            language_tag(stream.language),
            stream.id if has_pids else None,
            is_supplementary=bool(stream.disposition & _SUPPLEMENTARY),
            is_decodable=stream.codec_context is not None,
        )
        for stream in streams
    ]
    if (chosen := choice.choose(listed)) is None:
        return None
    stream = streams[chosen]
    stream.discard = Discard.default
    return stream.index, SoundTrack(stream.codec_context, listed[chosen])
