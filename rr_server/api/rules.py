"""The routes for rules and silences."""

import secrets
from collections.abc import Sequence
from http import HTTPStatus
from typing import Annotated

from fastapi import APIRouter, HTTPException
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field

from rr_server.alerting.review import PolicyReview
from rr_server.alerting.rules import (
    ANY_CASE,
    DEFAULT_RULES,
    MAX_SILENCE_S,
    NamedRule,
    Policy,
    Rule,
    RuleOptions,
    Silence,
    SilenceRequest,
)
from rr_server.api.answers import Page
from rr_server.api.deps import PathName, ServicesDep, TokenName, not_found
from rr_server.api.problems import validated
from rrvqm.documents import Metric
from rrvqm.errors import SettingError

router = APIRouter(prefix="/v1", tags=["rules and silences"])


Warnings = Annotated[
    list[str], Field(description="Reasons why it may not do what its author meant.")
]


class RuleRequest(RuleOptions):
    """A rule to store.

    `name`, `origin` and `warnings` are ignored, so that a rule can be read, edited and put back.
    """

    metric: Annotated[Metric | None, ANY_CASE] = Field(
        default=None, description="If omitted, the given fields are changed in the existing rule."
    )
    name: str | None = None
    origin: str | None = None
    warnings: list[str] | None = None


class ReviewedRule(NamedRule):
    warnings: Warnings


class ReviewedSilence(Silence):
    warnings: Warnings


@router.get("/rules", response_model=Page[ReviewedRule])
async def list_rules(services: ServicesDep) -> JSONResponse:
    """Lists the default rules, those of the configuration file and those made through this API."""
    policy, review = await services.policies.refresh(), _review(services)
    return _page([await _reviewed(rule, review) for rule in policy.rules.values()], "rule", policy)


@router.get("/rules/{name}")
async def get_rule(name: PathName, services: ServicesDep) -> ReviewedRule:
    policy = await services.policies.refresh()
    if name not in policy.rules:
        raise not_found(f"rule {name}")
    return await _reviewed(policy.rules[name], _review(services))


@router.put("/rules/{name}")
async def put_rule(name: PathName, rule: RuleRequest, services: ServicesDep) -> ReviewedRule:
    """Creates, replaces or changes a rule. Default rules can be changed too."""
    _check_not_in_file(name, services)
    fields = rule.model_dump(exclude={"name", "origin", "warnings"}, exclude_unset=True)
    if fields.get("metric") is None:
        fields.pop("metric", None)
        policy = await services.policies.refresh()
        if (before := policy.rules.get(name) or DEFAULT_RULES.get(name)) is None:
            raise SettingError(f"metric is required, as there is no rule {name} to change")
        fields = before.changed(fields)
    whole = validated(Rule, fields, "body")
    await services.policies.put_rule(name, whole)
    return await _reviewed(NamedRule(**dict(whole), name=name, origin="api"), _review(services))


@router.delete("/rules/{name}", status_code=204)
async def delete_rule(name: PathName, services: ServicesDep) -> None:
    """Deletes a rule, and resolves its alerts."""
    policy = await services.policies.refresh()
    if name not in policy.rules and ("rule", name) not in policy.unreadable:
        raise not_found(f"rule {name}")
    _check_not_in_file(name, services)
    await services.policies.delete_rule(name)


@router.get("/silences", response_model=Page[ReviewedSilence])
async def list_silences(services: ServicesDep) -> JSONResponse:
    """Lists the silences that have not ended, by their end time."""
    policy, review = await services.policies.refresh(), _review(services)
    items = [
        ReviewedSilence(**dict(one), warnings=await review.of_silence(one, policy))
        for one in policy.unended_silences(services.clock.now_s())
    ]
    return _page(sorted(items, key=lambda silence: silence.end), "silence", policy)


@router.post("/silences", status_code=201)
async def post_silence(
    request: SilenceRequest, services: ServicesDep, token_name: TokenName
) -> ReviewedSilence:
    now_s = services.clock.now_s() + services.clock.calendar.wall_offset_s
    start_s = max(request.start.timestamp(), now_s) if request.start else now_s
    end_s = request.end.timestamp() if request.end else start_s + (request.duration_s or 0.0)
    if end_s <= start_s:
        raise SettingError(
            "a silence must end in the future, and after its start; a time without a zone is UTC"
        )
    if end_s > now_s + MAX_SILENCE_S:
        raise SettingError(f"a silence must end within {MAX_SILENCE_S // 86_400} days")
    fields = request.model_dump(include={"channel", "receiver", "labels", "rule", "comment"})
    fields |= {"created": now_s, "created_by": token_name}
    silence = Silence.model_validate(
        fields | {"id": secrets.token_hex(8), "start": start_s, "end": end_s}
    )
    warnings = await _review(services).of_silence(silence, await services.policies.refresh())
    await services.policies.put_silence(silence, is_timed=not (request.start or request.end))
    return ReviewedSilence(**dict(silence), warnings=warnings)


@router.delete("/silences/{id}", status_code=204)
async def delete_silence(id: PathName, services: ServicesDep) -> None:
    """Ends a silence. Alerts that it held back, and that still fire, are then delivered."""
    policy = await services.policies.refresh()
    if id not in policy.silences and ("silence", id) not in policy.unreadable:
        raise not_found(f"silence {id}")
    await services.policies.delete_silence(id)


def _page(items: Sequence[BaseModel], kind: str, policy: Policy) -> JSONResponse:
    """The page has `warnings` if any stored item of its kind cannot be read."""
    page = {"items": [item.model_dump(mode="json") for item in items], "next": None}
    warnings = [text for (other, _), text in policy.unreadable.items() if other == kind]
    return JSONResponse({"warnings": warnings, **page} if warnings else page)


def _review(services: ServicesDep) -> PolicyReview:
    return PolicyReview(services.settings, services.index, services.fleet)


async def _reviewed(rule: NamedRule, review: PolicyReview) -> ReviewedRule:
    return ReviewedRule(**dict(rule), warnings=await review.of_rule(rule.name, rule))


def _check_not_in_file(name: str, services: ServicesDep) -> None:
    if name in services.settings.rules:
        detail = f"the rule {name} comes from the configuration file; change it there"
        raise HTTPException(HTTPStatus.CONFLICT, detail)
