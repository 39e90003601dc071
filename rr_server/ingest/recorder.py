"""Writes a subject's scores and events into its record, its history and its timeline."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import msgspec

from rr_server.alerting.alerts import MAX_LIVE_AGE_S
from rr_server.clock import Calendar
from rr_server.fields import to_ms
from rr_server.fleet.claims import Writes
from rr_server.fleet.records import SPARKLINE_S, Bucket, OutboxEntry, Record
from rr_server.history.tracker import Tracker, condition_of_score
from rr_server.ingest.alert_watch import AlertWatch, span_ms
from rr_server.subject import Subject
from rrvqm.detection.event_log import EventLog
from rrvqm.documents import Reason
from rrvqm.parametric.expected import Expectation
from rrvqm.schema import Event, Score
from rrvqm.sound.status import SoundStatus

_DECIMALS = 6
"""Scores are stored to this many decimals. More would be meaningless, and would take a fifth of the
history's memory."""
_MAX_FUTURE_S = 60.0
"""A score's time is clamped to this far ahead of the server's clock. Stored times must increase, so
one time from a broken clock would otherwise push all later ones forward."""
_RUN_END_MARGIN_S = 3.0
"""An event that ends this close to the end of its run was cut short, and did not recover. A run's
last frame is never earlier than this, or the signal would have counted as lost."""

_to_json = msgspec.json.Encoder().encode


