"""The steps from audio packets to the sound that goes with each frame."""

from typing import Protocol

from rrvqm.media.diagnostics import Diagnostics
from rrvqm.media.sound.meter import SoundMeter
from rrvqm.media.sound.placer import SoundPlacer
from rrvqm.media.sound.track import SoundPacket
from rrvqm.sound import MAX_LATE_S, FrameSound

_READ_AHEAD_S = 2.0
"""Sound that has a stream of its own is decoded this far ahead of the video."""
_MAX_PACKETS_AT_ONCE = 500
"""Bounds what one frame waits for, if that stream gives packets but no sound."""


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
