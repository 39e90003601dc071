"""What is known of one agent's sound, for its state and its alerts."""

from dataclasses import dataclass
from typing import Self

from rrvqm.detection.event_log import EventLog
from rrvqm.schema import AudioState


@dataclass(frozen=True, slots=True)
class SoundStatus:
    state: AudioState = "off"
    checked_until_s: float | None = None
    """Up to this time, it is known whether there was sound."""
    is_heard: bool = False
    """The latest sound shows that none is lost. Having no event does not show that."""
    is_matched: bool = False
    """The latest sound is known to be the source's."""

    @classmethod
    def of(
        cls,
        event_log: EventLog,
        has_had_sound: bool,
        checked_until_s: float | None,
        is_heard: bool,
        is_matched: bool = False,
    ) -> Self:
        kinds = {event.type for event in event_log.open.values()}
        state: AudioState = "present"
        if not has_had_sound:
            state = "never"
        elif "audio_lost" in kinds:
            state = "lost"
        elif "audio_mismatch" in kinds:
            state = "mismatch"
        return cls(state, checked_until_s, is_heard, is_matched)
