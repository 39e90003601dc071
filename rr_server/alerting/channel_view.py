"""Reads what one round of correlation needs to know of a channel's points, each thing once."""

import asyncio
import math
from typing import Any

import msgspec

from rr_server.alerting import readings
from rr_server.alerting.origin import (
    SOURCE,
    TOGETHER_S,
    Fault,
    Path,
    Peer,
    Period,
    PointHistory,
    Sample,
    path_of,
)
from rr_server.fleet.records import MAX_SCORE_AGE_S, Record
from rr_server.history.scores import Span
from rr_server.services import Services
from rr_server.subject import Subject
from rrvqm.documents import Alert, Event

_BLOCK_S = 30
"""A point's history is read in blocks of this length, which the alerts of one fault share."""
_MAX_PEERS = 5000
"""Of a larger channel, only this many receivers are read to compare their labels."""
_RECORDS_AT_ONCE = 100
"""The event loop gets a turn after this many, so that a large channel does not delay scoring."""


class ChannelView:
    """Every method raises StoreError."""

    def __init__(self, channel: str, services: Services) -> None:
        self._channel, self.calendar = channel, services.clock.calendar
        self._fleet, self._index = services.fleet, services.index
        self._history, self._journals = services.history, services.journals
        self._records: dict[str, Record | None] = {}
        self._blocks: dict[tuple[str, int, int], PointHistory] = {}

    async def record(self, point: str) -> Record | None:
        if point not in self._records:
            self._records[point] = await self._fleet.record(self._subject(point))
        return self._records[point]

    async def read_records(self, points: list[str]) -> None:
        """Reads many records in few round trips, ahead of their use."""
        missing = [point for point in dict.fromkeys(points) if point not in self._records]
        for at in range(0, len(missing), _RECORDS_AT_ONCE):
            await asyncio.gather(*map(self.record, missing[at : at + _RECORDS_AT_ONCE]))

    async def path(self, point: str) -> Path:
        if point == SOURCE:
            return Path(())
        record = await self.record(point)
        return await path_of(point, record.upstream if record else None, self.record)

    async def receivers(self, limit: int = _MAX_PEERS) -> list[str]:
        subjects = await self._index.receivers(self._channel, None, limit)
        return [subject.receiver or SOURCE for subject in subjects]

    async def peers(self, now_s: float) -> dict[str, Peer]:
        names = await self.receivers()
        await self.read_records(names)
        return {
            name: Peer(
                record.upstream,
                record.labels,
                not record.alerts and now_s - record.scored_ms / 1000 <= MAX_SCORE_AGE_S,
            )
            for name in names
            if (record := self._records[name]) is not None
        }

    async def history(self, point: str, period: Period) -> PointHistory:
        """What the point showed in a period of source time, and a little more."""
        first, last = (period.first_s - TOGETHER_S) // _BLOCK_S, period.last_s // _BLOCK_S + 1
        key = point, int(first), int(last)
        if key not in self._blocks:
            self._blocks[key] = await self._read(point, Period(first * _BLOCK_S, last * _BLOCK_S))
        return self._blocks[key]

    async def _read(self, point: str, period: Period) -> PointHistory:
        if (record := await self.record(point)) is None:
            return PointHistory(point)
        subject, delay_s = self._subject(point), record.delay_s
        unix_ms, steady_s = self.calendar.unix_ms, self.calendar.steady_s
        span = Span(unix_ms(period.first_s + delay_s), unix_ms(period.last_s + delay_s))
        # The faults of an agent that has gone stay open, but say nothing of the time since.
        known_until_s = math.inf if record.link.connected else record.link.seen_s

        def fault(metric: str, entry: Event | Alert, cause: str = "") -> Fault:
            open_until_s = math.inf if metric == "agent_silent" else known_until_s
            end_s = steady_s(entry.end) if entry.end else open_until_s
            return Fault(metric, steady_s(entry.start) - delay_s, end_s - delay_s, cause)

        events = self._journals.events(subject, since_ms=span.first_ms, until_ms=span.last_ms)
        alerts = self._journals.alerts(subject, since_ms=span.first_ms, until_ms=span.last_ms)
        scores = self._history.scores(subject, span)
        return PointHistory(
            point,
            [
                fault(readings.metric_of(event), event)
                async for event in events
                if point != SOURCE or not event.never_had_sound
            ],
            [fault(alert.metric, alert, alert.cause) async for alert in alerts],
            [
                _sample(steady_s(at_ms / 1000), msgspec.json.decode(score))
                async for at_ms, score in scores
            ],
        )

    def _subject(self, point: str) -> Subject:
        return Subject(self._channel, point or None)


def _sample(time_s: float, score: dict[str, Any]) -> Sample:
    found = readings.of_score(score, time_s)
    values = {reading.metric: reading.value for reading in found if reading.value is not None}
    return Sample(time_s - values["delay_s"], values, score.get("cause") or "")
