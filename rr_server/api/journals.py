"""The routes of events and alerts: their lists, their destinations, and the live stream."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Collection, Sequence
from contextlib import suppress
from http import HTTPStatus
from typing import Annotated, Any, Literal, get_args

import msgspec
from fastapi import APIRouter, Depends, HTTPException, Query, Response
from fastapi.responses import StreamingResponse

from rr_server.api.answers import page, page_of
from rr_server.api.deps import (
    Cursor,
    LabelFilterDep,
    Moment,
    Order,
    PageSize,
    QueryName,
    ServicesDep,
    decode_cursor,
    encode_cursor,
    parse_moment,
)
from rr_server.fields import rfc3339
from rr_server.redis.errors import TIMEOUT_S
from rr_server.redis.keys import PARTITIONS
from rr_server.redis.pubsub import Listener
from rr_server.services import Services
from rr_server.subject import Subject
from rrvqm.documents import Alert, AlertState, Destination, Event, Severity
from rrvqm.errors import StoreError
from rrvqm.schema import EventType

router = APIRouter(prefix="/v1", tags=["events and alerts"])

_MAX_EXAMINED = 20_000
"""A page that is filtered by label ends after this many entries, even if it is empty."""
MAX_STREAMS = 500
"""For a server, over all its workers. Each message is filtered for every stream, on a loop that
also scores."""
Kind = Literal["score", "event", "alert"]

_PING_S = 5.0
"""How often a ping is sent, so that clients and proxies can tell a quiet stream from a dead one."""
_GATHER_S = 0.05
"""Messages that arrive within this time are sent in one write, which saves system calls."""


class _Listing:
    """The filters that events and alerts share."""

    def __init__(
        self,
        services: ServicesDep,
        labels: LabelFilterDep,
        channel: QueryName = None,
        receiver: QueryName = None,
        source: Annotated[
            bool | None,
            Query(
                description="True lists only those of sources, and false only those of receivers."
            ),
        ] = None,
        since: Moment = None,
        until: Moment = None,
        start: Annotated[Moment, Query(description="Started at this time or later.")] = None,
        end: Annotated[Moment, Query(description="Ended at this time or earlier.")] = None,
        order: Order = "asc",
        cursor: Cursor = None,
        limit: PageSize = 1000,
    ) -> None:
        self._journals, now_s = services.journals, services.clock.unix_s()
        self._channel, self._receiver, self._source = channel, receiver, source
        self._since_ms = parse_moment("since", since, now_s) or 0
        self._until_ms = parse_moment("until", until, now_s)
        self._start_ms = parse_moment("start", start, now_s) or 0
        self._end_ms = parse_moment("end", end, now_s)
        self._descending = order == "desc"
        self._after = decode_cursor(cursor)
        self._limit, self._labels = limit, labels

    async def page(
        self,
        kind: str,
        names: Collection[str],
        partitions: Sequence[str] = PARTITIONS,
        keep: Callable[[dict[str, Any]], bool] = bool,
    ) -> Response:
        """Returns one page of the journal `kind`, which is `events` or `alerts`.

        `names` are the event types or rules to include, and empty means all. `keep` filters the
        decoded items further.
        """
        own = None
        if self._channel is not None and (self._receiver is not None or self._source):
            own = Subject(self._channel, self._receiver)
        entries = self._journals.read(
            kind,
            own,
            only=partitions,
            since_ms=max(self._since_ms, self._start_ms),
            until_ms=self._until_ms,
            after=self._after,
            descending=self._descending,
        )
        items: list[msgspec.Raw] = []
        last, following = b"", None
        examined, previous = 0, b""
        async for entry in entries:
            if self._labels and examined == _MAX_EXAMINED:
                following = encode_cursor(previous)
                break
            examined, previous = examined + 1, entry.identity
            if not self._is_about(entry.subject) or (names and entry.name not in names):
                continue
            item = msgspec.json.decode(entry.document)
            is_kept = keep(item) and self._labels.keeps(item.get("labels", {}))
            if is_kept and self._is_in_time(item["start"], item["end"]):
                if len(items) == self._limit:
                    following = encode_cursor(last)
                    break
                items.append(msgspec.Raw(entry.document))
                last = entry.identity
        return page(items, following)

    def _is_about(self, subject: Subject) -> bool:
        return (
            self._channel in (None, subject.channel)
            and self._receiver in (None, subject.receiver)
            and self._source in (None, subject.receiver is None)
        )

    def _is_in_time(self, start: str, end: str | None) -> bool:
        if self._start_ms and start < rfc3339(self._start_ms / 1000):
            return False
        if end is None:
            return self._end_ms is None
        if self._end_ms is not None and end > rfc3339(self._end_ms / 1000):
            return False
        return not self._since_ms or end >= rfc3339(self._since_ms / 1000)


Listing = Annotated[_Listing, Depends()]


@router.get("/events", response_model=page_of(Event))
async def list_events(
    listing: Listing,
    type: Annotated[list[EventType] | None, Query()] = None,
    active: Annotated[bool, Query(description="Only those that have not ended.")] = False,
) -> Response:
    """Lists events by start time. `since` and `until` keep those that overlap that period."""
    return await listing.page("events", type or (), ["open"] if active else PARTITIONS)


@router.get("/alerts", response_model=page_of(Alert))
async def list_alerts(
    listing: Listing,
    state: Annotated[list[AlertState] | None, Query()] = None,
    severity: Annotated[list[Severity] | None, Query()] = None,
    rule: QueryName = None,
) -> Response:
    """Lists alerts by start time. `since` and `until` keep those that overlap that period."""

    def keep(alert: dict[str, Any]) -> bool:
        return (not state or alert["state"] in state) and (
            not severity or alert["severity"] in severity
        )

    partitions = ["open"] if state and "resolved" not in state else PARTITIONS
    return await listing.page("alerts", [rule] if rule else (), partitions, keep)


@router.get("/destinations", response_model=page_of(Destination))
async def list_destinations(services: ServicesDep) -> Response:
    """Lists each destination's delivery status. URLs are left out, as they may hold secrets."""
    return page(await services.notifier.destinations())


