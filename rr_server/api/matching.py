"""Works out which agents a rule or a silence covers, and what it would do to them now.

The patterns, thresholds and readings are those that decide real alerts. Only time is left out: a
breach counts at once, whatever `for_s` is, and a silence counts before its start.
"""

from collections.abc import Sequence
from typing import NamedTuple

import msgspec

from rr_server.alerts import readings
from rr_server.alerts.checks import RECEIVER_METRICS
from rr_server.ingest.recorder import Recorder
from rr_server.models.matches import Match, Matches
from rr_server.models.rules import MEASURES, Rule, SilenceScope
from rr_server.store.fleet import Agents, StoredAgent
from rr_server.store.records import MAX_SCORE_AGE_S, RECORD_TIMEOUT_S
from rr_server.subject import Subject
from rrvqm.detection.sound.status import SoundStatus

_Values = dict[str, float | None]
"""By metric."""


class _Covered(NamedTuple):
    subject: Subject
    is_affected: bool
    value: float | None = None
    alerts: Sequence[str] = ()


class Matcher:
    """Matches any number of rules and silences against the agents as they were at `now_s`."""

    def __init__(self, agents: Agents, now_s: float, limit: int) -> None:
        """Each result names at most `limit` agents."""
        self._agents, self._now_s, self._limit = agents, now_s, limit
        self._values: dict[Subject, _Values] = {}
        self._scopes: dict[object, list[tuple[Subject, _Values]]] = {}

    def of_rule(self, rule: Rule) -> Matches:
        """A rule that is not enabled is matched as if it were."""
        covered, is_shown = [], rule.metric in MEASURES
        is_for_sources = rule.metric not in RECEIVER_METRICS
        for subject, values in self._in_scope(rule):
            if is_for_sources or subject.receiver:
                value = values.get(rule.metric)
                is_breach = value is not None and rule.is_breached(value)
                covered.append(_Covered(subject, is_breach, value if is_shown else None))
        sign = -1 if rule.below is None else 1
        covered.sort(key=lambda one: (one.value is None, sign * (one.value or 0.0)))
        return self._summary(covered)

    def of_silence(self, silence: SilenceScope) -> Matches:
        covered = []
        for subject, record, _ in self._agents.items:
            if silence.covers(subject, record.labels):
                muted = [name for name in record.alerts if silence.covers_rule(name)]
                covered.append(_Covered(subject, bool(muted), alerts=muted))
        return self._summary(covered)

    def _in_scope(self, rule: Rule) -> list[tuple[Subject, _Values]]:
        """The agents that the rule covers. Most rules share a scope, so each is matched once."""
        scope = rule.channel, rule.receiver, rule.role, frozenset(rule.labels.items())
        if scope not in self._scopes:
            found = self._scopes[scope] = []
            for agent in self._agents.items:
                if rule.covers(agent.subject, agent.record.labels):
                    if agent.subject not in self._values:
                        self._values[agent.subject] = _current_values(agent, self._now_s)
                    found.append((agent.subject, self._values[agent.subject]))
        return self._scopes[scope]

    def _summary(self, covered: list[_Covered]) -> Matches:
        covered.sort(key=lambda one: not one.is_affected)
        sources = sum(one.subject.receiver is None for one in covered)
        return Matches(
            sources=sources,
            receivers=len(covered) - sources,
            affected=sum(one.is_affected for one in covered),
            agents=[
                Match(**subject._asdict(), affected=is_affected, value=value, alerts=list(alerts))
                for subject, is_affected, value, alerts in covered[: self._limit]
            ],
            complete=self._agents.is_complete,
        )


def _current_values(agent: StoredAgent, now_s: float) -> _Values:
    """The value of each metric that is known now. Nothing is stored."""
    subject, record, score = agent
    if record.stopped:
        return {}
    link, recorder = record.link, Recorder(subject, record, [])
    if not link.connected or link.is_idle or now_s - link.seen_s > RECORD_TIMEOUT_S:
        recorder.note_idle(now_s, now_s)
    else:
        recorder.note_active(now_s, now_s)
        if record.audio_state != "off":
            recorder.note_sound(SoundStatus(record.audio_state, now_s), now_s)
    found = recorder.take_readings()
    if score and now_s - record.scored_ms / 1000 <= MAX_SCORE_AGE_S:
        found += recorder.inhibitor.apply(readings.of_score(msgspec.json.decode(score), now_s))
    return {reading.metric: reading.value for reading in found}
