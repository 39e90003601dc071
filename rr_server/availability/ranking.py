"""Picks the worst incidents of a span."""

import asyncio
from collections.abc import Collection
from datetime import UTC, datetime
from typing import NamedTuple

from rr_server.availability.untracked import Period
from rr_server.models.reports import RankedIncident
from rr_server.models.stored_incident import StoredIncident
from rr_server.store.incidents import Incidents, Listed
from rr_server.subject import Subject

_WORST = 10
_SEVERITY_WEIGHTS = {"info": 1, "warning": 10, "critical": 100}
"""A critical incident ranks with a warning that is ten times as long, or as widespread."""
_MAX_READ = 500
"""The most incidents that one report reads whole, in search of those of its receivers. The
lists that it ranks are bounded by the store."""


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
        start=datetime.fromtimestamp(incident.start_s, UTC),
        end=None if incident.end_s is None else datetime.fromtimestamp(incident.end_s, UTC),
        duration_s=round(overlap_ms / 1000),
        origin=incident.findings.origin or None,
        cause=incident.findings.cause,
        summary=incident.findings.summary,
        receiver_count=len(incident.receivers),
    )
