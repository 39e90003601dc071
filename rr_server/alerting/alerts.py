"""An alert's state, and the machine that takes it from pending to firing to resolved.

The machine also decides when a notification is due. It does no I/O, and takes the time as an
argument. Only a reading can show a recovery, so missing data never resolves an alert.
"""

import hashlib
from collections.abc import Collection, Iterable
from typing import NamedTuple, Self

from msgspec import Struct
from msgspec.structs import replace

from rr_server.alerting.rules import MEASURES, PICTURE_FAULTS, SOUND_FAULTS, NamedRule, Policy
from rr_server.clock import Calendar
from rr_server.fields import moment
from rr_server.subject import Subject
from rrvqm.documents import Alert, Reason
from rrvqm.picture import MAX_LATE_S

MAX_LIVE_AGE_S = 5.0
"""A reading older than this counts as replayed: it was buffered during an outage, and the fault
that it shows may already be over."""
DETECTION_DELAY_S = 3.0
"""Readings of picture faults may be this much older and still count as live, because a destination
agent holds its frames back before it measures them."""
GEOMETRY_DELAY_S = 15.0
"""The same for a change of geometry, which can take 10 s of video to measure once it is seen."""
MAX_REPLAY_HOLD_S = 30.0
"""The notification of a replayed alert is held back for at most this long, so that an agent that
never catches up still alerts."""
MAX_SCORE_GAP_S = 10.0
"""Scores further apart than this are not one continuous breach or recovery, since nothing is known
about the time between them."""
_SCORE_JITTER_S = 0.1
"""Scores are only roughly a second apart. With this tolerance, `for_s = 2` fires on the third bad
score and does not wait for a fourth."""
_SUCCESSOR_LATER_S = 0.003
"""An alert is known by its rule and the millisecond of its start, so one that takes another's place
starts this much later."""

_CONDITIONS = {
    "freeze": "the picture is frozen",
    "black": "the picture is black",
    "signal_lost": "the agent receives no video",
    "content_mismatch": "the picture is not the source's",
    "delay_changed": "the delay changed",
    "format_changed": "the video's format changed",
    "geometry_changed": "the picture's size or position changed",
    "overlay": "something is laid over the picture",
    "audio_lost": "the sound is lost",
    "audio_missing": "the source has sound, and the receiver has never had any",
    "audio_mismatch": "the sound is not the source's",
    "data_gap": "the agent gave up measurements",
    "probe_overloaded": "the agent is short of CPU, and leaves video unmeasured",
    "agent_silent": "the agent is silent",
    "not_measured": "video arrives but cannot be scored",
}


class Reading(NamedTuple):
    """The value of one metric at one time. A condition is 1 while it holds, otherwise 0."""

    metric: str
    time_s: float
    value: float | None
    """None means unknown. It withdraws a pending alert, but does not resolve a firing one."""
    wait_s: float = 0.0
    """Added to the rule's `for_s`."""
    detail: str = ""
    """What was found, for the alert's text."""
    cause: str = ""


class ActiveAlert(Struct, frozen=True, omit_defaults=True):
    """The state of one rule's alert on one subject. Times are steady time.

    The field names are stored keys. Those that `Alert` has too are described there.
    """

    rule: str
    metric: str
    severity: str
    summary: str
    start_s: float
    """When the rule was first breached."""
    read_s: float
    """The time of its latest reading."""
    value: float | None = None
    last_value: float | None = None
    """The latest measured value while the alert is firing."""
    fired_s: float | None = None
    found_s: float = 0.0
    """When the server decided that it had fired. For replayed data this is later than `fired_s`."""
    clear_s: float | None = None
    """Since when the readings have been healthy, while the alert waits out `clear_for_s`."""
    end_s: float | None = None
    reason: Reason | None = None
    silenced: bool = False
    replayed: bool = False
    notified: bool = False
    detail: str = ""
    cause: str = ""
    labels: dict[str, str] = {}
    notified_labels: dict[str, str] | None = None
    """Alertmanager knows the alert by these, and would not resolve it under others."""

    @classmethod
    def from_document(cls, alert: Alert, calendar: Calendar) -> Self:
        """Rebuilds the state of an open alert from the journal, for a record that was lost."""
        start_s = calendar.steady_s(alert.start)
        return cls(
            alert.rule,
            alert.metric,
            alert.severity,
            alert.summary,
            start_s=start_s,
            read_s=start_s,
            value=alert.value,
            fired_s=calendar.steady_s(alert.fired) if alert.fired else None,
            notified=alert.notified,
            labels=alert.labels,
            notified_labels=alert.notified_labels,
        )

    @property
    def state(self) -> str:
        if self.fired_s is None:
            return "pending"
        return "firing" if self.end_s is None else "resolved"

    def with_labels(self, labels: dict[str, str]) -> "ActiveAlert":
        if labels == self.labels:
            return self
        first = self.labels if self.notified_labels is None else self.notified_labels
        differs = self.notified and first != labels
        return replace(self, labels=labels, notified_labels=first if differs else None)

    def document(self, subject: Subject, calendar: Calendar) -> Alert:
        """Returns the alert as the API and notifications show it."""
        identity = f"{subject}|{self.rule}|{calendar.unix_ms(self.start_s)}"
        return Alert(
            **{name: getattr(self, name) for name in _SHOWN_FIELDS},
            id=hashlib.sha256(identity.encode()).hexdigest()[:20],
            channel=subject.channel,
            receiver=subject.receiver,
            state=self.state,
            start=moment(calendar.unix_s(self.start_s)),
            fired=None if self.fired_s is None else moment(calendar.unix_s(self.fired_s)),
            end=None if self.end_s is None else moment(calendar.unix_s(self.end_s)),
        )


