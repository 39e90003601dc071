"""RTP (RFC 3550): parsing packets, and putting them back in the order in which they were sent."""

import struct
from dataclasses import dataclass

REORDER_S = 0.25
"""How long to wait for a missing packet. It is shorter than any pause that counts as a freeze."""
REORDER_PACKETS = 1024
"""How many later packets may wait for a missing one. It is `REORDER_S` of a 43 Mb/s stream."""

_HEADER = struct.Struct(">BBHII")
_VERSION = 2
_HAS_PADDING, _HAS_EXTENSION, _CSRC_COUNT = 0x20, 0x10, 0x0F
"""Fields of the header's first byte."""
_RTCP_TYPES = range(192, 224)
_SEQUENCE_MODULUS = 1 << 16
_MAX_DROPOUT_PACKETS = 3000
"""A packet that is further ahead than this is out of sequence, as in RFC 3550, appendix A.1."""
_FAR_PACKETS_TO_RESTART = 2
"""One packet far out of sequence is a stray, and this many in a row are a sender's new start."""
_LATE_PACKETS_TO_RESTART = 32
"""It takes this many if they are so little behind that they could be late, or duplicates."""
_MAX_MISORDER_PACKETS = 100
"""The packets of a new start are no further apart than this, whatever their order."""


@dataclass(frozen=True, slots=True)
class RtpPacket:
    ssrc: int
    sequence: int
    payload: bytes


def is_rtcp(datagram: bytes) -> bool:
    return len(datagram) > 1 and datagram[0] >> 6 == _VERSION and datagram[1] in _RTCP_TYPES


def parse(datagram: bytes) -> RtpPacket | None:
    """The packet in a datagram, or None if the datagram is not RTP."""
    if len(datagram) < _HEADER.size or datagram[0] >> 6 != _VERSION or is_rtcp(datagram):
        return None
    flags, _, sequence, _, ssrc = _HEADER.unpack_from(datagram)
    start = _HEADER.size + 4 * (flags & _CSRC_COUNT)
    if flags & _HAS_EXTENSION:
        start += 4 + 4 * int.from_bytes(datagram[start + 2 : start + 4])
    padding = datagram[-1] if flags & _HAS_PADDING else 0
    return RtpPacket(ssrc, sequence, datagram[start : max(len(datagram) - padding, 0)])


class ReorderBuffer:
    """Restores the order of packets, and drops duplicates, strays and those that come too late.

    Packets that arrive in order are not delayed.
    """

    def __init__(self) -> None:
        self._ssrc: int | None = None
        self._next = 0
        """The next sequence number to pass on, extended so that it does not wrap."""
        self._waiting: dict[int, tuple[bytes, float]] = {}
        """Payloads and their arrival times, in order of arrival."""
        self._strays: list[RtpPacket] = []
        """The latest packets, for as long as they are out of sequence and agree with each other."""

    def add(self, packet: RtpPacket, now_s: float) -> list[bytes]:
        """Takes a packet, and returns the payloads that can now be passed on."""
        if self._ssrc is None:
            self._ssrc, self._next = packet.ssrc, packet.sequence
        ahead = _distance(self._next, packet.sequence)
        is_near = packet.ssrc == self._ssrc and -REORDER_PACKETS <= ahead <= _MAX_DROPOUT_PACKETS
        if is_near and ahead >= 0:
            self._strays.clear()
            return self._take(packet, now_s)
        if self._strays and not _are_neighbours(self._strays[-1], packet):
            self._strays.clear()
        self._strays.append(packet)
        if len(self._strays) < (_LATE_PACKETS_TO_RESTART if is_near else _FAR_PACKETS_TO_RESTART):
            return []
        ready, first, self._strays = self.flush(), self._strays, []
        first.sort(key=lambda one: _distance(packet.sequence, one.sequence))
        self._ssrc, self._next = packet.ssrc, first[0].sequence
        return ready + [payload for one in first for payload in self.add(one, now_s)]

    def _take(self, packet: RtpPacket, now_s: float) -> list[bytes]:
        number = self._next + _distance(self._next, packet.sequence)
        self._waiting.setdefault(number, (packet.payload, now_s))
        ready = []
        while self._waiting:
            if self._next not in self._waiting:
                oldest, (_, since_s) = next(iter(self._waiting.items()))
                if now_s - since_s <= REORDER_S and len(self._waiting) <= REORDER_PACKETS:
                    break
                if number < self._next and oldest + 1 not in self._waiting:
                    # The stream flows on below it, so it is a stray, and nothing is missing.
                    del self._waiting[oldest]
                    continue
                self._next = min(self._waiting)
            ready.append(self._waiting.pop(self._next)[0])
            self._next += 1
        return ready

    def flush(self) -> list[bytes]:
        waiting, self._waiting = self._waiting, {}
        return [waiting[number][0] for number in sorted(waiting)]


def _distance(first: int, second: int) -> int:
    """How far the second sequence number is ahead of the first, the shorter way round."""
    half = _SEQUENCE_MODULUS // 2
    return (second - first + half) % _SEQUENCE_MODULUS - half


def _are_neighbours(first: RtpPacket, second: RtpPacket) -> bool:
    apart = abs(_distance(first.sequence, second.sequence))
    return first.ssrc == second.ssrc and 0 < apart <= _MAX_MISORDER_PACKETS
