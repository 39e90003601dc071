"""Reading and writing the programme association table (PAT) and programme maps (PMT).

The layouts and the byte offsets below are those of ISO/IEC 13818-1, section 2.4.4.
"""

import struct
import zlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from rrvqm.media.ts import packets
from rrvqm.media.ts.audio_tracks import Audio, describe_audio
from rrvqm.media.ts.packets import H264, HEVC, MPEG2, NULL_PID

UNKNOWN_TYPE = 0
_PAT_PID = 0
_PAT, _PMT = 0x00, 0x02
_MPEG1 = 0x01
_VIDEO_TYPES = (MPEG2, H264, HEVC, 0x10, 0x21, 0x32, 0x33, 0x42, 0xD1, 0xD2, 0xD4, 0xEA)
"""After the first three: MPEG-4, JPEG 2000, JPEG XS, VVC, AVS, Dirac, AVS2, AVS3 and VC-1."""
_REGISTRATION = 0x05
_VIDEO_REGISTRATIONS = (b"HEVC", b"VVC ", b"VC-1", b"AV01", b"drac")
_MIN_SECTION_BYTES = 12
"""A section has at least a header of 8 bytes and a CRC of 4."""
_REVERSED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))

_Descriptors = list[tuple[int, bytes]]
"""The tag and the body of each."""


@dataclass(frozen=True, slots=True)
class Video:
    """One video stream of a programme."""

    program: int | None
    """The programme's number, or None if no table lists this video."""
    pid: int
    stream_type: int = UNKNOWN_TYPE
    registration: bytes = b""
    """Four characters that name a codec with no stream type of its own."""
    clock_pid: int = NULL_PID
    """The PID that carries the programme's clock reference (PCR)."""


