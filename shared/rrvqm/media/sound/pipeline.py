"""The steps from audio packets to the sound that goes with each frame.

The sound takes the same offset from timestamp to time as its video. The two do not reach a splice
at the same moment, so a piece may belong to the offset before the splice, or to one yet to come.
"""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from typing import Protocol

from rrvqm.media.diagnostics import Diagnostics
from rrvqm.media.sound.meter import SoundMeter
from rrvqm.media.sound.track import SoundPacket
from rrvqm.picture import MAX_LATE_S, FrameSound, SoundPiece

_READ_AHEAD_S = 2.0
"""Sound that has a stream of its own is decoded this far ahead of the video."""
_MAX_PACKETS_AT_ONCE = 500
"""Bounds what one frame waits for, if that stream gives packets but no sound."""

_MIN_SPLICE_S = 0.1
"""A smaller change of the offset is the timeline following jitter or drift."""
_MAX_OVERLAP_S = 0.15
"""A piece may begin this long before the end of the last one, and still continue it."""
_MAX_BLOCKING_S = 1.5
"""A piece that cannot be placed holds back those after it for this long, which gives the video
time to reach the same splice."""
_MAX_WAITING_PIECES = 600
"""A minute of sound. More is dropped, so that sound whose video never comes cannot fill memory."""
_MAX_EARLY_S = 60.0
"""A piece that is further ahead of the video than this has a wrong timestamp."""
_WRAP_S = (1 << 33) / 90_000
"""The timestamps of a transport stream wrap round after this long. FFmpeg counts the video's on
past that, and the sound's may not have been."""


class SeparateSound(Protocol):
    """Sound that does not come among the video's packets, and is read when it is needed."""

    def next_packet(self) -> SoundPacket | None:
        """None if there is none for now."""

    def close(self) -> None: ...


class SoundPipeline:
    """Serves one opening of an input."""

    def __init__(self, diagnostics: Diagnostics, separate: SeparateSound | None) -> None:
        self._meter, self._placer, self._separate = SoundMeter(diagnostics), SoundPlacer(), separate
        self._has_track = separate is not None
        self._unfed_s = 0.0
        """How much video has passed since the last packet."""
        self._read_until_s = 0.0
        """The timestamp of the last packet of the separate stream."""

    def feed(self, packet: SoundPacket) -> None:
        self._has_track, self._unfed_s = True, 0.0
        self._placer.add(self._meter.feed(packet))

    def finish(self) -> None:
        self._placer.add(self._meter.finish())

    def close(self) -> None:
        if self._separate is not None:
            self._separate.close()

    def for_frame(
        self, time_s: float, period_s: float, offset_s: float, is_listed: bool
    ) -> FrameSound | None:
        """`offset_s` turns a timestamp into a time. `is_listed` says that the input has a track.

        Returns None if the sound cannot be known.
        """
        is_spliced = self._placer.follow(time_s, offset_s)
        if self._separate is not None:
            self._read_ahead(self._separate, time_s - offset_s)
        has_overflowed = self._placer.has_overflowed
        pieces = self._placer.take(time_s, time_s + period_s)
        if has_overflowed:
            return None
        self._unfed_s += period_s
        # Sound that no longer arrives is lost, whatever its codec was.
        undecodable = self._meter.undecodable if self._unfed_s < MAX_LATE_S else ""
        return FrameSound(pieces, self._has_track or is_listed, is_spliced, undecodable=undecodable)

    def _read_ahead(self, separate: SeparateSound, stamp_s: float) -> None:
        for _ in range(_MAX_PACKETS_AT_ONCE):
            # Sound that is not decoded gives no pieces, so only its timestamps can pace it.
            if self._meter.undecodable and 0 < self._read_until_s - stamp_s < _READ_AHEAD_S:
                return
            if self._placer.waiting_s >= _READ_AHEAD_S or not (packet := separate.next_packet()):
                return
            self.feed(packet)
            self._read_until_s = packet.stamp_s or self._read_until_s


class SoundPlacer:
    def __init__(self) -> None:
        self.has_overflowed = False
        """Sound has been dropped for want of room, and none has been placed since."""
        self._waiting: deque[SoundPiece] = deque(maxlen=_MAX_WAITING_PIECES)
        self._offset_s: float | None = None
        self._former: tuple[float, float] | None = None
        """The offset before the last splice, and the time of that splice."""
        self._frame_s = 0.0
        self._placed_until_s = -math.inf
        self._blocked_since_s = -math.inf

    @property
    def waiting_s(self) -> float:
        return sum(piece.length_s for piece in self._waiting)

    def add(self, pieces: Iterable[SoundPiece]) -> None:
        for piece in pieces:
            self.has_overflowed |= len(self._waiting) == _MAX_WAITING_PIECES
            self._waiting.append(piece)

    def follow(self, time_s: float, offset_s: float) -> bool:
        """Takes the next frame's time and offset. Returns True if it comes after a splice."""
        before, self._offset_s, self._frame_s = self._offset_s, offset_s, time_s
        if before is None:
            self._placed_until_s = time_s
            return True
        if is_spliced := abs(offset_s - before) > _MIN_SPLICE_S:
            self._former = before, time_s
        return is_spliced

    def take(self, time_s: float, end_s: float) -> tuple[SoundPiece, ...]:
        """The pieces that begin before the frame's `end_s`, timed from its `time_s`."""
        placed = []
        if time_s - self._blocked_since_s > _MAX_BLOCKING_S:
            self._unblock(end_s)
        while self._waiting and self._is_due(start_s := self._time_of(self._waiting[0]), end_s):
            piece = self._waiting.popleft()
            placed.append(replace(piece, start_s=start_s - time_s))
            self._placed_until_s, self.has_overflowed = start_s + piece.length_s, False
        if placed or (not self._waiting and self._blocked_since_s > -math.inf):
            self._blocked_since_s = time_s
        return tuple(placed)

    def _time_of(self, piece: SoundPiece) -> float:
        if self._former is not None:
            offset_s, splice_s = self._former
            start_s = self._unwrapped(piece.start_s + offset_s)
            if self._placed_until_s - _MAX_OVERLAP_S <= start_s < splice_s:
                return start_s
        return self._unwrapped(piece.start_s + (self._offset_s or 0.0))

    def _unwrapped(self, time_s: float) -> float:
        return time_s - _WRAP_S * round((time_s - self._frame_s) / _WRAP_S)

    def _is_due(self, start_s: float, end_s: float) -> bool:
        return max(self._placed_until_s - _MAX_OVERLAP_S, end_s - 2 * MAX_LATE_S) <= start_s < end_s

    def _unblock(self, end_s: float) -> None:
        """Drops the pieces before the first that is due, or else those that never will be."""
        times_s = [self._time_of(piece) for piece in self._waiting]
        due = (index for index, start_s in enumerate(times_s) if self._is_due(start_s, end_s))
        coming = (index for index, at_s in enumerate(times_s) if 0 <= at_s - end_s < _MAX_EARLY_S)
        for _ in range(next(due, next(coming, len(times_s)))):
            self._waiting.popleft()
