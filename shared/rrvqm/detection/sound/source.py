"""Raises `audio_lost` for a source that is silent."""

import numpy as np
from msgspec import Struct

from rrvqm.detection.event_log import EventLog
from rrvqm.detection.sound.dropouts import lost_sound
from rrvqm.detection.sound.history import SILENT_DB, has_sound
from rrvqm.detection.sound.status import SoundStatus
from rrvqm.wire.sound import BLOCKS_PER_S, PackedSound
from rrvqm.wire.sound_packing import unpack_sound

_MIN_SILENCE_S = 2.9
"""A shorter silence is no fault, since programmes pause."""


class SourceSoundDetector(Struct):
    has_had_sound: bool = False
    silent_since_s: float | None = None
    end: int = 0
    """The block after the latest."""
    checked_until_s: float | None = None
    is_undecodable: bool = False

    def observe(self, run: PackedSound, lateness_s: float, event_log: EventLog) -> None:
        """`lateness_s` turns a timestamp into the time of an event. Raises `WireError`."""
        blocks = unpack_sound(run)
        if run.first != self.end or run.undecodable:
            self.silent_since_s = None
        self.end = run.first + run.count
        self.checked_until_s = self.end / BLOCKS_PER_S + lateness_s
        self.is_undecodable = bool(run.undecodable)
        if self.is_undecodable:
            event_log.end("audio_lost", run.first / BLOCKS_PER_S + lateness_s)
            return
        self.has_had_sound |= bool(run.channels) and has_sound(blocks)
        if not run.channels and not self.has_had_sound:
            return  # A feed of video alone is not silent: it just has no sound.
        is_silent = np.max(blocks["envelope"], axis=1) < SILENT_DB
        for block, holds in enumerate(is_silent.tolist(), run.first):
            time_s = block / BLOCKS_PER_S + lateness_s
            if not holds:
                self.silent_since_s = None
                event_log.end("audio_lost", time_s)
            elif self.silent_since_s is None:
                self.silent_since_s = time_s
            elif time_s + 1 / BLOCKS_PER_S - self.silent_since_s >= _MIN_SILENCE_S:
                event = lost_sound(self.silent_since_s, bool(run.channels), self.has_had_sound)
                event_log.begin_event(event)

    def status(self, event_log: EventLog) -> SoundStatus:
        if self.is_undecodable:
            return SoundStatus()
        is_heard = self.has_had_sound and self.silent_since_s is None
        return SoundStatus.of(event_log, self.has_had_sound, self.checked_until_s, is_heard)