class Tables:
    """The latest PAT and programme maps.

    A change is detected from a table's contents, because muxers often keep its version number.
    """

    def __init__(self) -> None:
        self.pids = {_PAT_PID}
        """The PIDs that carry the tables."""
        self._partial: dict[int, bytes] = {}
        self._pat: dict[int, bytes] = {}
        """The PAT's sections, by section number."""
        self._map_pids: dict[int, int] = {}
        """The PID of each programme's map, by programme number."""
        self._maps: dict[int, bytes] = {}
        """Each programme's map, by programme number."""

    @property
    def programs(self) -> int:
        return len(self._map_pids)

    @property
    def is_complete(self) -> bool:
        return bool(self._maps) and len(self._maps) == len(self._map_pids)

    @property
    def videos(self) -> list[Video]:
        return [v for number in sorted(self._maps) for v in _videos(number, self._maps[number])]

    @property
    def pids_by_program(self) -> dict[int, set[int]]:
        """The PIDs of each programme's streams and of its clock reference."""
        return {
            number: {_clock_pid(section), *(pid for _, pid, _ in _streams(section))}
            for number, section in self._maps.items()
        }

    def audio_of(self, program: int | None) -> list[Audio]:
        """The programme's streams that are or may be audio, in the order of its map."""
        return list(_audio(self._maps[program])) if program in self._maps else []

    def feed(self, pid: int, packet: bytes) -> bool:
        """Takes a packet from one of `pids`. Returns whether a table has changed."""
        changed = False
        for section in self._sections(pid, packet):
            # The bit is current_next_indicator, which is clear in a table sent ahead of its time.
            if len(section) >= _MIN_SECTION_BYTES and section[5] & 1:
                take = self._take_pat if pid == _PAT_PID else self._take_map
                changed |= take(pid, section)
        return changed

    def _sections(self, pid: int, packet: bytes) -> list[bytes]:
        data, sections = packets.payload(packet), []
        earlier = self._partial.pop(pid, b"")
        if packets.starts_unit(packet) and data:
            start = 1 + data[0]
            sections = _whole_sections(earlier + data[1:start])[0] if earlier else []
            data = data[start:]
        elif earlier:
            data = earlier + data
        else:
            return []
        more, self._partial[pid] = _whole_sections(data)
        return sections + more

    def _take_pat(self, _: int, section: bytes) -> bool:
        number, last = section[6], section[7]
        if section[0] != _PAT or self._pat.get(number) == section or _crc(section):
            return False
        self._pat = {n: old for n, old in self._pat.items() if n <= last} | {number: section}
        entries = b"".join(part[8 : len(part) // 4 * 4 - 4] for part in self._pat.values())
        before = self._map_pids
        # Programme 0 is the network information table.
        self._map_pids = {n: pid & 0x1FFF for n, pid in struct.iter_unpack(">HH", entries) if n}
        self._maps = {n: old for n, old in self._maps.items() if self._map_pids.get(n) == before[n]}
        self.pids = {_PAT_PID, *self._map_pids.values()}
        return True

    def _take_map(self, pid: int, section: bytes) -> bool:
        number = int.from_bytes(section[3:5])
        is_listed = section[0] == _PMT and self._map_pids.get(number) == pid
        if not is_listed or self._maps.get(number) == section or _crc(section):
            return False
        self._maps[number] = section
        return True


def tables_for(video: Video) -> bytes:
    """A PAT packet and a PMT packet for a stream that has only this video."""
    map_pid = 0x1001 if video.pid == 0x1000 else 0x1000
    descriptor = bytes([_REGISTRATION, 4]) + video.registration if video.registration else b""
    entry = struct.pack(">BHH", video.stream_type, 0xE000 | video.pid, 0xF000 | len(descriptor))
    program_map = struct.pack(">HH", 0xE000 | NULL_PID, 0xF000) + entry + descriptor
    association = struct.pack(">HH", 1, 0xE000 | map_pid)
    return _packet(_PAT_PID, _PAT, association) + _packet(map_pid, _PMT, program_map)


def _packet(pid: int, table: int, body: bytes) -> bytes:
    section = struct.pack(">BHHBBB", table, 0xB000 | len(body) + 9, 1, 0xC1, 0, 0) + body
    header = struct.pack(">cHBB", b"G", 0x4000 | pid, 0x10, 0)
    return (header + section + _crc(section).to_bytes(4)).ljust(packets.SIZE, b"\xff")


def _whole_sections(data: bytes) -> tuple[list[bytes], bytes]:
    """The complete sections in `data`, and the start of an incomplete one after them."""
    sections = []
    while len(data) >= 3 and data[0] != 0xFF:
        length = 3 + _length(data, 1)
        if len(data) < length:
            break
        sections.append(data[:length])
        data = data[length:]
    return sections, b"" if data.startswith(b"\xff") else data


def _clock_pid(section: bytes) -> int:
    return int.from_bytes(section[8:10]) & 0x1FFF


def _videos(program: int, section: bytes) -> Iterator[Video]:
    clock_pid = _clock_pid(section)
    for kind, pid, descriptors in _streams(section):
        registration = _registration(descriptors, _VIDEO_REGISTRATIONS)
        if kind in (_MPEG1, *_VIDEO_TYPES) or registration:
            yield Video(program, pid, MPEG2 if kind == _MPEG1 else kind, registration, clock_pid)


def _audio(section: bytes) -> Iterator[Audio]:
    is_blu_ray = _registration(_descriptors(section[12 : 12 + _length(section, 10)]), (b"HDMV",))
    videos = {video.pid for video in _videos(0, section)}
    for kind, pid, descriptors in _streams(section):
        if pid not in videos:
            yield describe_audio(kind, pid, descriptors, bool(is_blu_ray))


def _streams(section: bytes) -> Iterator[tuple[int, int, _Descriptors]]:
    """The stream type, the PID and the descriptors of each stream in a programme map."""
    at = 12 + _length(section, 10)
    while at + 5 <= len(section) - 4:
        end = at + 5 + _length(section, at + 3)
        pid = int.from_bytes(section[at + 1 : at + 3]) & 0x1FFF
        yield section[at], pid, _descriptors(section[at + 5 : end])
        at = end


def _descriptors(data: bytes) -> _Descriptors:
    found = []
    while len(data) >= 2:
        found.append((data[0], data[2 : 2 + data[1]]))
        data = data[2 + data[1] :]
    return found


def _registration(descriptors: _Descriptors, known: Collection[bytes]) -> bytes:
    names = (body[:4] for tag, body in descriptors if tag == _REGISTRATION)
    return next((name for name in names if name in known), b"")


def _length(data: bytes, at: int) -> int:
    return int.from_bytes(data[at : at + 2]) & 0xFFF


def _crc(data: bytes) -> int:
    """MPEG-2's CRC, which is zlib's with the bit order reversed. An undamaged section gives 0."""
    mirrored = zlib.crc32(data.translate(_REVERSED_BITS)) ^ 0xFFFFFFFF
    return int.from_bytes(mirrored.to_bytes(4, "little").translate(_REVERSED_BITS))
