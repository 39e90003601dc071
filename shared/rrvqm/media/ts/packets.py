"""Cutting bytes into transport packets, and the few fields of a packet that are needed."""

import re

SIZE = 188
NULL_PID = 0x1FFF
HEAD_BYTES = 2048
"""Enough of an input to tell whether it is a transport stream."""

MPEG2, H264, HEVC = 0x02, 0x1B, 0x24
"""Stream types, as a programme map gives them."""

_SYNC = 0x47
_STRIDES = (SIZE, 192, 204)
"""Plain packets, those with a timestamp (M2TS), and those with error correction (DVB)."""
_PACKETS_TO_SYNC = 4
"""A place in random bytes passes for this many packets less than once in a thousand million."""
_SYNC_BYTES = max(_STRIDES) * _PACKETS_TO_SYNC
_OTHER_CONTAINER = re.compile(rb"YUV4MPEG2|\x1aE\xdf\xa3|nut/multi|.{4}ftyp|RIFF|FLV", re.DOTALL)
_VIDEO_PES = re.compile(rb"\0\0\x01[\xe0-\xef]")
_AUDIO_PES = re.compile(rb"\0\0\x01[\xc0-\xdf]")
_DELIMITER = rb"[\x10\x30\x50\x70\x90\xb0\xd0\xf0]\0\0"
_CODEC_STARTS = {
    MPEG2: re.compile(rb"\0{2,3}\x01\xb3"),
    H264: re.compile(rb"\0{2,3}\x01(\x09%b|[\x27\x47\x67][BMXdnz\xf4].[\x09-\x3e])" % _DELIMITER),
    HEVC: re.compile(rb"\0{2,3}\x01(\x46\x01%b|\x40\x01..\xff\xff)" % _DELIMITER, re.DOTALL),
}
"""A sequence header, an access unit delimiter or a parameter set."""


def is_transport_stream(head: bytes) -> bool:
    return not _OTHER_CONTAINER.match(head) and _find_sync(head, 0) is not None


class PacketSplitter:
    """Takes bytes in pieces of any size. It finds the packets again after bytes that are none."""

    def __init__(self) -> None:
        self._rest = b""
        self._stride: int | None = None
        self._skip = 0
        """How many of the next bytes lie between two packets."""

    def split(self, piece: bytes) -> list[bytes]:
        """Packets of `SIZE` bytes."""
        if self._stride == SIZE and not self._rest and piece[::SIZE] == b"G" * (len(piece) // SIZE):
            return [piece[at : at + SIZE] for at in range(0, len(piece), SIZE)]
        data, at, packets = self._rest + piece, self._skip, []
        while at + SIZE <= len(data):
            if self._stride is None or data[at] != _SYNC:
                if (found := _find_sync(data, at)) is None:
                    self._stride, at = None, max(at, len(data) - _SYNC_BYTES)
                    break
                at, self._stride = found
                continue
            marks = data[at : len(data) - SIZE + 1 : self._stride]
            end = at + self._stride * (len(marks) - len(marks.lstrip(b"G")))
            packets += [data[start : start + SIZE] for start in range(at, end, self._stride)]
            at = end
        self._rest, self._skip = data[at:], max(at - len(data), 0)
        return packets


def _find_sync(data: bytes, start: int) -> tuple[int, int] | None:
    """Where a run of packets begins, and the distance from one to the next."""
    at = data.find(_SYNC, start)
    while at >= 0:
        for stride in _STRIDES:
            starts = range(at, at + stride * _PACKETS_TO_SYNC, stride)
            if all(_is_header(data[start : start + 16]) for start in starts):
                return at, stride
        at = data.find(_SYNC, at + 1)
    return None


def _is_header(data: bytes) -> bool:
    """A packet has a payload or an adaptation field, and does not repeat as flat pixels do."""
    return len(data) == 16 and data[0] == _SYNC and bool(data[3] & 0x30) and data[:4] != data[12:]


def pid_of(packet: bytes) -> int:
    return (packet[1] & 0x1F) << 8 | packet[2]


def starts_unit(packet: bytes) -> bool:
    """Whether an undamaged packet holds the start of a table section or of a PES packet."""
    return packet[1] & 0xC0 == 0x40


def payload(packet: bytes) -> bytes:
    if not packet[3] & 0x10:
        return b""
    return packet[5 + packet[4] :] if packet[3] & 0x20 else packet[4:]


def restarts_clock(packet: bytes) -> bool:
    """Whether it carries a clock reference that is flagged as the start of a new time base."""
    has_flags = packet[3] & 0x20 and packet[4] and not packet[1] & 0x80
    return bool(has_flags) and packet[5] & 0x90 == 0x90


def starts_video(packet: bytes) -> bool:
    return _VIDEO_PES.match(payload(packet)) is not None


def starts_audio(packet: bytes) -> bool:
    return _AUDIO_PES.match(payload(packet)) is not None


def codec_of(packet: bytes) -> int | None:
    """The stream type that the start of a video PES packet proves, if it proves one."""
    data = payload(packet)
    if len(data) < 9 or not _VIDEO_PES.match(data):
        return None
    start = 9 + data[8]
    return next((kind for kind, mark in _CODEC_STARTS.items() if mark.match(data, start)), None)
