"""Raises `audio_mismatch` while a receiver has other sound than its source."""

from msgspec import Struct

from rrvqm.detection.event_log import EventLog

OTHER_SOUND = "the sound is not the source's"
_WINDOWS_TO_BEGIN = 5
"""This many windows must hold other sound. After a step of the offset,
up to four hold a mixture that fits at no lag."""
_WINDOWS_TO_END = 3
"""Other sound can resemble the source's for a moment, and windows overlap."""
_CONTRARY_WINDOW_COST = 2
"""A window that shows the opposite takes back this many, and not all, since it may be chance."""
_WINDOWS_IN_SHORT_RUN = 2
"""This many are enough in a run that ends without any having matched."""
_MAX_UNCLEAR_WINDOWS = 3
"""After this many windows in a row that show nothing, the count starts again."""
_BEGIN_AGE_S, _END_AGE_S = 2.0, 3.5
"""About this much of a window holds other sound when it first fails to match, and this much holds
the right sound when it first matches again."""


class MismatchDetector(Struct):
    streak: int = 0
    """How many windows have spoken against the present state."""
    unclear: int = 0
    since_s: float = 0.0
    """When the change that they show came about."""

    def observe(
        self, is_same: bool | None, end_s: float, began_s: float | None, event_log: EventLog
    ) -> None:
        """Takes each window. `began_s` is when the sound began, if that is within the window."""
        is_open = "audio_mismatch" in event_log.open
        self.unclear = self.unclear + 1 if is_same is None else 0
        if self.unclear >= _MAX_UNCLEAR_WINDOWS:
            self.streak = 0
        elif is_same is (not is_open):
            self.streak = max(self.streak - _CONTRARY_WINDOW_COST, 0)
        if is_same is not is_open:
            return
        if not self.streak:
            age_s = _END_AGE_S if is_open else _BEGIN_AGE_S
            self.since_s = end_s - age_s if began_s is None else began_s
        self.streak += 1
        if self.streak >= (_WINDOWS_TO_END if is_open else _WINDOWS_TO_BEGIN):
            self.streak = 0
            if is_open:
                event_log.end("audio_mismatch", self.since_s)
            else:
                event_log.begin("audio_mismatch", self.since_s, OTHER_SOUND)

    def end_unmatched_run(self, event_log: EventLog) -> None:
        if self.streak >= _WINDOWS_IN_SHORT_RUN:
            self.streak = 0
            event_log.begin("audio_mismatch", self.since_s, OTHER_SOUND)
