"""Decides when a subject's alerts are pending, firing and resolved, and when to tell someone.

Time is an argument. Only a reading moves an alert on, so missing data never resolves one.
"""

from collections.abc import Iterable
from typing import NamedTuple

from msgspec.structs import replace

from rr_server.models.active_alert import ActiveAlert, Reason
from rr_server.models.policy import Policy
from rr_server.models.rules import MEASURES, PICTURE_FAULTS, NamedRule
from rr_server.subject import Subject

MAX_LIVE_AGE_S = 5.0
"""A reading older than this is replayed history."""
DETECTION_DELAY_S = 3.0
"""How long after it came a live picture may be judged, as the destination holds it back."""
MAX_REPLAY_HOLD_S = 30.0
"""A link that never catches up must still page: an alert is held back no longer than this."""
MAX_SCORE_GAP_S = 10.0
"""Scores further apart than this do not count as one breach, or as one recovery."""


class Reading(NamedTuple):
    metric: str
    time_s: float
    value: float | None
    """None ends a breach that has not fired yet, without vouching that all is well."""
    wait_s: float = 0.0
    """How much longer than its rule's `for_s` the breach must have lasted."""


class Change(NamedTuple):
    alert: ActiveAlert
    notify: bool = False
    withdrawn: bool = False
    """It never fired, and leaves no trace."""


class AlertMachine:
    """Keeps `active`, the subject's pending and firing alerts by rule, up to date in place."""

    def __init__(self, subject: Subject, active: dict[str, ActiveAlert]) -> None:
        self._subject = subject
        self._active = active
        self._policy = Policy()
        self._rules: dict[str, list[NamedRule]] | None = None
        self._changes: list[Change] = []

    def rules_on(self, metric: str, policy: Policy) -> list[NamedRule]:
        """Those that cover the subject."""
        is_known = self._rules is not None and policy is self._policy
        rules = self._rules if is_known else policy.rules_for(self._subject)
        return (rules or {}).get(metric, [])

    def step(self, readings: Iterable[Reading], policy: Policy, now_s: float) -> list[Change]:
        """Each metric's readings must be in order of time."""
        self._changes = []
        if self._rules is None or policy is not self._policy:
            self._policy, self._rules = policy, policy.rules_for(self._subject)
            for alert in list(self._active.values()):
                if all(rule.name != alert.rule for rule in self._rules.get(alert.metric, ())):
                    self._end(alert, now_s, "rule_removed")
        for reading in readings:
            for rule in self._rules.get(reading.metric, ()):
                self._read(rule, reading, now_s)
        for alert in list(self._active.values()):
            self._update(alert, alert, now_s)
        return self._changes

    def end_all(self, reason: Reason, now_s: float) -> list[Change]:
        self._changes = []
        for alert in list(self._active.values()):
            self._end(alert, now_s, reason)
        return self._changes

    def _read(self, rule: NamedRule, reading: Reading, now_s: float) -> None:
        metric, time_s, value, wait_s = reading
        is_breach = value is not None and rule.is_breached(value)
        shown = round(value, 4) if value is not None and metric in MEASURES else None
        before = alert = self._active.get(rule.name)
        if alert is not None:
            # An event vouches for all of its length, and scores only for their own times.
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
        alert = replace(alert, read_s=time_s)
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
        if reading.value is not None and rule.is_clear(reading.value):
            clear_s = time_s if restart or alert.clear_s is None else alert.clear_s
            if time_s - clear_s >= rule.clear_for_s:
                self._end(alert, time_s, "recovered")
                return
        self._active[rule.name] = replace(alert, read_s=time_s, clear_s=clear_s)

    def _update(self, before: ActiveAlert | None, alert: ActiveAlert, now_s: float) -> None:
        """Stores the alert, reports it if it looks different, and notifies when that is due."""
        silenced = self._policy.mutes(alert.rule, self._subject, now_s)
        needs_notifying = alert.fired_s is not None and not alert.notified
        live_s = MAX_LIVE_AGE_S + DETECTION_DELAY_S * (alert.metric in PICTURE_FAULTS)
        # While it is clearing, a replayed alert is over in all but name.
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


# Scores come a second apart, give or take: `for_s = 2` should not wait for a fourth.
_SCORE_JITTER_S = 0.1


def _visible_state(alert: ActiveAlert) -> tuple[object, ...]:
    return alert.state, alert.silenced, alert.replayed, alert.notified


_CONDITIONS = {
    "freeze": "the picture is frozen",
    "black": "the picture is black",
    "signal_lost": "the agent receives no video",
    "content_mismatch": "the picture is not the source's",
    "delay_changed": "the delay changed",
    "format_changed": "the video's format changed",
    "data_gap": "the agent gave up measurements",
    "agent_silent": "the agent is silent",
    "not_measured": "video arrives but cannot be scored",
}


def _summary(rule: NamedRule) -> str:
    if rule.description:
        return rule.description
    if rule.metric not in MEASURES:
        return _CONDITIONS.get(rule.metric, rule.metric)
    if rule.below is not None:
        return f"{rule.metric} is below {rule.below:g}"
    return f"{rule.metric} is above {rule.above:g}"
