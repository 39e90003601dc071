"""Keeps one receiver's timeline up to date. It does no I/O.

Time is marked only when an agent's data vouches for it, and at that data's own time. So nothing
has to notice that an agent or a server has died: the time just stays unmarked. Times in seconds are
steady time, and those in milliseconds are dates.
"""

from collections.abc import Iterable

import msgspec
from msgspec import Struct, field

from rr_server.alerting import health
from rr_server.alerting.rules import PICTURE_FAULTS, SOUND_FAULTS
from rr_server.clock import Calendar
from rr_server.fleet.records import Record
from rr_server.history.timeline import Condition, Timeline
from rr_server.redis.unreadable import readable
from rr_server.subject import Subject
from rrvqm.documents import HealthClass
from rrvqm.schema import Audio, Event

_SCORE_MS = 1000
"""A score that follows a gap stands for this much time, which is the usual interval."""
_MAX_SCORE_INTERVAL_MS = 1900
"""A score stands for all the time since the last one, unless a whole score is missing between."""
_MAX_BATCH_INTERVAL_MS = 60_000
"""An agent that made no batch for longer was not watching, whatever it says of its signal later."""
_OPEN_MS = 120_000
"""The newest part of the timeline stays open to marks for this long. A fault is reported some
seconds after it began, and scores can wait 55 s for the source while a lost signal does not."""
_ARCHIVE_AFTER_MS = 3_600_000
_ARCHIVE_AFTER_RUNS = 16
"""The part before that is archived once it has this length or this many runs. The open part is
written with every score, and each archived part has a fixed cost in memory."""

_CONDITIONS: dict[HealthClass, Condition] = {
    "good": Condition.GOOD,
    "degraded": Condition.DEGRADED,
    "bad": Condition.BAD,
    "no_signal": Condition.NO_SIGNAL,
}


def condition_of_score(vqm: float, coverage: float = 1.0, audio: Audio | None = None) -> Condition:
    """A score that proves nothing leaves its time to any event that is open."""
    return _CONDITIONS.get(health.of_score(vqm, coverage, audio), Condition.UNMARKED)


class Tracker(Struct, array_like=True):
    """It is stored beside the record, and its fields by their position."""

    timeline: Timeline = field(default_factory=Timeline)
    """The part that has not been archived."""
    first_archived_ms: int = 0
    """The end of the first archived part. Any before it have other running totals."""
    batch_ms: int = 0
    """When the agent made its newest batch."""
    restarted_ms: int = 0
    """When it took the place of a tracker that was lost, whose archived parts still count."""

    @classmethod
    def restore(
        cls, data: bytes | None, subject: Subject, record: Record, calendar: Calendar
    ) -> "Tracker":
        """A missing or damaged tracker starts again, from the record's latest time."""
        if tracker := readable(_trackers.decode, data, "the timeline of %s", subject):
            return tracker
        seen_ms = calendar.unix_ms(max(record.link.seen_s, record.scored_ms / 1000))
        tracker = cls(batch_ms=seen_ms, restarted_ms=seen_ms)
        # The archive may have the time before, which an open event must not count again.
        tracker.timeline.mark(Condition.UNKNOWN, 0, seen_ms)
        return tracker

    def add_score(self, condition: Condition, time_ms: int, previous_ms: int) -> None:
        is_next = time_ms - previous_ms <= _MAX_SCORE_INTERVAL_MS
        from_ms = previous_ms if is_next else time_ms - _SCORE_MS
        self.timeline.mark(condition, from_ms, time_ms)

    def add_event(self, event: Event, is_diagnosed: bool, calendar: Calendar) -> None:
        """Takes an event that the agent's data has just begun or ended."""
        if event.end is not None:
            self._mark(event, event.end, calendar)
        elif is_diagnosed and event.type == "content_mismatch":
            # It is the right programme, which cannot be lined up.
            self.timeline.mark(Condition.UNKNOWN, calendar.unix_ms(event.start), self.batch_ms)

    def note_batch(self, made_ms: int, is_diagnosed: bool) -> None:
        """A receiver that has a diagnosis is not measured, as on the dashboard."""
        if self.batch_ms and (is_diagnosed or made_ms - self.batch_ms > _MAX_BATCH_INTERVAL_MS):
            self.timeline.mark(Condition.UNKNOWN, self.batch_ms, made_ms)
        self.batch_ms = max(self.batch_ms, made_ms)

    def extend(
        self,
        open_events: Iterable[Event],
        measured_s: float,
        checked_until_s: float | None,
        calendar: Calendar,
    ) -> None:
        """Marks each open event for as long as it is known to have lasted."""
        for event in open_events:
            until_s = checked_until_s if event.type in PICTURE_FAULTS else measured_s
            if until_s is not None and event.type not in SOUND_FAULTS:
                self._mark(event, until_s, calendar)

    def extend_sound(
        self, open_events: Iterable[Event], checked_until_s: float, calendar: Calendar
    ) -> None:
        """The same for the events of sound, which is checked at a pace of its own."""
        for event in open_events:
            if event.type in SOUND_FAULTS:
                self._mark(event, checked_until_s, calendar)

    def save(self, latest_s: float, calendar: Calendar) -> tuple[bytes, list[tuple[int, bytes]]]:
        """Returns the tracker, and any part to archive with its end, to be stored atomically.

        Marks after `latest_s` come from a broken clock, and are dropped.
        """
        timeline, archived = self.timeline, []
        timeline.drop_after(calendar.unix_ms(latest_s))
        closed_ms = timeline.end_ms - _OPEN_MS
        if self._is_due(closed_ms - timeline.start_ms):
            archived.append((closed_ms, _encode(timeline.take_until(closed_ms))))
            self.first_archived_ms = self.first_archived_ms or closed_ms
        return _encode(self), archived

    def _is_due(self, closed_length_ms: int) -> bool:
        ends = self.timeline.ends
        if len(ends) > _ARCHIVE_AFTER_RUNS and ends[_ARCHIVE_AFTER_RUNS] <= closed_length_ms:
            return True
        # A new timeline's first run reaches back to 1970, and must stay open to replayed data.
        lead_ms = ends[0] if ends and not self.timeline.start_ms else 0
        return closed_length_ms - lead_ms >= _ARCHIVE_AFTER_MS

    def _mark(self, event: Event, until_s: float, calendar: Calendar) -> None:
        """An event that means "not measured" overrides all else."""
        if health_class := health.of_event(event):
            condition = _CONDITIONS.get(health_class, Condition.UNKNOWN)
            self.timeline.mark(condition, calendar.unix_ms(event.start), calendar.unix_ms(until_s))


_trackers = msgspec.msgpack.Decoder(Tracker)
_encode = msgspec.msgpack.Encoder().encode
