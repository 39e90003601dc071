"""The routes that list and acknowledge incidents, and serve their evidence."""

import logging
from collections.abc import Sequence
from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, ConfigDict

from rr_server.alerting.evidence import pair_name, phase_of
from rr_server.alerting.incident_store import Side
from rr_server.alerting.incidents import StoredIncident, Witness, by_urgency
from rr_server.alerting.rules import Note
from rr_server.api.agents import heat_map
from rr_server.api.answers import JPEG_RESPONSES, answer, jpeg, model_of, page, page_of
from rr_server.api.deps import (
    Cursor,
    Moment,
    PageSize,
    PathName,
    QueryName,
    ServicesDep,
    TokenName,
    decode_cursor,
    encode_cursor,
    not_found,
    parse_moment,
)
from rr_server.fields import moment
from rr_server.services import Services
from rr_server.stills import why_not_kept
from rr_server.subject import Subject
from rrvqm.documents import Acknowledgement, Alert, Evidence, Incident, IncidentState
from rrvqm.wire.stills import StillsMode

logger = logging.getLogger(__name__)

router = APIRouter(prefix="/v1/incidents", tags=["incidents"])


class AcknowledgementRequest(BaseModel):
    model_config = ConfigDict(extra="forbid")

    comment: Note = ""


@router.get("", response_model=page_of(Incident))
async def list_incidents(
    services: ServicesDep,
    state: Annotated[list[IncidentState] | None, Query()] = None,
    channel: QueryName = None,
    receiver: QueryName = None,
    since: Moment = None,
    until: Moment = None,
    cursor: Cursor = None,
    limit: PageSize = 100,
) -> Response:
    """Lists the incidents that have not ended, and then the resolved ones, each newest first.

    `since` and `until` keep those that overlap that period.
    """
    listed = services.incidents.listed(
        since_ms=parse_moment("since", since, services.clock.unix_s()) or 0,
        until_ms=parse_moment("until", until, services.clock.unix_s()),
        only_open=bool(state) and "resolved" not in (state or ()),
        after=decode_cursor(cursor),
    )
    documents, items, last = IncidentDocuments(services), dict[str, Incident](), b""
    async for entry in listed:
        if channel not in (None, entry.channel):
            continue
        if (found := await services.incidents.get(entry.id)) is None:
            continue
        is_affected = receiver is None or receiver in found[0].receivers
        if is_affected and (not state or _state_of(*found) in state):
            if len(items) == limit:
                return page(items.values(), encode_cursor(last))
            items[found[0].id], last = await documents.document(*found), entry.member
    return page(items.values())


@router.get("/{id}", response_model=model_of(Incident))
async def get_incident(id: PathName, services: ServicesDep) -> Response:
    """Returns an incident with all its alerts. If it has become part of another, returns that."""
    if (found := await services.incidents.get(id)) is None:
        raise not_found(f"incident {id}")
    members = sorted(await services.incidents.members(found[0].id), key=by_urgency)
    alerts = [one.document for one in members]
    return answer(await IncidentDocuments(services).document(*found, alerts))


@router.post("/{id}/ack", response_model=model_of(Incident))
async def acknowledge_incident(
    id: PathName, request: AcknowledgementRequest, by: TokenName, services: ServicesDep
) -> Response:
    """Records that someone is dealing with an incident, in place of any earlier such record."""
    seen = Acknowledgement(time=moment(services.clock.unix_s()), by=by, comment=request.comment)
    if not await services.incidents.acknowledge(id, seen):
        raise not_found(f"incident {id}")
    logger.info("incident %s was acknowledged by %s: %r", id, by or "someone", request.comment)
    return await get_incident(id, services)


@router.get("/{id}/evidence/{pair}/{side}", response_class=Response, responses=JPEG_RESPONSES)
async def get_evidence(id: PathName, pair: PathName, side: Side, services: ServicesDep) -> Response:
    """Returns one picture of an incident's evidence, as a JPEG. The incident gives the paths."""
    if (found := await services.incidents.get(id)) is None:
        raise not_found(f"incident {id}")
    incident = found[0]
    for witness in incident.witnesses:
        if pair in (pair_name(witness.id, name) for name in witness.pairs):
            if problem := await IncidentDocuments(services).why_withheld(incident.channel, witness):
                raise not_found(f"evidence to show: {problem}")
            if picture := await services.evidence.picture(pair, side):
                return jpeg(picture)
    raise not_found(f"such evidence of incident {id}, or it has expired")


def _state_of(incident: StoredIncident, acknowledgement: Acknowledgement | None) -> IncidentState:
    if incident.end_s is not None:
        return "resolved"
    return "open" if acknowledgement is None else "acknowledged"


class IncidentDocuments:
    """Serves one request, and reads each agent's `--stills` only once. It raises StoreError."""

    def __init__(self, services: Services) -> None:
        self._services = services
        self._modes: dict[Subject, StillsMode | None] = {}
        self._kept_since_s: float | None = None

    async def document(
        self,
        incident: StoredIncident,
        acknowledgement: Acknowledgement | None,
        alerts: Sequence[Alert] | None = None,
    ) -> Incident:
        """Without `alerts`, it has only the first few."""
        evidence, no_evidence = [], incident.no_evidence
        for witness in incident.witnesses:
            if problem := await self.why_withheld(incident.channel, witness):
                no_evidence = problem
            else:
                evidence += await self._evidence(incident.id, witness)
                no_evidence = (
                    "its pictures have expired, or have made room for newer ones"
                    if witness.pairs
                    else f"no pictures of that time have come from {witness.receiver}"
                )
        findings = incident.findings
        return Incident(
            id=incident.id,
            channel=incident.channel,
            state=_state_of(incident, acknowledgement),
            severity=incident.severity,
            start=moment(incident.start_s),
            end=None if incident.end_s is None else moment(incident.end_s),
            origin=findings.origin or None,
            cause=findings.cause,
            summary=findings.summary,
            receivers=tuple(incident.receivers),
            shared_labels=findings.shared_labels,
            alerts=tuple(incident.first_alerts if alerts is None else alerts),
            alert_count=incident.alert_count,
            silenced=incident.silenced,
            acknowledgement=acknowledgement,
            evidence=tuple(evidence),
            no_evidence=None if evidence else no_evidence,
        )

    async def why_withheld(self, channel: str, witness: Witness) -> str | None:
        """An agent's present choice holds for the pictures that it sent before, too."""
        own = await self._mode(Subject(channel, witness.receiver))
        if own is None:
            return f"{witness.receiver} has been deleted"
        problem = why_not_kept(own, await self._mode(Subject(channel)))
        return problem and f"at {witness.receiver}, {problem}"

    async def _mode(self, subject: Subject) -> StillsMode | None:
        if subject not in self._modes:
            self._modes[subject] = await self._services.stills.mode(subject)
        return self._modes[subject]

    async def _evidence(self, incident_id: str, witness: Witness) -> list[Evidence]:
        if self._kept_since_s is None:
            self._kept_since_s = await self._services.evidence.kept_since_s()
        found = []
        for name, pair in sorted(witness.pairs.items(), key=lambda one: one[1].time_s):
            if round(pair.stored_s, 6) < self._kept_since_s:
                continue
            path = f"/v1/incidents/{incident_id}/evidence/{pair_name(witness.id, name)}"
            shown = Evidence(
                time=moment(pair.time_s),
                source=f"{path}/source",
                received=f"{path}/received",
                receiver=witness.receiver,
                phase=phase_of(name),
                source_frame=pair.source_frame,
                aligned=pair.aligned,
                heat_map=heat_map(pair.damage),
            )
            found.append(shown)
        return found
