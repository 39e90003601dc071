"""Taking the chosen audio track out of a transport stream.

FFmpeg's demuxer is not given it. That would wait for a track that is listed and not sent, and would
have to be reopened when the track changes, and both would disturb the video.
"""

import math
import struct
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from dataclasses import replace

import av
from av.audio.codeccontext import AudioCodecContext

from rrvqm.media.sound.track import SoundChoice, SoundPacket, SoundTrack
from rrvqm.media.ts import packets
from rrvqm.media.ts.audio_tracks import Audio, codec_starting, detect_codec, starts_frame

Place = tuple[int, float]
"""A position in the video that FFmpeg is given: the number of its part, and a byte of that."""

_TICKS_PER_S = 90_000
_MAX_PES_BYTES = 1 << 17
"""An audio PES packet states its length in 16 bits, so a longer one is damage."""
_MAX_WAITING_PACKETS = 4096
"""FFmpeg may read megabytes of video ahead while it probes. The sound of that waits here."""
_DOUBTED_PACKETS, _DOUBTED_BYTES = 8, 4096
"""PES packets that do not begin as their codec's frames do are held until there are this many, or
two or more of this size in all. That is enough to tell their codec, and is under a second."""
_PES_START, _MIN_PES_BYTES = b"\0\0\1", 14
_SYNCED_PACKETS = 3
"""Private data is audio if this many PES packets in a row begin with a sync word. One may by
chance."""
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
    """Joins the packets of one PID, and hands them out in step with the video's.

    The data decides the codec, since programme maps sometimes state a wrong one, or none.
    """

    def __init__(self, choice: SoundChoice) -> None:
        self.pid: int | None = None
        self.unlabelled: set[int] = set()
        """The programme's PIDs that its map calls neither video nor audio."""
        self._choice = choice
        self._listed: Sequence[Audio] = ()
        self._discovered: dict[Audio, str] = {}
        """The unlabelled streams that have turned out to be audio, each with its likely codec."""
        self._synced: Counter[int] = Counter()
        """For the others, by PID: how many PES packets in a row have begun with a sync word."""
        self._audio: Audio | None = None
        self._codec = ""
        self._track: SoundTrack | None = None
        self._pes: bytearray | None = None
        self._counter: int | None = None
        self._doubted: list[tuple[Place, bytes, float | None]] = []
        """The place, the payload and the timestamp of each PES packet that is held."""
        self._waiting: deque[tuple[Place, SoundPacket]] = deque(maxlen=_MAX_WAITING_PACKETS)

    def choose(self, listed: Sequence[Audio]) -> None:
        self._listed = listed
        self._discovered = {one: name for one, name in self._discovered.items() if one in listed}
        tracks = [one for one in listed if one.codec or one in self._discovered]
        self.unlabelled = {one.listing.pid or 0 for one in listed if one not in tracks}
        index = self._choice.choose([one.listing for one in tracks])
        audio = None if index is None else tracks[index]
        if audio != self._audio:
            self._release()
            self._audio, self._pes, self._counter = audio, None, None
            self.pid = audio.listing.pid if audio else None
            if audio is not None:
                self._decode_as(audio.codec or self._discovered[audio])

    def inspect(self, pid: int, packet: bytes) -> None:
        """Takes a packet of an `unlabelled` PID, which becomes a track if it starts audio."""
        pes = packets.payload(packet)
        is_pes = len(pes) >= _MIN_PES_BYTES and pes.startswith(_PES_START)
        codec = codec_starting(_payload(pes)) if is_pes else None
        self._synced[pid] = self._synced[pid] + 1 if codec else 0
        if packets.starts_audio(packet) or self._synced[pid] >= _SYNCED_PACKETS:
            own = (one for one in self._listed if one.listing.pid == pid)
            self._discovered |= dict.fromkeys(own, codec or "mp3")
            self.choose(self._listed)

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
        if place[1] == math.inf:
            self._release()
        while self._waiting and self._waiting[0][0] <= place:
            yield self._waiting.popleft()[1]

    def _end_pes(self, place: Place) -> None:
        pes, self._pes = self._pes, None
        if not pes or len(pes) < _MIN_PES_BYTES or not pes.startswith(_PES_START):
            return
        stamp_s = None
        if pes[7] & 0x80:
            high, middle, low = struct.unpack_from(">BHH", pes, 9)
            stamp_s = ((high >> 1 & 7) << 30 | middle >> 1 << 15 | low >> 1) / _TICKS_PER_S
        if not (data := _payload(bytes(pes))):
            return
        self._doubted.append((place, data, stamp_s))
        if not starts_frame(self._codec, data):
            payloads = [payload for _, payload, _ in self._doubted]
            is_enough = len(payloads) > 1 and sum(map(len, payloads)) >= _DOUBTED_BYTES
            if not is_enough and len(payloads) < _DOUBTED_PACKETS:
                return
            if (detected := detect_codec(payloads)) and detected != self._codec:
                self._decode_as(detected)
        self._release()

    def _release(self) -> None:
        doubted, self._doubted = self._doubted, []
        for place, data, stamp_s in doubted:
            assert self._track is not None
            self._waiting.append((place, SoundPacket(self._track, av.Packet(data), stamp_s)))

    def _decode_as(self, codec: str) -> None:
        assert self._audio is not None
        self._codec, audio = codec, replace(self._audio, codec=codec)
        parser = None if codec in _UNPARSED_CODECS else _context_for(audio)
        self._track = SoundTrack(_context_for(audio), audio.listing, parser, codec)


def _payload(pes: bytes) -> bytes:
    stated = int.from_bytes(pes[4:6])
    return pes[9 + pes[8] : stated + 6 if stated else None]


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
