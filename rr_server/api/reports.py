"""The availability report, as JSON or CSV."""

import asyncio
import csv
import io
from typing import Annotated

from fastapi import APIRouter, Query, Response

from rr_server.api.answers import answer, model_of
from rr_server.api.deps import (
    LabelFilterDep,
    Moment,
    QueryName,
    ServicesDep,
    WantsCsv,
    parse_moment,
)
from rr_server.fields import moment, rfc3339
from rr_server.fleet.index import Index
from rr_server.history.availability import Ranking, Reading, mean_of, rows, worst_incidents
from rr_server.subject import Subject
from rrvqm.documents import Availability, AvailabilityReport
from rrvqm.errors import SettingError
from rrvqm.spreadsheet import as_text, file_bytes
from rrvqm.wire.fields import KEY_PATTERN, RESERVED_KEYS

router = APIRouter(tags=["reports"])

MAX_RECEIVERS = 20_000
"""The most that one report reads, which takes a few seconds."""
_DEFAULT_SPAN_S = 86_400
_NAMES_PER_READ = 2000
"""Bounds one reply, so that listing a large fleet does not delay scoring."""


@router.get(
    "/v1/reports/availability",
    response_model=model_of(AvailabilityReport),
    responses={200: {"content": {"text/csv": {}}}},
)
async def availability_report(
    services: ServicesDep,
    wants_csv: WantsCsv,
    labels: LabelFilterDep,
    since: Moment = None,
    until: Moment = None,
    by: Annotated[
        str,
        Query(pattern=f"^{KEY_PATTERN}$", description="`channel`, `receiver` or a label's key."),
    ] = "channel",
    channel: QueryName = None,
    receiver: QueryName = None,
) -> Response:
    """Gives the seconds that were good, degraded, bad, without signal and not measured.

    `until` is now by default, and `since` is a day before it. Both are taken to the whole second.
    """
    now_s = int(services.clock.unix_s())
    since_s, until_s = _span(since, until, now_s)
    subjects = await _subjects(services.index, channel, receiver)
    span = since_s * 1000, min(until_s, now_s) * 1000
    readings = await services.availability.read(subjects, span, labels.keeps, now_s)
    ranking = Ranking([], False)
    if not wants_csv:
        is_filtered = channel or receiver or labels
        kept = {reading.subject for reading in readings} if is_filtered else None
        ranking = await worst_incidents(services.incidents, span, kept)
    # Thousands of rows take long enough to delay scoring, so they are built in a thread.
    report = await asyncio.to_thread(_report, readings, ranking, by, since_s, until_s)
    if not wants_csv:
        return await asyncio.to_thread(answer, report)
    # `by` matches KEY_PATTERN, and no label's value is in the name, so it needs no escaping.
    name = f"availability-by-{by}-{report.since:%Y%m%dT%H%MZ}-{report.until:%Y%m%dT%H%MZ}.csv"
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return Response(await asyncio.to_thread(_csv, report), headers=headers, media_type="text/csv")


def _span(since: str | None, until: str | None, now_s: int) -> tuple[int, int]:
    """Returns Unix seconds. Raises SettingError."""
    until_ms = parse_moment("until", until, now_s)
    until_s = now_s if until_ms is None else until_ms // 1000
    since_ms = parse_moment("since", since, now_s)
    since_s = max(until_s - _DEFAULT_SPAN_S, 0) if since_ms is None else since_ms // 1000
    if since_s >= until_s:
        raise SettingError(
            f"since ({rfc3339(since_s)}) must be at least a second before until "
            f"({rfc3339(until_s)})"
        )
    return since_s, until_s


async def _subjects(index: Index, channel: str | None, receiver: str | None) -> list[Subject]:
    """Raises SettingError if there are too many."""
    subjects: list[Subject] = []
    after = None
    while page := await index.receivers(channel, after, _NAMES_PER_READ):
        subjects += (one for one in page if receiver in (None, one.receiver))
        if len(subjects) > MAX_RECEIVERS:
            advice = "one receiver" if channel else "one channel"
            raise SettingError(
                f"a report can read {MAX_RECEIVERS} receivers, and there are more; "
                f"ask for {advice} at a time"
            )
        after = page[-1].receiver if channel else str(page[-1])
    return subjects


def _report(
    readings: list[Reading], ranking: Ranking, by: str, since_s: int, until_s: int
) -> AvailabilityReport:
    span_s = until_s - since_s
    return AvailabilityReport(
        since=moment(since_s),
        until=moment(until_s),
        span_s=span_s,
        by=by,
        items=tuple(rows(readings, by, span_s)),
        total=mean_of(readings, span_s),
        label_keys=tuple(sorted({key for reading in readings for key in reading.labels})),
        incidents=tuple(ranking.incidents),
        incidents_truncated=ranking.is_truncated,
    )


def _csv(report: AvailabilityReport) -> bytes:
    """A label's column is called `label_KEY`, so that it cannot have the name of another."""
    names = {"channel": ["channel"], "receiver": ["channel", "receiver"]}.get(report.by, ["name"])
    headings = names if report.by in RESERVED_KEYS else [f"label_{report.by}"]
    span = [rfc3339(report.since.timestamp()), rfc3339(report.until.timestamp()), report.span_s]
    figures = Availability.__struct_fields__
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow([*headings, "since", "until", "span_s", *figures])
    for row in report.items:
        cells = [as_text(getattr(row, name) or "") for name in names]
        writer.writerow([*cells, *span, *(getattr(row, one) for one in figures)])
    return file_bytes(text.getvalue())
