"""The routes that say which agents a rule or a silence covers, and what it would do to them now.

The patterns, thresholds and readings are those that decide real alerts. Only time is left out: a
breach counts at once, whatever `for_s` is, and a silence counts before its start.
"""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Literal, NamedTuple, TypeVar

import msgspec
from fastapi import APIRouter, Depends, Query
from pydantic import BaseModel, Field

from rr_server.alerting.review import RECEIVER_METRICS, PolicyReview
from rr_server.alerting.rules import MEASURES, Duration, Level, Pattern, Rule, SilenceScope
from rr_server.api.answers import Page
from rr_server.api.deps import LabelTexts, QueryName, ServicesDep
from rr_server.api.problems import validated
from rr_server.fleet.index import Agents
from rr_server.fleet.records import MAX_SCORE_AGE_S, RECORD_TIMEOUT_S, StoredAgent
from rr_server.ingest.recorder import Recorder
from rr_server.labels import LabelFilter
from rr_server.subject import Subject
from rrvqm.documents import Metric
from rrvqm.errors import SettingError
from rrvqm.sound.status import SoundStatus

router = APIRouter(prefix="/v1", tags=["rules and silences"])

_ITEMS_IN_PAGE = 100
"""Each rule or silence is matched against every agent, so this bounds the cost of a request."""
_Item = TypeVar("_Item")
AgentCount = Annotated[int, Query(ge=0, le=1000, description="How many agents to name, at most.")]


_Values = dict[str, float | None]
"""By metric."""


class Match(BaseModel):
    """A source or a receiver that is covered."""

    channel: str
    receiver: str | None = Field(description="Null for the source.")
    affected: bool = Field(
        description="It breaches the rule now, or has an alert that the silence would mute."
    )
    value: float | None = Field(description="For a rule on a measure: its value, if it is current.")
    alerts: list[str] = Field(description="For a silence: the rules of the alerts that it matches.")


class Matches(BaseModel):
    sources: int = Field(description="How many sources are covered.")
    receivers: int = Field(description="How many receivers are covered.")
    affected: int = Field(description="How many of both are affected.")
    agents: list[Match] = Field(description="The first of them, with the affected ones first.")
    complete: bool = Field(description="False if the fleet is too large to be examined in full.")


class StoredMatches(Matches):
    id: str = Field(description="The rule's name, or the silence's id.")


class Preview(Matches):
    warnings: list[str] = Field(description="Reasons why it may not do what its author means.")


async def _scope(
    channel: Pattern = "*", receiver: Pattern = "*", label: LabelTexts = None
) -> dict[str, object]:
    labels = {}
    for key, values in LabelFilter.parse(label or ()).patterns.items():
        if len(values) > 1:
            raise SettingError(f"the label {key} is given twice; use one value, with * or ?")
        labels[key] = values[0]
    return {"channel": channel, "receiver": receiver, "labels": labels}


Scope = Annotated[dict[str, object], Depends(_scope)]


@router.get("/matches/rules")
async def list_rule_matches(
    services: ServicesDep, cursor: QueryName = None, agents: AgentCount = 20
) -> Page[StoredMatches]:
    """Says for each rule, by name, which agents it covers and which of them breach it."""
    policy = await services.policies.refresh()
    matcher = _Matcher(await services.fleet.agents(), services.clock.now_s(), agents)
    return await _page(policy.rules, cursor, matcher.of_rule)


@router.get("/matches/silences")
async def list_silence_matches(
    services: ServicesDep, cursor: QueryName = None, agents: AgentCount = 20
) -> Page[StoredMatches]:
    """Says for each silence, by id, which agents it covers and which of their alerts it matches."""
    policy, now_s = await services.policies.refresh(), services.clock.now_s()
    silences = {one.id: one for one in policy.unended_silences(now_s)}
    if not silences:
        return Page(items=[], next=None)
    matcher = _Matcher(await services.fleet.agents(), now_s, agents)
    return await _page(silences, cursor, matcher.of_silence)


@router.get("/preview/rule")
async def preview_rule(
    services: ServicesDep,
    metric: Metric,
    scope: Scope,
    above: Level | None = None,
    below: Level | None = None,
    clear: Level | None = None,
    for_s: Duration = 0.0,
    role: Literal["any", "source", "receiver"] = "any",
    agents: AgentCount = 20,
) -> Preview:
    """Says what a rule with these fields would match, and stores nothing."""
    fields = {"above": above, "below": below, "clear": clear, "for_s": for_s, "role": role}
    rule = validated(Rule, {"metric": metric, **fields, **scope}, "query")
    review = PolicyReview(services.settings, services.index, services.fleet)
    matches = _Matcher(await review.agents(rule.channel), services.clock.now_s(), agents).of_rule(
        rule
    )
    return Preview(**dict(matches), warnings=await review.of_unnamed_rule(rule))


@router.get("/preview/silence")
async def preview_silence(
    services: ServicesDep, scope: Scope, rule: Pattern = "*", agents: AgentCount = 20
) -> Preview:
    """Says what a silence with these fields would match, and stores nothing."""
    silence = validated(SilenceScope, {"rule": rule, **scope}, "query")
    review = PolicyReview(services.settings, services.index, services.fleet)
    matches = _Matcher(
        await review.agents(silence.channel), services.clock.now_s(), agents
    ).of_silence(silence)
    warnings = await review.of_unnamed_silence(silence, await services.policies.refresh())
    return Preview(**dict(matches), warnings=warnings)


async def _page(
    stored: Mapping[str, _Item], cursor: str | None, match: Callable[[_Item], Matches]
) -> Page[StoredMatches]:
    names = sorted(name for name in stored if name > (cursor or ""))
    items = []
    for name in names[:_ITEMS_IN_PAGE]:
        items.append(StoredMatches(**dict(match(stored[name])), id=name))
        # Matching a large fleet takes a while, so let the event loop serve agents in between.
        await asyncio.sleep(0)
    return Page(items=items, next=items[-1].id if len(items) < len(names) else None)


class _Covered(NamedTuple):
    subject: Subject
    is_affected: bool
    value: float | None = None
    alerts: Sequence[str] = ()


class _Matcher:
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
        recorder.alerts.read_silence(now_s, now_s)
    else:
        recorder.note_active(now_s, now_s)
        if record.audio_state != "off":
            recorder.note_sound(SoundStatus(record.audio_state, now_s), now_s)
    if score and now_s - record.scored_ms / 1000 <= MAX_SCORE_AGE_S:
        recorder.alerts.read_score(msgspec.json.decode(score), now_s)
    return {reading.metric: reading.value for reading in recorder.alerts.take_readings()}
