"""The routes that list and acknowledge incidents, and serve their evidence."""

import logging
from typing import Annotated

from fastapi import APIRouter, Query, Response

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
from rr_server.api.incident_documents import IncidentDocuments, state_of
from rr_server.api.models import Page
from rr_server.api.stills import JPEG_RESPONSES, jpeg_response
from rr_server.models.evidence_order import pair_name
from rr_server.models.incidents import (
    Acknowledgement,
    AcknowledgementRequest,
    Incident,
    IncidentState,
)
from rr_server.models.stored_incident import by_urgency
from rr_server.store.evidence import Side

logger = logging.getLogger(__name__)

router = APIRouter(prefix="/v1/incidents", tags=["incidents"])


@router.get("")
async def list_incidents(
    services: ServicesDep,
    state: Annotated[list[IncidentState] | None, Query()] = None,
    channel: QueryName = None,
    receiver: QueryName = None,
    since: Moment = None,
    until: Moment = None,
    cursor: Cursor = None,
    limit: PageSize = 100,
) -> Page[Incident]:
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
        if is_affected and (not state or state_of(*found) in state):
            if len(items) == limit:
                return Page(items=list(items.values()), next=encode_cursor(last))
            items[found[0].id], last = await documents.document(*found), entry.member
    return Page(items=list(items.values()), next=None)


@router.get("/{id}")
async def get_incident(id: PathName, services: ServicesDep) -> Incident:
    """Returns an incident with all its alerts. If it has become part of another, returns that."""
    if (found := await services.incidents.get(id)) is None:
        raise not_found(f"incident {id}")
    members = sorted(await services.incidents.members(found[0].id), key=by_urgency)
    return await IncidentDocuments(services).document(*found, [one.document for one in members])


@router.post("/{id}/ack")
async def acknowledge_incident(
    id: PathName, request: AcknowledgementRequest, by: TokenName, services: ServicesDep
) -> Incident:
    """Records that someone is dealing with an incident, in place of any earlier such record."""
    fields = {"time": services.clock.unix_s(), "by": by, "comment": request.comment}
    if not await services.incidents.acknowledge(id, Acknowledgement.model_validate(fields)):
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
        if pair in (pair_name(witness.id, moment) for moment in witness.pairs):
            if problem := await IncidentDocuments(services).why_withheld(incident.channel, witness):
                raise not_found(f"evidence to show: {problem}")
            if jpeg := await services.evidence.picture(pair, side):
                return jpeg_response(jpeg)
    raise not_found(f"such evidence of incident {id}, or it has expired")