class Recorder:
    """Updates one subject's record in memory. It does no I/O.

    `writes` and `outbox` accumulate until the `WriteLease` has stored them and empties them.
    It takes steady times, and dates what it writes by `calendar`.
    """

    def __init__(
        self,
        subject: Subject,
        record: Record,
        outbox: list[OutboxEntry],
        tracker: bytes | None = None,
        calendar: Calendar | None = None,
    ) -> None:
        self.subject = subject
        self.record = record
        self.outbox = outbox
        self.writes = Writes()
        self._calendar = calendar or Calendar()
        self.alerts = AlertWatch(subject, record, outbox, self._calendar)
        """It is told of all that is recorded."""
        self._tracker = Tracker.restore(tracker, subject, record, self._calendar)
        self._run_end_s = math.inf

    def set_labels(self, labels: dict[str, str]) -> None:
        self.record.labels = labels
        self.alerts.follow_labels()

    def set_state(self, state: str, now_s: float, diagnosis: str | None = None) -> None:
        self.record.diagnosis = diagnosis
        if state != self.record.state:
            self.record.state, self.record.since_s = state, now_s

    def add_score(self, score: Score, expectation: Expectation, now_s: float) -> None:
        """Adds a score to the history, the timeline, the sparkline and the minute's summary."""
        record = self.record
        time_ms = max(to_ms(min(score.time, now_s + _MAX_FUTURE_S)), record.scored_ms + 1)
        time_s = time_ms / 1000
        document = self._score_document(score, expectation, time_s, now_s)
        unix_ms = self._calendar.unix_ms(time_s)
        self.writes.scores.append((unix_ms, _to_json(document)))
        self.alerts.read_score(document, time_s)
        condition = condition_of_score(document["vqm"], score.coverage, score.audio)
        self._tracker.add_score(condition, unix_ms, self._calendar.unix_ms(record.scored_ms / 1000))

        missed = min(round((time_ms - record.scored_ms) / 1000) - 1, SPARKLINE_S)
        record.sparkline += [None] * missed + [round(score.vqm, 3)]
        del record.sparkline[:-SPARKLINE_S]
        record.scored_ms = time_ms

        minute_s = unix_ms // 60_000 * 60
        if record.minute is None or record.minute.start_s != minute_s:
            if record.minute is not None:
                self.writes.minutes.append(record.minute)
            record.minute = Bucket(minute_s)
        record.minute.add(Bucket.of_score(minute_s, document["vqm"], document["expected_vqm"]))

    def add_event(self, event: Event) -> None:
        is_new = _identity(event) not in map(_identity, self.record.events)
        is_cut_short = event.end is not None and event.end >= self._run_end_s - _RUN_END_MARGIN_S
        self._store_event(event)
        self._tracker.add_event(event, self._is_diagnosed, self._calendar)
        self.alerts.read_event(event, is_new, is_cut_short)

    def note_batch(self, made_s: float) -> None:
        self._tracker.note_batch(self._calendar.unix_ms(made_s), self._is_diagnosed)

    def note_run_end(self, end_s: float) -> None:
        """Notes that the agent's run ended, so that events ending with it are not recoveries."""
        self._run_end_s = end_s

    def resume_events(self, event_log: EventLog, is_same_run: bool) -> None:
        """Makes the record and a new connection's `event_log` agree on which events are open.

        They differ after the agent was restarted, and when the snapshot could not be read. An open
        event that the log does not know would never end, so it is ended here. If its fault is still
        there, it is detected again.
        """
        ends = {_identity(event): event.end for event in event_log.take()}
        for event in self.record.events:
            if is_same_run and event.type == "signal_lost":
                # Keep it open. The run's next batch shows whether the signal is still lost.
                event_log.open.setdefault(event.type, event)
        self.agree_on_open(event_log.open.values(), ends)

    def agree_on_open(
        self,
        open_events: Iterable[Event],
        ends: Mapping[tuple[str, int], float | None] | None = None,
    ) -> None:
        """Opens those of `open_events` that the record lacks, and ends the record's others.

        One that is not in `ends` is taken to have ended when the agent was last heard.
        """
        still_open, ends = {_identity(event): event for event in open_events}, ends or {}
        for event in self.record.events:
            if still_open.pop(_identity(event), None) is None:
                end_s = max(ends.get(_identity(event)) or self.record.link.seen_s, event.start)
                self._store_event(msgspec.structs.replace(event, end=end_s))
                self.alerts.read_forgotten(event, end_s)
        for event in still_open.values():
            self.add_event(event)

    def note_active(
        self, measured_s: float | None, now_s: float, checked_until_s: float | None = math.inf
    ) -> None:
        """Notes that the agent is sending batches.

        Its batches reach to `measured_s`, and have been checked for picture faults up to
        `checked_until_s`. Either is None if there is no such time yet.
        """
        self.alerts.read_activity(now_s)
        if measured_s is None or self._run_end_s < math.inf:
            return
        checked_until_s = None if checked_until_s is None else min(checked_until_s, measured_s)
        self.alerts.read_state(measured_s, checked_until_s)
        self._tracker.extend(self.record.events, measured_s, checked_until_s, self._calendar)

    def note_sound(self, sound: SoundStatus, now_s: float) -> None:
        """Notes the state of the sound. If that is not measured, its alerts end."""
        self.record.audio_state = sound.state
        if sound.state == "off":
            self.alerts.end_sound_alerts(now_s)
        elif sound.checked_until_s is not None and self._run_end_s == math.inf:
            until_s = min(sound.checked_until_s, now_s)
            self.alerts.read_sound(sound, until_s)
            self._tracker.extend_sound(self.record.events, until_s, self._calendar)

    def note_offline(self, since_s: float) -> None:
        """Notes that the agent is not connected. If it was stopped, its events and alerts end."""
        self.record.link.connected, self.record.link.kbps = False, 0.0
        self.set_state("offline", since_s)
        if self.record.stopped:
            self.close("stopped", since_s)

    def save_timeline(self, now_s: float) -> None:
        """Adds a receiver's timeline to the writes. A source's is not reported, so is let go."""
        tracker, archived = self._tracker.save(now_s + _MAX_FUTURE_S, self._calendar)
        if self.subject.receiver is not None:
            self.writes.fields["tracker"] = tracker
            self.writes.timeline += archived

    def close(self, reason: Reason, now_s: float) -> None:
        """Ends all open events and alerts, because the subject was stopped or deleted."""
        for event in list(self.record.events):
            self._store_event(msgspec.structs.replace(event, end=max(now_s, event.start)))
        self.alerts.end_all(reason, now_s)

    @property
    def _is_diagnosed(self) -> bool:
        return self.record.diagnosis is not None and self.record.state != "no_signal"

    def _store_event(self, event: Event) -> None:
        others = [other for other in self.record.events if _identity(other) != _identity(event)]
        self.record.events = [*others, event] if event.end is None else others
        document = {
            "channel": self.subject.channel,
            "receiver": self.subject.receiver,
            **msgspec.structs.asdict(event),
            "start": self._calendar.date(event.start),
            "end": None if event.end is None else self._calendar.date(event.end),
            "labels": self.record.labels,
        }
        span = span_ms(self._calendar, event.start, event.end)
        self.outbox.append(OutboxEntry("events", event.type, *span, _to_json(document).decode()))

    def _score_document(
        self, score: Score, expectation: Expectation, time_s: float, now_s: float
    ) -> dict[str, Any]:
        document: dict[str, Any] = {
            "channel": self.subject.channel,
            "receiver": self.subject.receiver,
            **score.to_json(),
            "time": self._calendar.date(time_s),
            "replayed": now_s - time_s > MAX_LIVE_AGE_S,
            "expected_vqm": expectation.expected_vqm,
            "excess_vqm": expectation.excess(score.vqm),
            "expected_extrapolated": expectation.extrapolated,
            "expected_reason": expectation.reason,
        }
        return _rounded(document)


def _identity(event: Event) -> tuple[str, int]:
    """An event is identified by its type and its start."""
    return event.type, to_ms(event.start)


def _rounded(document: dict[str, Any]) -> dict[str, Any]:
    """Rounds every float in the document, in place."""
    for key, value in document.items():
        if isinstance(value, float):
            document[key] = round(value, _DECIMALS)
        elif isinstance(value, dict):
            _rounded(value)
    return document
