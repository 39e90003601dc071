"""The availability report: how long receivers were in each condition, and the worst incidents.

It reads their timelines, and groups the totals into rows of whole seconds that add up.
"""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

import msgspec

from rr_server.alerting.incident_store import Incidents, Listed
from rr_server.alerting.incidents import StoredIncident
from rr_server.fields import moment, to_ms
from rr_server.fleet.records import decode_record
from rr_server.history.timeline import Condition, Timeline, Totals, between, no_totals, summed
from rr_server.history.tracker import Tracker
from rr_server.redis import keys
from rr_server.redis.client import Store
from rr_server.settings import HistorySettings
from rr_server.subject import Subject
from rrvqm.documents import Availability, AvailabilityRow, RankedIncident

Period = tuple[int, int]
"""A start and an end in Unix milliseconds. The end is not included."""
LabelTest = Callable[[Mapping[str, str]], bool]

_RECEIVERS_AT_ONCE = 50
"""Read concurrently, so that they share round trips. Scoring gets a turn between round trips."""
_PARTS_PER_READ = 200
"""Bounds one reply, when a timeline has to be read part by part."""
_MEASURED = slice(Condition.GOOD, Condition.NO_SIGNAL + 1)
_SHARE_STEPS = 1_000_000
"""Shares are rounded down to a millionth, so that only a faultless span reads as 1."""
_WORST = 10
_SEVERITY_WEIGHTS = {"info": 1, "warning": 10, "critical": 100}
"""A critical incident ranks with a warning that is ten times as long, or as widespread."""
_MAX_READ = 500
"""The most incidents that one report reads whole, in search of those of its receivers. The
lists that it ranks are bounded by the store."""

_timelines = msgspec.msgpack.Decoder(Timeline)


class Reading(NamedTuple):
    subject: Subject
    labels: Mapping[str, str]
    tracked: Totals
    estimated: Totals


class AvailabilityReader:
    """Reads the timelines that `Subjects.commit` stores. Every method raises StoreError."""

    def __init__(self, store: Store, settings: HistorySettings) -> None:
        self._commands, self._calendar = store.queries, store.clock.calendar
        self._keep_s = settings.minutes_days * 86_400

    async def read(
        self, subjects: Sequence[Subject], span: Period, has_labels: LabelTest, now_s: float
    ) -> list[Reading]:
        """Reads the receivers that exist and pass the test.

        The span must not reach into the future. History that has expired is not in the totals.
        """
        from_ms = max(span[0], to_ms(now_s - self._keep_s))
        span = from_ms, max(span[1], from_ms)
        readings: list[Reading] = []
        for at in range(0, len(subjects), _RECEIVERS_AT_ONCE):
            chunk = subjects[at : at + _RECEIVERS_AT_ONCE]
            found = await asyncio.gather(*(self._read(one, span, has_labels) for one in chunk))
            readings += filter(None, found)
        return readings

    async def _read(self, subject: Subject, span: Period, has_labels: LabelTest) -> Reading | None:
        fields = "record", "tracker", "estimated_until"
        stored, data, until = await self._commands.call("HMGET", keys.state(subject), *fields)
        record = decode_record(stored, subject)
        if record is None or not has_labels(record.labels):
            return None
        tracker = Tracker.restore(data, subject, record, self._calendar)
        estimated_until_ms = int(until or 0)
        tracked = between(*[await self._tracked_at(subject, tracker, at_ms) for at_ms in span])
        unestimated = max(span[0], estimated_until_ms), span[1]
        lost = await self._of_lost_trackers(subject, tracker, unestimated)
        estimated = await self._estimated(subject, span[0], min(span[1], estimated_until_ms))
        return Reading(subject, record.labels, summed(tracked, lost), estimated)

    async def _tracked_at(self, subject: Subject, tracker: Tracker, time_ms: int) -> Totals:
        timeline = tracker.timeline
        if time_ms < timeline.start_ms:
            end_ms = max(time_ms, tracker.first_archived_ms)
            parts = await self._parts(keys.timeline(subject), end_ms)
            timeline = parts[0] if parts else timeline
        return timeline.totals_at(time_ms)

    async def _of_lost_trackers(self, subject: Subject, tracker: Tracker, span: Period) -> Totals:
        """Their parts have running totals of their own, so they are added up one by one."""
        totals, from_ms, last_ms = no_totals(), span[0], tracker.restarted_ms
        if tracker.first_archived_ms:
            last_ms = min(last_ms, tracker.first_archived_ms - 1)
        while from_ms < min(span[1], last_ms):
            parts = await self._parts(keys.timeline(subject), from_ms, last_ms, _PARTS_PER_READ)
            totals = summed(totals, *(between(*map(part.totals_at, span)) for part in parts))
            if len(parts) < _PARTS_PER_READ:
                break
            from_ms = parts[-1].end_ms + 1
        return totals

    async def _estimated(self, subject: Subject, from_ms: int, until_ms: int) -> Totals:
        """Only a migration writes estimates, for time of which the store had no timeline."""
        if from_ms >= until_ms:
            return no_totals()
        first = await self._parts(keys.estimated(subject), from_ms)
        last = await self._parts(keys.estimated(subject), until_ms)
        if not (first and last):
            return no_totals()
        return between(first[0].totals_at(from_ms), last[0].totals_at(until_ms))

    async def _parts(
        self, key: str, first_ms: int, last_ms: int | str = "+", limit: int = 1
    ) -> list[Timeline]:
        """The earliest of the stored parts that end from `first_ms` to `last_ms`."""
        entries = await self._commands.call("XRANGE", key, first_ms, last_ms, "COUNT", limit)
        return [_timelines.decode(fields[b"runs"]) for _, fields in entries]


