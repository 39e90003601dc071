"""The routes that list channels and receivers, delete them, and pin their calibration."""

import asyncio

import msgspec
from fastapi import APIRouter, Response

from rr_server.api.deps import (
    KnownReceiver,
    LabelFilterDep,
    PageSize,
    PathName,
    QueryName,
    ServicesDep,
    not_found,
)
from rr_server.api.models import Page
from rr_server.ingest.write_lease import WriteLease
from rr_server.labels import LabelFilter
from rr_server.models.agents import Channel, Pins, Receiver, ReceiverSummary
from rr_server.models.shape import Document
from rr_server.subject import Subject
from rrvqm.arguments import checked_pins
from rrvqm.errors import SettingError
from rrvqm.geometry import VideoFormat
from rrvqm.model.ignoring import ignore_problem

router = APIRouter(prefix="/v1/channels", tags=["channels"])

_RECEIVERS_IN_CHANNEL = 1000
"""A listed channel has at most this many receivers, which bounds its size. The rest are paged."""
_RECEIVERS_IN_PAGE = 2000
"""A page of channels ends once it holds this many receivers, which bounds the response's size."""
_CHANNELS_EXAMINED = 1000
"""A page of channels that is filtered by label ends after this many, even if it is empty."""
_CHANNELS_AT_ONCE = 20
"""Read concurrently, so that their Redis commands share round trips."""
_RECEIVER = "/{channel}/receivers/{receiver}"


@router.get("", response_model=Page[Channel])
async def list_channels(
    services: ServicesDep, labels: LabelFilterDep, cursor: QueryName = None, limit: PageSize = 1000
) -> Response:
    """Lists channels by name. A page also ends once its channels have 2,000 receivers.

    `label` keeps the receivers that match, and the channels that have one or whose source matches.
    """
    most = _CHANNELS_EXAMINED if labels else limit
    names = await services.index.channels(cursor, most + 1)
    items: list[Document] = []
    examined = receivers = 0
    while (
        examined < min(len(names), most) and len(items) < limit and receivers < _RECEIVERS_IN_PAGE
    ):
        chunk = []
        candidates = names[examined : min(examined + _CHANNELS_AT_ONCE, most)]
        counts = await asyncio.gather(*map(services.index.count_receivers, candidates))
        for name, count in zip(candidates, counts, strict=True):
            if receivers < _RECEIVERS_IN_PAGE:
                chunk.append(name)
                receivers += count
        for channel in await asyncio.gather(*(_channel(services, one, labels) for one in chunk)):
            if len(items) < limit:
                examined += 1
                items += [channel] if not labels or _has_match(channel, labels) else []
    following = names[examined - 1] if examined < len(names) else None
    return _answer({"items": items, "next": following})


@router.get("/{channel}", response_model=Channel)
async def get_channel(
    channel: PathName, services: ServicesDep, labels: LabelFilterDep, limit: PageSize = 1000
) -> Response:
    """Returns a channel with its source and its first `limit` receivers that match `label`."""
    if not await services.index.has_channel(channel):
        raise not_found(f"channel {channel}")
    return _answer(await _channel(services, channel, labels, limit))


@router.delete("/{channel}/source", status_code=204)
async def delete_source(channel: PathName, services: ServicesDep) -> None:
    """Deletes the source and resolves its alerts. A channel is deleted with its last agent."""
    if not await services.directory.exists(Subject(channel)):
        raise not_found(f"source of channel {channel}")
    await _delete(Subject(channel), services)


@router.get("/{channel}/receivers", response_model=Page[ReceiverSummary])
async def list_receivers(
    channel: PathName,
    services: ServicesDep,
    labels: LabelFilterDep,
    cursor: QueryName = None,
    limit: PageSize = 1000,
) -> Response:
    """Lists a channel's receivers by name."""
    if not await services.index.has_channel(channel):
        raise not_found(f"channel {channel}")
    subjects, following = await services.fleet.receivers(channel, cursor, limit, labels)
    return _answer({"items": await services.directory.summaries(subjects), "next": following})


@router.get(_RECEIVER)
async def get_receiver(channel: PathName, receiver: PathName, services: ServicesDep) -> Receiver:
    """Returns a receiver with its latest score, calibration, heat map and pins."""
    found = await services.directory.receiver(Subject(channel, receiver))
    if found is None:
        raise not_found(f"receiver {channel}/{receiver}")
    return found


@router.delete(_RECEIVER, status_code=204)
async def delete_receiver(subject: KnownReceiver, services: ServicesDep) -> None:
    """Deletes the receiver and its history, and resolves its alerts.

    If its agent is still running, it reconnects as a new receiver.
    """
    await _delete(subject, services)


@router.put(f"{_RECEIVER}/pins")
async def put_pins(subject: KnownReceiver, pins: Pins, services: ServicesDep) -> Pins:
    """Fixes calibration values by hand, in place of any that the agent was started with."""
    checked = checked_pins("pins", pins.model_dump())
    if checked.ignore:
        source = await services.directory.source(subject.channel)
        if source is not None and source.format is not None:
            video = VideoFormat(**source.format.model_dump())
            if problem := ignore_problem(video, checked.valid_region, checked.ignore):
                raise SettingError(problem)
    if not await services.subjects.set_pins(subject, msgspec.json.encode(checked)):
        raise not_found(f"receiver {subject}")
    return pins


@router.delete(f"{_RECEIVER}/pins", status_code=204)
async def delete_pins(subject: KnownReceiver, services: ServicesDep) -> None:
    """Removes the pins set through this API. Those the agent was started with apply again."""
    await services.subjects.set_pins(subject, b"")


async def _channel(
    services: ServicesDep, name: str, labels: LabelFilter, limit: int = _RECEIVERS_IN_CHANNEL
) -> Document:
    """Returns a `Channel` as plain JSON values."""
    source, (subjects, following), count = await asyncio.gather(
        services.directory.source(name),
        services.fleet.receivers(name, None, limit, labels),
        services.index.count_receivers(name),
    )
    return {
        "channel": name,
        "source": source and source.model_dump(mode="json"),
        "receivers": await services.directory.summaries(subjects),
        "receiver_count": count,
        "receivers_next": following,
    }


def _has_match(channel: Document, labels: LabelFilter) -> bool:
    """Also true if the channel has receivers that are yet to be examined."""
    is_source_kept = channel["source"] is not None and labels.keeps(channel["source"]["labels"])
    return is_source_kept or bool(channel["receivers"]) or channel["receivers_next"] is not None


def _answer(document: Document) -> Response:
    return Response(msgspec.json.encode(document), media_type="application/json")


async def _delete(subject: Subject, services: ServicesDep) -> None:
    claim = await services.subjects.claim_idle(subject, force=True)
    if claim is not None:
        await WriteLease(services, claim).erase()
