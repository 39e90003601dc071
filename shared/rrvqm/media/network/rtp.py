"""RTP (RFC 3550): a packet's payload, and putting packets back in the order they were sent."""

import struct
from dataclasses import dataclass

REORDER_S = 0.25
"""How long a missing packet is waited for. It is under the shortest pause that is a freeze."""
REORDER_PACKETS = 1024
"""How many later packets may wait for it. That is `REORDER_S` of a 43 Mb/s stream."""

_HEADER = struct.Struct(">BBHII")
_VERSION = 2
_RTCP_TYPES = range(192, 224)
_SEQUENCE = 1 << 16
_LATE_RUN_TO_RESTART = 32
"""So many packets in a row from the past mean that the sender has started counting again."""


@dataclass(frozen=True, slots=True)
class RtpPacket:
    source: int
    sequence: int
    payload: bytes


def is_control(datagram: bytes) -> bool:
    return len(datagram) > 1 and datagram[0] >> 6 == _VERSION and datagram[1] in _RTCP_TYPES


def parse(datagram: bytes) -> RtpPacket | None:
    """None for a datagram that is not RTP."""
    if len(datagram) < _HEADER.size or datagram[0] >> 6 != _VERSION or is_control(datagram):
        return None
    flags, _, sequence, _, source = _HEADER.unpack_from(datagram)
    start = _HEADER.size + 4 * (flags & 0x0F)
    if flags & 0x10:
        start += 4 + 4 * int.from_bytes(datagram[start + 2 : start + 4])
    padding = datagram[-1] if flags & 0x20 else 0
    return RtpPacket(source, sequence, datagram[start : max(len(datagram) - padding, 0)])


class ReorderBuffer:
    """Packets that come in order are not delayed. Duplicates, and those too late, are dropped."""

    def __init__(self) -> None:
        self._source: int | None = None
        self._next = 0
        """The sequence number that is due, counted on past its wrap."""
        self._waiting: dict[int, tuple[bytes, float]] = {}
        """Payloads and their arrival times, in order of arrival."""
        self._late_run = 0

    def add(self, packet: RtpPacket, now_s: float) -> list[bytes]:
        """The payloads that can now be passed on."""
        ready = []
        if packet.source != self._source or self._late_run >= _LATE_RUN_TO_RESTART:
            ready = self.flush()
            self._source, self._next = packet.source, packet.sequence
        ahead = (packet.sequence - self._next) % _SEQUENCE
        if ahead >= _SEQUENCE // 2:
            self._late_run += 1
        else:
            self._late_run = 0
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
