"""The routes that list events and alerts."""

from collections.abc import Callable, Collection, Sequence
from typing import Annotated, Any

import msgspec
from fastapi import APIRouter, Depends, Query, Response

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
from rr_server.api.models import Page
from rr_server.fields import rfc3339
from rr_server.models.alerts import Alert, AlertState, Event
from rr_server.models.rules import Severity
from rr_server.store.journal import PARTITIONS
from rr_server.subject import Subject
from rrvqm.schema import EventType

router = APIRouter(prefix="/v1", tags=["events and alerts"])

_MAX_EXAMINED = 20_000
"""A page that is filtered by label ends after this many entries, even if it is empty."""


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
        items: list[dict[str, Any]] = []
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
                items.append(item)
                last = entry.identity
        page = msgspec.json.encode({"items": items, "next": following})
        return Response(page, media_type="application/json")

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


@router.get("/events", response_model=Page[Event])
async def list_events(
    listing: Listing,
    type: Annotated[list[EventType] | None, Query()] = None,
    active: Annotated[bool, Query(description="Only those that have not ended.")] = False,
) -> Response:
    """Lists events by start time. `since` and `until` keep those that overlap that period."""
    return await listing.page("events", type or (), ["open"] if active else PARTITIONS)


@router.get("/alerts", response_model=Page[Alert])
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