_SHOWN_FIELDS = set(ActiveAlert.__struct_fields__) & set(Alert.__struct_fields__)


class Change(NamedTuple):
    """A new state of an alert, to be stored, and also delivered if `notify` is set."""

    alert: ActiveAlert
    notify: bool = False
    withdrawn: bool = False
    """The alert ended while it was pending, and is removed from the journals."""


class AlertMachine:
    """Updates `active`, the subject's pending and firing alerts by rule name, in place."""

    def __init__(
        self, subject: Subject, active: dict[str, ActiveAlert], labels: dict[str, str] | None = None
    ) -> None:
        self._subject = subject
        self._labels = labels or {}
        self._active = active
        self._policy = Policy()
        self._rules: dict[str, list[NamedRule]] | None = None
        self._changes: list[Change] = []

    def rules_on(self, metric: str, policy: Policy) -> list[NamedRule]:
        """Returns the rules on this metric that apply to the subject."""
        is_known = self._rules is not None and policy is self._policy
        rules = self._rules if is_known else policy.rules_for(self._subject, self._labels)
        return (rules or {}).get(metric, [])

    def step(self, readings: Iterable[Reading], policy: Policy, now_s: float) -> list[Change]:
        """Applies the readings and the policy, and returns what changed.

        The readings of each metric must be in order of time.
        """
        self._changes = []
        if self._rules is None or policy is not self._policy:
            self._policy, self._rules = policy, policy.rules_for(self._subject, self._labels)
            for alert in list(self._active.values()):
                rules = (one for one in self._rules.get(alert.metric, ()) if one.name == alert.rule)
                self._follow_rule(alert, next(rules, None), now_s)
        for reading in readings:
            for rule in self._rules.get(reading.metric, ()):
                self._read(rule, reading, now_s)
        for alert in list(self._active.values()):
            self._update(alert, alert, now_s)
        return self._changes

    def end_all(
        self, reason: Reason, now_s: float, metrics: Collection[str] | None = None
    ) -> list[Change]:
        """Ends the alerts on `metrics`, or all of them."""
        self._changes = []
        for alert in list(self._active.values()):
            if metrics is None or alert.metric in metrics:
                self._end(alert, now_s, reason)
        return self._changes

    def _follow_rule(self, alert: ActiveAlert, rule: NamedRule | None, now_s: float) -> None:
        """Applies an edit of the alert's rule.

        Destinations choose alerts by their severity, and Alertmanager also knows them by it. So a
        notified alert whose severity changes ends, and another fires in its place.
        """
        if rule is None:
            self._end(alert, now_s, "rule_removed")
            return
        edited = replace(alert, severity=rule.severity, summary=_summary(rule))
        if alert.notified and edited.severity != alert.severity:
            self._end(alert, now_s, "rule_changed")
            start_s = alert.start_s + _SUCCESSOR_LATER_S
            edited = replace(edited, start_s=start_s, fired_s=now_s, found_s=now_s)
            self._update(None, replace(edited, notified=False, notified_labels=None), now_s)
        elif edited != alert:
            self._update(alert, edited, now_s)

    def _read(self, rule: NamedRule, reading: Reading, now_s: float) -> None:
        metric, time_s, value, wait_s, detail, cause = reading
        is_breach = value is not None and rule.is_breached(value)
        shown = round(value, 4) if value is not None and metric in MEASURES else None
        before = alert = self._active.get(rule.name)
        if alert is not None:
            # An event covers its whole duration, but a score says nothing about a gap before it.
            is_sampled = metric in MEASURES or metric == "not_measured"
            is_after_gap = is_sampled and time_s - alert.read_s > MAX_SCORE_GAP_S
            if alert.fired_s is not None:
                self._read_firing(rule, alert, reading, is_after_gap, shown)
                return
            if is_after_gap or not is_breach:
                self._end(alert, time_s, "recovered")
                before = alert = None
        if not is_breach:
            return
        if alert is None:
            alert = ActiveAlert(
                rule.name, metric, rule.severity, _summary(rule), time_s, time_s, shown
            )
        alert = replace(alert, read_s=time_s, detail=detail, cause=cause or alert.cause)
        if time_s - alert.start_s >= rule.for_s + wait_s - _SCORE_JITTER_S * (metric in MEASURES):
            alert = replace(alert, fired_s=time_s, found_s=now_s, value=shown)
        self._update(before, alert, now_s)

    def _read_firing(
        self,
        rule: NamedRule,
        alert: ActiveAlert,
        reading: Reading,
        restart: bool,
        shown: float | None,
    ) -> None:
        time_s = reading.time_s
        clear_s = None
        if shown is not None:
            alert = replace(alert, last_value=shown)
        if reading.detail:
            alert = replace(alert, detail=reading.detail)
        if reading.value is not None and rule.is_clear(reading.value):
            clear_s = time_s if restart or alert.clear_s is None else alert.clear_s
            if time_s - clear_s >= rule.clear_for_s:
                self._end(alert, time_s, "recovered")
                return
        self._active[rule.name] = replace(alert, read_s=time_s, clear_s=clear_s)

    def _update(self, before: ActiveAlert | None, alert: ActiveAlert, now_s: float) -> None:
        """Stores the alert, decides whether to notify now, and records any visible change."""
        silenced = self._policy.mutes(alert.rule, self._subject, self._labels, now_s)
        alert = alert.with_labels(self._labels)
        needs_notifying = alert.fired_s is not None and not alert.notified
        live_s = MAX_LIVE_AGE_S + DETECTION_DELAY_S * (alert.metric in PICTURE_FAULTS)
        live_s += GEOMETRY_DELAY_S * (alert.metric == "geometry_changed")
        live_s += MAX_LATE_S * (alert.metric in SOUND_FAULTS)
        # A replayed alert that is waiting out `clear_for_s` is as good as over, so it stays held.
        is_current = now_s - alert.read_s <= live_s and not (alert.replayed and alert.clear_s)
        replayed = needs_notifying and not is_current and now_s - alert.found_s < MAX_REPLAY_HOLD_S
        notify = needs_notifying and not silenced and not replayed
        alert = replace(
            alert, silenced=silenced, replayed=replayed, notified=alert.notified or notify
        )
        self._active[alert.rule] = alert
        if before is None or _visible_state(before) != _visible_state(alert):
            self._changes.append(Change(alert, notify))

    def _end(self, alert: ActiveAlert, time_s: float, reason: Reason) -> None:
        del self._active[alert.rule]
        if alert.fired_s is None:
            self._changes.append(Change(alert, withdrawn=True))
        else:
            value = alert.value if alert.last_value is None else alert.last_value
            ended = replace(alert, value=value, end_s=max(time_s, alert.fired_s), reason=reason)
            self._changes.append(Change(ended, notify=alert.notified))


def _visible_state(alert: ActiveAlert) -> tuple[object, ...]:
    flags = alert.silenced, alert.replayed, alert.notified
    return alert.state, flags, alert.labels, alert.severity, alert.summary


def _summary(rule: NamedRule) -> str:
    if rule.description:
        return rule.description
    if rule.metric not in MEASURES:
        return _CONDITIONS.get(rule.metric, rule.metric)
    size = abs(rule.above or rule.below or 0)
    if rule.metric == "audio_offset_ms" and not rule.is_breached(0.0):
        side = "late" if rule.below is None else "early"
        return f"the sound is more than {size:g} ms {side}"
    if rule.metric == "audio_loudness_change_db" and not rule.is_breached(0.0):
        side = "louder" if rule.below is None else "fainter"
        return f"the sound is more than {size:g} dB {side} than the source's"
    if rule.below is not None:
        return f"{rule.metric} is below {rule.below:g}"
    return f"{rule.metric} is above {rule.above:g}"
