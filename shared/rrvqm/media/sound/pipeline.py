"""The steps from audio packets to the sound that goes with each frame."""

from typing import Protocol

from rrvqm.media.diagnostics import Diagnostics
from rrvqm.media.sound.meter import SoundMeter
from rrvqm.media.sound.placer import SoundPlacer
from rrvqm.media.sound.track import SoundPacket
from rrvqm.sound import FrameSound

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

    def feed(self, packet: SoundPacket) -> None:
        self._has_track = True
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
            self._read_ahead(self._separate)
        has_overflowed = self._placer.has_overflowed
        pieces = self._placer.take(time_s, time_s + period_s)
        if has_overflowed:
            return None
        return FrameSound(pieces, self._has_track or is_listed, is_spliced)

    def _read_ahead(self, separate: SeparateSound) -> None:
        for _ in range(_MAX_PACKETS_AT_ONCE):
            if self._placer.waiting_s >= _READ_AHEAD_S or not (packet := separate.next_packet()):
                return
            self.feed(packet)
