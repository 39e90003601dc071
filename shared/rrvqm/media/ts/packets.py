"""Splitting bytes into transport stream packets, and reading the few fields that are needed."""

import re

SIZE = 188
NULL_PID = 0x1FFF
HEAD_BYTES = 2048
"""Enough of an input to tell whether it is a transport stream."""

MPEG2, H264, HEVC = 0x02, 0x1B, 0x24
"""Stream types, as a programme map gives them."""

_SYNC = 0x47
_STRIDES = (SIZE, 192, 204)
"""The distance between plain packets, timestamped ones (M2TS), and those with DVB's parity."""
_NEW_TIME_BASE = 0x90
"""The discontinuity flag and the PCR flag of an adaptation field, both set."""
HAS_ADAPTATION_FIELD, _HAS_PAYLOAD = 0x20, 0x10
"""Flags in a packet's fourth byte."""
_TRANSPORT_ERROR, UNIT_START = 0x80, 0x40
"""Flags in a packet's second byte."""
_PACKETS_TO_SYNC = 4
"""Random bytes pass for this many packets in a row less than once in a thousand million."""
_SYNC_BYTES = max(_STRIDES) * _PACKETS_TO_SYNC
_HEADER_CHECK_BYTES = 16
"""How much of a packet is examined, to tell a header from flat pixels of the same value."""
_OTHER_CONTAINER = re.compile(rb"YUV4MPEG2|\x1aE\xdf\xa3|nut/multi|.{4}ftyp|RIFF|FLV", re.DOTALL)
_VIDEO_PES = re.compile(rb"\0\0\x01[\xe0-\xef]")
_AUDIO_PES = re.compile(rb"\0\0\x01[\xc0-\xdf]")
_PES_HEADER_BYTES = 9
"""The fixed part of a PES header. Its last byte is the length of the rest."""
_DELIMITER = rb"[\x10\x30\x50\x70\x90\xb0\xd0\xf0]\0\0"
_CODEC_STARTS = {
    MPEG2: re.compile(rb"\0{2,3}\x01\xb3"),
    H264: re.compile(rb"\0{2,3}\x01(\x09%b|[\x27\x47\x67][BMXdnz\xf4].[\x09-\x3e])" % _DELIMITER),
    HEVC: re.compile(rb"\0{2,3}\x01(\x46\x01%b|\x40\x01..\xff\xff)" % _DELIMITER, re.DOTALL),
}
"""How each codec starts a frame: a sequence header, an access unit delimiter or a parameter set."""


def is_transport_stream(head: bytes) -> bool:
    return not _OTHER_CONTAINER.match(head) and _find_sync(head, 0) is not None


class PacketSplitter:
    """Splits pieces of any size into packets, and regains sync after bytes that are not packets."""

    def __init__(self) -> None:
        self._rest = b""
        self._stride: int | None = None
        self._skip = 0
        """How many of the next bytes lie between two packets."""

    def split(self, piece: bytes) -> list[bytes]:
        """Returns the packets that this piece completes, each of `SIZE` bytes."""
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
            sync_bytes = data[at : len(data) - SIZE + 1 : self._stride]
            end = at + self._stride * (len(sync_bytes) - len(sync_bytes.lstrip(b"G")))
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
            if all(_is_header(data[start : start + _HEADER_CHECK_BYTES]) for start in starts):
                return at, stride
        at = data.find(_SYNC, at + 1)
    return None


def _is_header(data: bytes) -> bool:
    """True if a packet could start here: it has content, and does not repeat as flat pixels do."""
    return (
        len(data) == _HEADER_CHECK_BYTES
        and data[0] == _SYNC
        and bool(data[3] & (HAS_ADAPTATION_FIELD | _HAS_PAYLOAD))
        and data[:4] != data[12:]
    )


def pid_of(packet: bytes) -> int:
    return (packet[1] & 0x1F) << 8 | packet[2]


def starts_unit(packet: bytes) -> bool:
    """Whether an undamaged packet holds the start of a table section or of a PES packet."""
    return packet[1] & (_TRANSPORT_ERROR | UNIT_START) == UNIT_START


def payload(packet: bytes) -> bytes:
    if not packet[3] & _HAS_PAYLOAD:
        return b""
    return packet[5 + packet[4] :] if packet[3] & HAS_ADAPTATION_FIELD else packet[4:]


def restarts_clock(packet: bytes) -> bool:
    """True if the packet has a clock reference (PCR) that is flagged as a new time base."""
    has_flags = packet[3] & HAS_ADAPTATION_FIELD and packet[4] and not packet[1] & _TRANSPORT_ERROR
    return bool(has_flags) and packet[5] & _NEW_TIME_BASE == _NEW_TIME_BASE


def starts_video(packet: bytes) -> bool:
    return _VIDEO_PES.match(payload(packet)) is not None


def starts_audio(packet: bytes) -> bool:
    return _AUDIO_PES.match(payload(packet)) is not None


def codec_of(packet: bytes) -> int | None:
    """The stream type that the first bytes of a video PES packet identify, or None."""
    data = payload(packet)
    if len(data) < _PES_HEADER_BYTES or not _VIDEO_PES.match(data):
        return None
    start = _PES_HEADER_BYTES + data[_PES_HEADER_BYTES - 1]
    return next((kind for kind, mark in _CODEC_STARTS.items() if mark.match(data, start)), None)
