"""Raises `audio_mismatch` while a receiver has other sound than its source."""

from msgspec import Struct

from rrvqm.detection.event_log import EventLog

_WINDOWS_TO_BEGIN = 4
"""This many windows must hold other sound, with no match between them. After a step of the offset,
up to three hold a mixture that fits at no lag."""
_WINDOWS_TO_END = 2
"""Other sound can resemble the source's for a moment, so one match is not enough."""


class MismatchDetector(Struct):
    streak: int = 0
    """How many windows have spoken against the present state, with none for it between them."""
    since_s: float = 0.0
    """When that began."""

    def observe(self, is_same: bool | None, changed_s: float, event_log: EventLog) -> None:
        """Takes each window. `changed_s` is when a change that it is first to show came about."""
        is_open = "audio_mismatch" in event_log.open
        if is_same is None:
            self.streak = max(self.streak - 1, 0)
            return
        if is_same != is_open:
            self.streak = 0
            return
        self.since_s = self.since_s if self.streak else changed_s
        self.streak += 1
        if self.streak >= (_WINDOWS_TO_END if is_open else _WINDOWS_TO_BEGIN):
            self.streak = 0
            if is_open:
                event_log.end("audio_mismatch", self.since_s)
            else:
                event_log.begin("audio_mismatch", self.since_s, "the sound is not the source's")
