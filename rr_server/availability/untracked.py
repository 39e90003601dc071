"""Reads the totals of a period that has no timeline, by estimating each day once and keeping it."""

import asyncio
import time
from datetime import datetime
from itertools import pairwise

import msgspec
from msgspec import Struct

from rr_server.availability import conditions
from rr_server.availability.estimate import FULL_MINUTE_SCORES, Fault, estimate
from rr_server.clock import Clock
from rr_server.fields import to_ms
from rr_server.fleet.records import Bucket
from rr_server.history.timeline import Timeline, Totals, between, summed
from rr_server.store.journal import Journals
from rr_server.store.timelines import Timelines
from rr_server.subject import Subject

Period = tuple[int, int]
"""A start and an end in Unix milliseconds. The end is not included."""

_DAY_MS = 86_400_000
_FINAL_AFTER_S = 300
"""A day that ended more recently is not kept, since a server of release 0.1 may be adding to it."""


class OutOfTime(Exception):
    """A day has yet to be estimated, and the deadline has passed."""


class _Day(Struct, array_like=True):
    totals: Totals
    timeline: msgspec.Raw
    """Decoded only if a span begins or ends within the day."""


class _Event(Struct):
    start: datetime
    end: datetime | None


_days = msgspec.msgpack.Decoder(_Day)


class UntrackedHistory:
    def __init__(self, timelines: Timelines, journals: Journals, clock: Clock) -> None:
        self._clock = clock
        self._timelines = timelines
        self._journals = journals
        self._turn = asyncio.Lock()
        """One receiver is estimated at a time, so that scoring never waits behind many."""

    async def totals(
        self,
        subject: Subject,
        latest: Bucket | None,
        untracked: Period,
        span: Period,
        deadline_s: float,
    ) -> Totals:
        """The totals of the part of `span` that lies in `untracked`.

        `latest` is the minute in the record, and `deadline_s` is on the monotonic clock.
        Raises OutOfTime or StoreError.
        """
        from_ms, until_ms = max(untracked[0], span[0]), min(untracked[1], span[1])
        if from_ms >= until_ms:
            return summed()
        midnights = range(from_ms // _DAY_MS * _DAY_MS, until_ms + _DAY_MS, _DAY_MS)
        days = list(pairwise(min(max(one, untracked[0]), untracked[1]) for one in midnights))
        stored = await self._timelines.estimates(subject, [_name(day) for day in days])
        found = {day: data for day, data in zip(days, stored, strict=True) if data}
        if missing := [day for day in days if day not in found]:
            async with self._turn:
                if time.monotonic() > deadline_s:
                    raise OutOfTime
                found |= await self._estimate(subject, latest, missing)
        return summed(*(_part(data, day, from_ms, until_ms) for day, data in found.items()))

    async def _estimate(
        self, subject: Subject, latest: Bucket | None, days: list[Period]
    ) -> dict[Period, bytes]:
        faults = await self._faults(subject, days[0][0], days[-1][1])
        made = {}
        for from_ms, until_ms in days:
            minutes = await self._timelines.minutes(
                subject, from_ms, until_ms, FULL_MINUTE_SCORES, conditions.GOOD_BELOW_VQM
            )
            # The latest minute is still in the record, unless it has ended since that was read.
            read_until_s = minutes[-1][0].start_s + 60 * minutes[-1][1] if minutes else 0
            if latest is not None and latest.start_s >= read_until_s:
                minutes.append((latest, 1))
            overlapping = (one for one in faults if one[1] < until_ms and one[2] > from_ms)
            timeline = estimate(minutes, overlapping, from_ms, until_ms)
            day = _Day(timeline.totals_at(until_ms), msgspec.Raw(msgspec.msgpack.encode(timeline)))
            made[from_ms, until_ms] = msgspec.msgpack.encode(day)
        final_ms = to_ms(self._clock.unix_s() - _FINAL_AFTER_S)
        if final := {_name(day): data for day, data in made.items() if day[1] <= final_ms}:
            await self._timelines.keep_estimates(subject, final)
        return made

    async def _faults(self, subject: Subject, from_ms: int, until_ms: int) -> list[Fault]:
        """An open event lasts until `until_ms`, which is never after the agent was last seen."""
        faults = []
        entries = self._journals.read("events", subject, since_ms=from_ms, until_ms=until_ms)
        async for entry in entries:
            if condition := conditions.OF_EVENT.get(entry.name):
                event = msgspec.json.decode(entry.document, type=_Event)
                end_ms = until_ms if event.end is None else to_ms(event.end.timestamp())
                faults.append((condition, to_ms(event.start.timestamp()), end_ms))
        return faults


def _name(day: Period) -> str:
    return f"{day[0]}-{day[1]}"


def _part(data: bytes, day: Period, from_ms: int, until_ms: int) -> Totals:
    stored = _days.decode(data)
    if from_ms <= day[0] and day[1] <= until_ms:
        return stored.totals
    timeline = msgspec.msgpack.decode(stored.timeline, type=Timeline)
    return between(timeline.totals_at(from_ms), timeline.totals_at(min(until_ms, day[1])))
