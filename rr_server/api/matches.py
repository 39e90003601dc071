"""The routes that say what rules and silences match now, whether they are stored or not."""

import asyncio
from collections.abc import Callable, Mapping
from typing import Annotated, Literal, TypeVar

from fastapi import APIRouter, Depends, Query

from rr_server.alerts.review import PolicyReview
from rr_server.api.deps import LabelTexts, QueryName, ServicesDep
from rr_server.api.matching import Matcher
from rr_server.api.models import Page
from rr_server.api.problems import validated
from rr_server.labels import LabelFilter
from rr_server.models.matches import Matches, Preview, StoredMatches
from rr_server.models.rules import Duration, Level, Metric, Pattern, Rule, SilenceScope
from rrvqm.errors import SettingError

router = APIRouter(prefix="/v1", tags=["rules and silences"])

_ITEMS_IN_PAGE = 100
"""Each rule or silence is matched against every agent, so this bounds the cost of a request."""
_Item = TypeVar("_Item")
AgentCount = Annotated[int, Query(ge=0, le=1000, description="How many agents to name, at most.")]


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
    matcher = Matcher(await services.fleet.agents(), services.clock.now_s(), agents)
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
    matcher = Matcher(await services.fleet.agents(), now_s, agents)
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
    matches = Matcher(await review.agents(rule.channel), services.clock.now_s(), agents).of_rule(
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
    matches = Matcher(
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
