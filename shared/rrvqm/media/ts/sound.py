"""Taking the chosen audio track out of a transport stream.

FFmpeg's demuxer is not given it. That would wait for a track that is listed and not sent, and would
have to be reopened when the track changes, and both would disturb the video.
"""

import struct
from collections import deque
from collections.abc import Iterator, Sequence

import av
from av.audio.codeccontext import AudioCodecContext

from rrvqm.media.sound.choice import Listing, SoundChoice, language_tag
from rrvqm.media.sound.track import SoundPacket, SoundTrack
from rrvqm.media.ts import packets
from rrvqm.media.ts.tables import Audio

Place = tuple[int, float]
"""A position in the video that FFmpeg is given: the number of its part, and a byte of that."""

_TICKS_PER_S = 90_000
_MAX_PES_BYTES = 1 << 17
"""An audio PES packet states its length in 16 bits, so a longer one is damage."""
_MAX_WAITING_PACKETS = 4096
"""FFmpeg may read megabytes of video ahead while it probes. The sound of that waits here."""
_UNPARSED_CODECS = ("s302m", "pcm_bluray")
"""These have one frame in each PES packet."""
_OPUS_STREAMS = {
    3: (2, 1, (0, 2, 1)),
    4: (2, 2, (0, 1, 2, 3)),
    5: (3, 2, (0, 4, 1, 2, 3)),
    6: (4, 2, (0, 4, 1, 2, 3, 5)),
}
"""By the number of channels: the streams, the coupled streams and the order of the channels."""


class SoundDemuxer:
    """Joins the packets of one PID, and hands them out in step with the video's."""

    def __init__(self, choice: SoundChoice) -> None:
        self.pid: int | None = None
        self._choice = choice
        self._audio: Audio | None = None
        self._track: SoundTrack | None = None
        self._pes: bytearray | None = None
        self._counter: int | None = None
        self._waiting: deque[tuple[Place, SoundPacket]] = deque(maxlen=_MAX_WAITING_PACKETS)

    def choose(self, listed: Sequence[Audio]) -> None:
        listings = [Listing(language_tag(one.language), one.pid) for one in listed]
        index = self._choice.choose(listings)
        audio = None if index is None else listed[index]
        if audio != self._audio:
            self._audio, self._pes, self._counter = audio, None, None
            self.pid = audio.pid if audio else None
            self._track = None if index is None else _track_of(listed[index], listings[index])

    def feed(self, packet: bytes, place: Place) -> None:
        """Takes a packet of `pid`. `place` says where it lies among the video's."""
        if not (data := packets.payload(packet)):
            return
        counter, before = packet[3] & 0x0F, self._counter
        if counter == before and not packets.starts_unit(packet):
            return  # A packet may be sent twice.
        self._counter = counter
        if packets.starts_unit(packet):
            self._end_pes(place)
            self._pes = bytearray()
        elif before is None or counter != (before + 1) & 0x0F:
            # The frames after a lost packet cannot be timed, so they are left out.
            self._end_pes(place)
        if self._pes is not None:
            self._pes += data
            stated = int.from_bytes(self._pes[4:6]) if len(self._pes) >= 6 else 0
            if len(self._pes) >= (stated + 6 if stated else _MAX_PES_BYTES):
                self._end_pes(place)

    def take(self, place: Place) -> Iterator[SoundPacket]:
        """The packets that were multiplexed no later than that."""
        while self._waiting and self._waiting[0][0] <= place:
            yield self._waiting.popleft()[1]

    def _end_pes(self, place: Place) -> None:
        pes, self._pes = self._pes, None
        if not pes or self._track is None or len(pes) < 14 or pes[:3] != b"\0\0\1":
            return
        stamp_s = None
        if pes[7] & 0x80:
            high, middle, low = struct.unpack_from(">BHH", pes, 9)
            stamp_s = ((high >> 1 & 7) << 30 | middle >> 1 << 15 | low >> 1) / _TICKS_PER_S
        stated = int.from_bytes(pes[4:6])
        if data := bytes(pes[9 + pes[8] : stated + 6 if stated else None]):
            self._waiting.append((place, SoundPacket(self._track, av.Packet(data), stamp_s)))


def _track_of(audio: Audio, listing: Listing) -> SoundTrack:
    parser = None if audio.codec in _UNPARSED_CODECS else _context_for(audio)
    return SoundTrack(_context_for(audio), listing, parser)


def _context_for(audio: Audio) -> AudioCodecContext | None:
    try:
        codec = av.CodecContext.create(audio.codec, "r")
    except ValueError:
        return None
    assert isinstance(codec, AudioCodecContext)
    if audio.codec == "opus":
        codec.extradata = _opus_header(audio.channels or 2)
    return codec


def _opus_header(channels: int) -> bytes:
    """The identification header of RFC 7845, which a transport stream leaves to a descriptor."""
    if channels not in _OPUS_STREAMS:
        return struct.pack("<8sBBHIhB", b"OpusHead", 1, min(channels, 2), 0, 48_000, 0, 0)
    streams, coupled, order = _OPUS_STREAMS[channels]
    head = struct.pack("<8sBBHIhB", b"OpusHead", 1, channels, 0, 48_000, 0, 1)
    return head + bytes([streams, coupled, *order])