def rows(readings: Sequence[Reading], by: str, span_s: int) -> list[AvailabilityRow]:
    """`by` is `channel`, `receiver` or a label's key. The row without that label comes last."""
    groups: dict[str | None, list[Reading]] = defaultdict(list)
    for reading in readings:
        names = {"channel": reading.subject.channel, "receiver": str(reading.subject)}
        groups[names.get(by) or reading.labels.get(by)].append(reading)
    return [
        AvailabilityRow(
            name=name,
            channel=group[0].subject.channel if by in ("channel", "receiver") else None,
            receiver=group[0].subject.receiver if by == "receiver" else None,
            **msgspec.structs.asdict(mean_of(group, span_s)),
        )
        for name, group in sorted(groups.items(), key=lambda item: (item[0] is None, item[0]))
    ]


def mean_of(readings: Sequence[Reading], span_s: int) -> Availability:
    """Every receiver counts equally, for the whole span. With none, nothing was measured."""
    count = max(len(readings), 1)
    estimated = summed(*(one.estimated for one in readings))
    parts_ms = summed(estimated, *(one.tracked for one in readings))[_MEASURED]
    measured_ms, whole_ms = sum(parts_ms), count * span_s * 1000
    good, degraded, bad, no_signal, not_measured = _rounded(
        [*parts_ms, whole_ms - measured_ms], count * 1000
    )
    return Availability(
        receivers=len(readings),
        good_s=good,
        degraded_s=degraded,
        bad_s=bad,
        no_signal_s=no_signal,
        not_measured_s=not_measured,
        estimated_s=min(-(-sum(estimated[_MEASURED]) // (count * 1000)), span_s - not_measured),
        availability=_share(sum(parts_ms[:2]), measured_ms) if measured_ms else None,
        measured=_share(measured_ms, whole_ms),
    )


def _rounded(parts: list[int], unit: int) -> list[int]:
    """Divides by `unit`, and rounds up the parts with the largest remainders to keep the sum."""
    wholes = [part // unit for part in parts]
    order = sorted(range(len(parts)), key=lambda index: (parts[index] % unit, index), reverse=True)
    for index in order[: sum(parts) // unit - sum(wholes)]:
        wholes[index] += 1
    return wholes


def _share(part: int, whole: int) -> float:
    return part * _SHARE_STEPS // whole / _SHARE_STEPS


class Ranking(NamedTuple):
    incidents: list[RankedIncident]
    is_truncated: bool
    """`_MAX_READ` was reached, so the list may be shorter than it should be."""


async def worst_incidents(
    incidents: Incidents, span: Period, subjects: Collection[Subject] | None
) -> Ranking:
    """Ranks by severity, times the duration within the span, times the receivers affected.

    It keeps those that affect one of `subjects` or begin at its source. None keeps
    all. The span must not reach into the future. Raises StoreError.
    """
    channels = None if subjects is None else {subject.channel for subject in subjects}
    ranked = []
    async for entry in incidents.listed(since_ms=span[0], until_ms=span[1]):
        if (channels is None or entry.channel in channels) and _overlap_ms(entry, span) > 0:
            weight = _SEVERITY_WEIGHTS.get(entry.severity, 1) * max(entry.receiver_count, 1)
            ranked.append((weight * _overlap_ms(entry, span), entry))
    ranked.sort(key=lambda item: item[0], reverse=True)

    worst: dict[str, RankedIncident] = {}
    for at in range(0, min(len(ranked), _MAX_READ), _WORST):
        entries = [entry for _, entry in ranked[at : at + _WORST]]
        stored = await asyncio.gather(*(incidents.get(entry.id) for entry in entries))
        for entry, found in zip(entries, stored, strict=True):
            if found is not None and _concerns(found[0], subjects):
                worst.setdefault(found[0].id, _document(found[0], _overlap_ms(entry, span)))
            if len(worst) == _WORST:
                return Ranking(list(worst.values()), False)
    return Ranking(list(worst.values()), len(ranked) > _MAX_READ)


def _overlap_ms(entry: Listed, span: Period) -> int:
    return min(entry.end_ms or span[1], span[1]) - max(entry.start_ms, span[0])


def _concerns(incident: StoredIncident, subjects: Collection[Subject] | None) -> bool:
    if subjects is None or not incident.findings.origin:
        return True
    return any(Subject(incident.channel, name) in subjects for name in incident.receivers)


def _document(incident: StoredIncident, overlap_ms: int) -> RankedIncident:
    return RankedIncident(
        id=incident.id,
        channel=incident.channel,
        severity=incident.severity,
        start=moment(incident.start_s),
        end=None if incident.end_s is None else moment(incident.end_s),
        duration_s=round(overlap_ms / 1000),
        origin=incident.findings.origin or None,
        cause=incident.findings.cause,
        summary=incident.findings.summary,
        receiver_count=len(incident.receivers),
    )