class _EventStream(StreamingResponse):
    media_type = "text/event-stream"


@router.get("/stream", response_class=_EventStream)
async def stream(
    services: ServicesDep,
    channel: QueryName = None,
    receiver: QueryName = None,
    type: Annotated[list[Kind] | None, Query()] = None,
) -> _EventStream:
    """Streams events named `score`, `event` and `alert`, each with that model as its data.

    A `ping` is sent every 5 s. If a message would be missed, the stream ends instead.
    """
    if (await services.totals()).streams >= MAX_STREAMS:
        detail = f"the limit of {MAX_STREAMS} streams on one server is reached"
        raise HTTPException(HTTPStatus.TOO_MANY_REQUESTS, detail)
    if not services.store.permits("+subscribe"):
        raise StoreError("the Redis user may not run SUBSCRIBE: add `+subscribe` to its ACL")
    listener = Listener(type or get_args(Kind), channel, receiver)
    headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    return _EventStream(_frames(services, listener), headers=headers)


async def _frames(services: Services, listener: Listener) -> AsyncIterator[bytes]:
    with services.topics.listen(listener):
        try:
            await asyncio.wait_for(services.topics.is_subscribed.wait(), TIMEOUT_S)
        except TimeoutError:
            return
        ping_s = 0.0
        while services.store.healthy and not services.is_draining:
            listener.wake.clear()
            messages, listener.messages = listener.messages, []
            if time.monotonic() >= ping_s:
                ping_s = time.monotonic() + _PING_S
                date = services.clock.calendar.date(services.clock.now_s())
                messages.append(("ping", b'{"time":"%s"}' % date.encode()))
            yield b"".join(b"event: %s\ndata: %s\n\n" % (k.encode(), d) for k, d in messages)
            if listener.is_ended:
                return
            with suppress(TimeoutError):
                await asyncio.wait_for(listener.wake.wait(), ping_s - time.monotonic())
            await asyncio.sleep(_GATHER_S)
