"""The routes of channels, sources and receivers: their state, their stills, pins and deletion."""

import asyncio
from email.utils import formatdate
from typing import TYPE_CHECKING

import msgspec
from fastapi import APIRouter, Response
from pydantic import BaseModel

from rr_server.api.agents import read_receiver, read_source, read_summaries
from rr_server.api.answers import JPEG_RESPONSES, answer, jpeg, model_of, page, page_of
from rr_server.api.deps import (
    KnownReceiver,
    LabelFilterDep,
    PageSize,
    PathName,
    QueryName,
    ServicesDep,
    not_found,
)
from rr_server.ingest.write_lease import WriteLease
from rr_server.labels import LabelFilter
from rr_server.services import Services
from rr_server.stills import KEEP_STILL_S, why_not_kept
from rr_server.subject import Subject
from rrvqm.arguments import checked_pins
from rrvqm.documents import Channel, Receiver, ReceiverSummary
from rrvqm.errors import SettingError
from rrvqm.model.blocks import ignore_problem
from rrvqm.wire.messages import Pins

router = APIRouter(prefix="/v1/channels", tags=["channels"])
stills_router = APIRouter(prefix="/v1/channels", tags=["stills"])

_RECEIVERS_IN_CHANNEL = 1000
"""A listed channel has at most this many receivers, which bounds its size. The rest are paged."""
_RECEIVERS_IN_PAGE = 2000
"""A page of channels ends once it holds this many receivers, which bounds the response's size."""
_CHANNELS_EXAMINED = 1000
"""A page of channels that is filtered by label ends after this many, even if it is empty."""
_CHANNELS_AT_ONCE = 20
"""Read concurrently, so that their Redis commands share round trips."""
_RECEIVER = "/{channel}/receivers/{receiver}"

if TYPE_CHECKING:
    _PinsBody = BaseModel
else:
    _PinsBody = model_of(Pins)


@router.get("", response_model=page_of(Channel))
async def list_channels(
    services: ServicesDep, labels: LabelFilterDep, cursor: QueryName = None, limit: PageSize = 1000
) -> Response:
    """Lists channels by name. A page also ends once its channels have 2,000 receivers.

    `label` keeps the receivers that match, and the channels that have one or whose source matches.
    """
    most = _CHANNELS_EXAMINED if labels else limit
    names = await services.index.channels(cursor, most + 1)
    items: list[Channel] = []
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
    return page(items, following)


@router.get("/{channel}", response_model=model_of(Channel))
async def get_channel(
    channel: PathName, services: ServicesDep, labels: LabelFilterDep, limit: PageSize = 1000
) -> Response:
    """Returns a channel with its source and its first `limit` receivers that match `label`."""
    if not await services.index.has_channel(channel):
        raise not_found(f"channel {channel}")
    return answer(await _channel(services, channel, labels, limit))


@router.delete("/{channel}/source", status_code=204)
async def delete_source(channel: PathName, services: ServicesDep) -> None:
    """Deletes the source and resolves its alerts. A channel is deleted with its last agent."""
    if not await services.fleet.exists(Subject(channel)):
        raise not_found(f"source of channel {channel}")
    await _delete(Subject(channel), services)


@router.get("/{channel}/receivers", response_model=page_of(ReceiverSummary))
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
    return page(await read_summaries(services, subjects), following)


@router.get(_RECEIVER, response_model=model_of(Receiver))
async def get_receiver(channel: PathName, receiver: PathName, services: ServicesDep) -> Response:
    """Returns a receiver with its latest score, calibration, heat map and pins."""
    found = await read_receiver(services, Subject(channel, receiver))
    if found is None:
        raise not_found(f"receiver {channel}/{receiver}")
    return answer(found)


@router.delete(_RECEIVER, status_code=204)
async def delete_receiver(subject: KnownReceiver, services: ServicesDep) -> None:
    """Deletes the receiver and its history, and resolves its alerts.

    If its agent is still running, it reconnects as a new receiver.
    """
    await _delete(subject, services)


@router.put(f"{_RECEIVER}/pins", response_model=model_of(Pins))
async def put_pins(subject: KnownReceiver, pins: _PinsBody, services: ServicesDep) -> object:
    """Fixes calibration values by hand, in place of any that the agent was started with."""
    checked = checked_pins("pins", pins.model_dump())
    if checked.ignore:
        source = await read_source(services, subject.channel)
        video = source.format if source else None
        if video and (problem := ignore_problem(video, checked.valid_region, checked.ignore)):
            raise SettingError(problem)
    if not await services.subjects.set_pins(subject, msgspec.json.encode(checked)):
        raise not_found(f"receiver {subject}")
    return pins


@router.delete(f"{_RECEIVER}/pins", status_code=204)
async def delete_pins(subject: KnownReceiver, services: ServicesDep) -> None:
    """Removes the pins set through this API. Those the agent was started with apply again."""
    await services.subjects.set_pins(subject, b"")


@stills_router.get("/{channel}/source/still", response_class=Response, responses=JPEG_RESPONSES)
async def get_source_still(channel: PathName, services: ServicesDep) -> Response:
    """Returns the source's latest still, as a JPEG."""
    return await _still(Subject(channel), f"source of channel {channel}", services)


@stills_router.get(
    "/{channel}/receivers/{receiver}/still", response_class=Response, responses=JPEG_RESPONSES
)
async def get_receiver_still(
    channel: PathName, receiver: PathName, services: ServicesDep
) -> Response:
    """Returns the receiver's latest still, as a JPEG."""
    subject = Subject(channel, receiver)
    return await _still(subject, f"receiver {subject}", services)


async def _channel(
    services: Services, name: str, labels: LabelFilter, limit: int = _RECEIVERS_IN_CHANNEL
) -> Channel:
    source, (subjects, following), count = await asyncio.gather(
        read_source(services, name),
        services.fleet.receivers(name, None, limit, labels),
        services.index.count_receivers(name),
    )
    return Channel(
        channel=name,
        source=source,
        receivers=tuple(await read_summaries(services, subjects)),
        receiver_count=count,
        receivers_next=following,
    )


def _has_match(channel: Channel, labels: LabelFilter) -> bool:
    """Also true if the channel has receivers that are yet to be examined."""
    is_source_kept = channel.source is not None and labels.keeps(channel.source.labels)
    return is_source_kept or bool(channel.receivers) or channel.receivers_next is not None


async def _delete(subject: Subject, services: Services) -> None:
    claim = await services.subjects.claim_idle(subject, force=True)
    if claim is not None:
        await WriteLease(services, claim).erase()


async def _still(subject: Subject, name: str, services: Services) -> Response:
    if (mode := await services.stills.mode(subject)) is None:
        raise not_found(name)
    # A receiver that is not connected may have a still from before its source chose otherwise.
    if problem := why_not_kept(mode, await services.stills.mode(Subject(subject.channel))):
        raise not_found(f"still of the {name}: {problem}")
    if (still := await services.stills.latest(subject)) is None:
        raise not_found(f"still of the {name}: none has come in the last {KEEP_STILL_S} s")
    response = jpeg(still.jpeg)
    response.headers["Last-Modified"] = formatdate(still.time_s, usegmt=True)
    return response
