"""Reads how long each of a set of receivers spent in each condition during a span."""

import asyncio
import time
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import msgspec

from rr_server.availability.tracker import Tracker
from rr_server.availability.untracked import OutOfTime, Period, UntrackedHistory
from rr_server.fields import to_ms
from rr_server.history.timeline import Timeline, Totals, between, summed
from rr_server.redis.client import Store
from rr_server.settings import HistorySettings
from rr_server.store.journal import Journals
from rr_server.store.timelines import Timelines
from rr_server.subject import Subject
from rrvqm.errors import RrvqmError

LabelTest = Callable[[Mapping[str, str]], bool]

_RECEIVERS_AT_ONCE = 50
"""Read concurrently, so that they share round trips. Scoring gets a turn between round trips."""
_MAX_ESTIMATING_S = 7.0
"""A report begins no new estimate after this long, so that it answers within a client's timeout."""

_timelines = msgspec.msgpack.Decoder(Timeline)


class StillEstimating(RrvqmError):
    """The history from release 0.1 takes more than one request to work through."""


class Reading(NamedTuple):
    subject: Subject
    labels: Mapping[str, str]
    tracked: Totals
    estimated: Totals


class AvailabilityReader:
    def __init__(self, store: Store, journals: Journals, settings: HistorySettings) -> None:
        self._keep_s = settings.minutes_days * 86_400
        self._calendar = store.clock.calendar
        self._timelines = Timelines(store, self._keep_s)
        self._untracked = UntrackedHistory(self._timelines, journals, store.clock)

    async def read(
        self, subjects: Sequence[Subject], span: Period, has_labels: LabelTest, now_s: float
    ) -> list[Reading]:
        """Reads the receivers that exist and pass the test. Raises StillEstimating or StoreError.

        The span must not reach into the future. History that has expired is not in the totals.
        """
        from_ms = max(span[0], to_ms(now_s - self._keep_s))
        span = from_ms, max(span[1], from_ms)
        deadline_s = time.monotonic() + _MAX_ESTIMATING_S
        readings = []
        for at in range(0, len(subjects), _RECEIVERS_AT_ONCE):
            chunk = subjects[at : at + _RECEIVERS_AT_ONCE]
            asked = (self._read(one, span, has_labels, deadline_s) for one in chunk)
            for done, found in enumerate(await asyncio.gather(*asked, return_exceptions=True), at):
                if isinstance(found, OutOfTime):
                    raise StillEstimating(
                        f"the history from release 0.1 has been summarised for {done} of "
                        f"{len(subjects)} receivers; ask again to continue, or ask for a shorter "
                        "span or one channel"
                    )
                if isinstance(found, BaseException):
                    raise found
                if found is not None:
                    readings.append(found)
        return readings

    async def _read(
        self, subject: Subject, span: Period, has_labels: LabelTest, deadline_s: float
    ) -> Reading | None:
        record, data = await self._timelines.current(subject)
        if record is None or not has_labels(record.labels):
            return None
        tracker = Tracker.restore(data, subject, record, self._calendar)
        earlier, later = [await self._totals_at(subject, tracker, time_ms) for time_ms in span]
        estimated = [
            await self._untracked.totals(subject, record.minute, period, span, deadline_s)
            for period in tracker.untracked
        ]
        return Reading(subject, record.labels, between(earlier, later), summed(*estimated))

    async def _totals_at(self, subject: Subject, tracker: Tracker, time_ms: int) -> Totals:
        timeline = tracker.timeline
        if time_ms < timeline.start_ms:
            data = await self._timelines.archived(subject, max(time_ms, tracker.first_archived_ms))
            timeline = _timelines.decode(data) if data else timeline
        return timeline.totals_at(time_ms)
