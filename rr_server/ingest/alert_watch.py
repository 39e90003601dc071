"""Holds what is measured of one source or receiver against the alert rules."""

from collections.abc import Iterable
from typing import Any

from rr_server.alerting import readings
from rr_server.alerting.alerts import AlertMachine, Change, Reading
from rr_server.alerting.readings import Inhibitor, SourceStatus
from rr_server.alerting.rules import SOUND_METRICS, Policy
from rr_server.clock import Calendar
from rr_server.fields import to_json
from rr_server.fleet.records import MAX_SCORE_AGE_S, OutboxEntry, Record
from rr_server.subject import Subject
from rrvqm.documents import Reason
from rrvqm.schema import Event
from rrvqm.session.cause import LossTracker
from rrvqm.sound.status import SoundStatus


class AlertWatch:
    """Collects readings until `decide` runs them through the rules. It does no I/O.

    The alerts are kept in `record`, and each change of one is added to `outbox`.
    """

    def __init__(
        self, subject: Subject, record: Record, outbox: list[OutboxEntry], calendar: Calendar
    ) -> None:
        self._subject, self._record = subject, record
        self._outbox, self._calendar = outbox, calendar
        self.inhibitor = Inhibitor(record)
        self.loss = LossTracker()
        """A receiver's connection replaces this with its session's."""
        self._readings: list[Reading] = []
        self._machine = AlertMachine(subject, record.alerts, record.labels)

    def follow_labels(self) -> None:
        """Takes the record's new labels. The alerts get them when they are next decided."""
        self._machine = AlertMachine(self._subject, self._record.alerts, self._record.labels)

    def follow_source(
        self, source: SourceStatus, delay_s: float, policy: Policy, now_s: float
    ) -> None:
        """Passes the source's status to the inhibitor of a receiver that is `delay_s` behind."""
        rules = self._machine.rules_on("signal_lost", policy) if source.alerts else []
        self.inhibitor.follow(source, source.has_announced_outage(rules), delay_s, now_s)

    def read_score(self, document: dict[str, Any], time_s: float) -> None:
        self._readings += readings.of_score(document, time_s)

    def read_event(self, event: Event, is_new: bool, is_cut_short: bool) -> None:
        """An event that was cut short has ended, but its fault may not have."""
        state = "no_signal" if is_cut_short else self._known_state
        self._readings += readings.of_event(event, is_new, state, self._record.events)

    def read_forgotten(self, event: Event, end_s: float) -> None:
        """From `end_s` on, nothing is known of the event's fault."""
        self._readings.append(Reading(readings.metric_of(event), end_s, None))

    def read_state(self, measured_s: float, checked_until_s: float | None) -> None:
        """Reads which faults the video has, and whether a receiver's goes without a score."""
        record = self._record
        self._readings += readings.of_state(
            self._known_state, record.events, measured_s, checked_until_s
        )
        # A receiver cannot lock while it is disconnected, so batches made before this connection do
        # not count as unmeasured.
        is_due = self._subject.receiver is not None and measured_s >= record.link.connected_s
        if is_due and measured_s - record.scored_ms / 1000 > MAX_SCORE_AGE_S:
            # A lost signal and a wrong programme have their own rules, so they do not also count as
            # `not_measured`, unless the mismatch rule is inhibited.
            is_inhibited = self.inhibitor.is_inhibited("content_mismatch", measured_s)
            is_explained = record.state == "no_signal" or (
                record.state == "mismatch" and not is_inhibited
            )
            self._readings.append(readings.of_no_score(is_explained, measured_s, record.diagnosis))

    def read_sound(self, sound: SoundStatus, checked_until_s: float) -> None:
        self._readings += readings.of_sound(sound, self._record.events, checked_until_s)

    def read_activity(self, now_s: float) -> None:
        self._readings.append(Reading("agent_silent", now_s, 0.0))

    def read_silence(self, since_s: float, now_s: float) -> None:
        """The agent has sent no batch since `since_s`, whether or not it is connected."""
        counted = [a for a in self._record.alerts.values() if a.metric == "agent_silent"]
        if any(alert.start_s < since_s for alert in counted):
            self._readings.append(Reading("agent_silent", since_s, None))
        self._readings += (Reading("agent_silent", time_s, 1.0) for time_s in (since_s, now_s))

    def take_readings(self) -> list[Reading]:
        """Returns the readings since the last call, as the rules see them."""
        found, self._readings = readings.with_loss(self._readings, self.loss), []
        return list(self.inhibitor.apply(found))

    def decide(self, policy: Policy, now_s: float) -> None:
        self._add_to_outbox(self._machine.step(self.take_readings(), policy, now_s))

    def end_sound_alerts(self, now_s: float) -> None:
        self._add_to_outbox(self._machine.end_all("stopped", now_s, SOUND_METRICS))

    def end_all(self, reason: Reason, now_s: float) -> None:
        self._readings = []
        self._add_to_outbox(self._machine.end_all(reason, now_s))

    @property
    def _known_state(self) -> str:
        """The state to use in deciding whether a fault without an open event is really over.

        A restarted agent counts as having no signal until it has decoded a frame, and no picture
        can be checked while the source is missing.
        """
        if not self._record.input.frames or self._record.state == "no_signal":
            return "no_signal"
        return "waiting_for_source" if self.inhibitor.source.is_missing else self._record.state

    def _add_to_outbox(self, changes: Iterable[Change]) -> None:
        calendar = self._calendar
        for alert, notify, withdrawn in changes:
            document = b"" if withdrawn else to_json(alert.document(self._subject, calendar))
            span = span_ms(calendar, alert.start_s, alert.end_s)
            self._outbox.append(OutboxEntry("alerts", alert.rule, *span, document.decode(), notify))


def span_ms(calendar: Calendar, start_s: float, end_s: float | None) -> tuple[int, int | None]:
    """The dates by which an entry of the outbox is filed."""
    return calendar.unix_ms(start_s), None if end_s is None else calendar.unix_ms(end_s)
