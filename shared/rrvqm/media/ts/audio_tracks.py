"""What a programme map says of an audio stream, and which codec its data really is.

The descriptors are those of ISO/IEC 13818-1, of ETSI EN 300 468 (DVB), and of ATSC A/52.
"""

import io
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import av

from rrvqm.media.sound.track import Listing, language_tag

_STREAM_TYPES = {
    0x03: "mp3",
    0x04: "mp3",
    0x0F: "aac",
    0x11: "aac_latm",
    0x2D: "mpegh_3d_audio",
    0x81: "ac3",
    0x87: "eac3",
}
"""FFmpeg's name for the codec of each stream type of audio. Its MP3 decoder also decodes MP2."""
_BLU_RAY_TYPES = {0x80: "pcm_bluray", 0x82: "dca", 0x84: "eac3", 0x85: "dca", 0x86: "dca"}

# Descriptors. The tag of an extension descriptor is followed by that of its kind.
_REGISTRATION, _LANGUAGE, _EXTENSION = 0x05, 0x0A, 0x7F
_DVB_AC3, _DVB_EAC3, _ATSC_AC3, _ATSC_EAC3 = 0x6A, 0x7A, 0x81, 0xCC
_SUPPLEMENTARY_AUDIO, _OPUS_CHANNELS = 0x7F06, 0x7F80
_CODEC_DESCRIPTORS = {
    _DVB_AC3: "ac3",
    _DVB_EAC3: "eac3",
    0x7B: "dca",
    0x7C: "aac",
    0x7F0E: "dca",
    0x7F15: "ac4",
    0x7F21: "dts_uhd",
}
"""DVB sends these codecs as private data, and names them with a descriptor."""
_REGISTRATIONS = {
    b"AC-3": "ac3",
    b"EAC3": "eac3",
    b"AC-4": "ac4",
    b"Opus": "opus",
    b"BSSD": "s302m",
}
_SUPPLEMENTARY_AUDIO_TYPES = 1, 2, 3
"""Clean effects, sound for the hearing impaired, and commentary for the visually impaired."""
_COMPLETE_MAIN, _KARAOKE = 0, 7
"""The kinds of AC-3 service that stand alone. The others are description, dialogue and the like."""

_DOLBY_START = re.compile(rb"\x0b\x77")
_FRAME_STARTS = {
    "aac": re.compile(rb"\xff[\xf0\xf1\xf8\xf9]"),
    "mp3": re.compile(rb"\xff[\xe2-\xe7\xf2-\xf7\xfa-\xff]"),
    "aac_latm": re.compile(rb"\x56[\xe0-\xff]"),
    "ac3": _DOLBY_START,  # Either of the two decoders reads both codecs.
    "eac3": _DOLBY_START,
    "dca": re.compile(rb"\x7f\xfe\x80\x01|\x64\x58\x20\x25"),
    "ac4": re.compile(rb"\xac[\x40\x41]"),
}
"""The sync word with which each codec's frames begin."""
_PROBED_FORMATS = {"aac": "aac", "mp3": "mp3", "loas": "aac_latm", "ac3": "ac3", "eac3": "eac3"}
"""The codec of each raw format that FFmpeg can recognise from the middle of a frame."""


@dataclass(frozen=True, slots=True)
class Audio:
    """One stream of a programme that is, or may be, audio."""

    listing: Listing
    codec: str
    """FFmpeg's name for it. Empty if the map does not call the stream audio."""
    channels: int = 0
    """Stated only for Opus."""


def describe_audio(
    stream_type: int, pid: int, descriptors: Iterable[tuple[int, bytes]], is_blu_ray: bool
) -> Audio:
    """`descriptors` has the tag and the body of each."""
    by_tag = dict(
        (tag << 8 | body[0], body[1:]) if tag == _EXTENSION and body else (tag, body)
        for tag, body in descriptors
    )
    names = (
        _STREAM_TYPES.get(stream_type),
        _BLU_RAY_TYPES.get(stream_type) if is_blu_ray else None,
        *map(_CODEC_DESCRIPTORS.get, by_tag),
        _REGISTRATIONS.get(by_tag.get(_REGISTRATION, b"")[:4]),
    )
    codec, language = next(filter(None, names), ""), by_tag.get(_LANGUAGE, b"")[:3]
    if _byte(by_tag, _SUPPLEMENTARY_AUDIO, 0) & 1:  # language_code_present
        language = by_tag[_SUPPLEMENTARY_AUDIO][1:4]
    listing = Listing(
        language_tag(language.decode("latin-1")),
        pid,
        _is_supplementary(by_tag),
        is_decodable=not codec or codec in av.codecs_available,
    )
    return Audio(listing, codec, _byte(by_tag, _OPUS_CHANNELS, 0))


def starts_frame(codec: str, data: bytes) -> bool:
    """False if the codec has a sync word, and `data` does not begin with it."""
    return codec not in _FRAME_STARTS or _FRAME_STARTS[codec].match(data) is not None


def codec_starting(data: bytes) -> str | None:
    """The codec with whose sync word `data` begins."""
    return next((codec for codec, start in _FRAME_STARTS.items() if start.match(data)), None)


def detect_codec(payloads: Sequence[bytes]) -> str | None:
    """The codec of some consecutive PES packets, which need not begin with a frame."""
    codec, count = Counter(map(codec_starting, payloads)).most_common(1)[0]
    if codec is not None and count > 1:
        return codec
    options = {"format_whitelist": ",".join(_PROBED_FORMATS)}
    try:
        with av.open(io.BytesIO(b"".join(payloads)), "r", container_options=options) as probed:
            return _PROBED_FORMATS[probed.format.name]
    except (av.FFmpegError, ValueError):
        return None


def _is_supplementary(by_tag: Mapping[int, bytes]) -> bool:
    if _SUPPLEMENTARY_AUDIO in by_tag:
        # Its editorial_classification is 0 for the main sound, and overrides the audio_type.
        return _byte(by_tag, _SUPPLEMENTARY_AUDIO, 0) >> 2 & 0x1F != 0
    services = [_byte(by_tag, _ATSC_AC3, 2) >> 5, _byte(by_tag, _ATSC_EAC3, 1) >> 3 & 7]
    for tag in _DVB_AC3, _DVB_EAC3:
        if _byte(by_tag, tag, 0) & 0x80:  # component_type_flag
            services.append(_byte(by_tag, tag, 1) >> 3 & 7)
    is_associated = any(service not in (_COMPLETE_MAIN, _KARAOKE) for service in services)
    return is_associated or _byte(by_tag, _LANGUAGE, 3) in _SUPPLEMENTARY_AUDIO_TYPES


def _byte(by_tag: Mapping[int, bytes], tag: int, at: int) -> int:
    """That byte of a descriptor's body, or 0 if there is none."""
    return int.from_bytes(by_tag.get(tag, b"")[at : at + 1])
