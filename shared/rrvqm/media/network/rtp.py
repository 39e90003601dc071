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
_LATE_PACKETS_TO_RESTART = 32
"""This many packets in a row with old sequence numbers mean that the sender has restarted."""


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
    """Restores the order of packets, and drops duplicates and those that come too late.

    Packets that arrive in order are not delayed.
    """

    def __init__(self) -> None:
        self._ssrc: int | None = None
        self._next = 0
        """The next sequence number to pass on, extended so that it does not wrap."""
        self._waiting: dict[int, tuple[bytes, float]] = {}
        """Payloads and their arrival times, in order of arrival."""
        self._late_packets = 0

    def add(self, packet: RtpPacket, now_s: float) -> list[bytes]:
        """Takes a packet, and returns the payloads that can now be passed on."""
        ready = []
        if packet.ssrc != self._ssrc or self._late_packets >= _LATE_PACKETS_TO_RESTART:
            ready = self.flush()
            self._ssrc, self._next = packet.ssrc, packet.sequence
        ahead = (packet.sequence - self._next) % _SEQUENCE_MODULUS
        if ahead >= _SEQUENCE_MODULUS // 2:
            self._late_packets += 1
        else:
            self._late_packets = 0
            self._waiting.setdefault(self._next + ahead, (packet.payload, now_s))
        while self._waiting:
            if self._next not in self._waiting:
                _, since_s = next(iter(self._waiting.values()))
                if now_s - since_s <= REORDER_S and len(self._waiting) <= REORDER_PACKETS:
                    break
                self._next = min(self._waiting)
            ready.append(self._waiting.pop(self._next)[0])
            self._next += 1
        return ready

    def flush(self) -> list[bytes]:
        waiting, self._waiting = self._waiting, {}
        return [waiting[number][0] for number in sorted(waiting)]
