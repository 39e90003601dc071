"""A receiver's history, as JSON or CSV."""

import csv
import io
from collections.abc import AsyncIterator
from typing import Annotated, get_args

import msgspec
from fastapi import APIRouter, Query, Response
from fastapi.responses import StreamingResponse

from rr_server.api.answers import page, page_of
from rr_server.api.deps import KnownReceiver, Moment, Order, ServicesDep, WantsCsv, parse_moment
from rr_server.fields import LAST_TIME_S, moment, to_json, to_ms
from rr_server.fleet.records import Bucket
from rr_server.history.scores import History, Span
from rr_server.subject import Subject
from rrvqm.documents import Contribution, Score, ScoreSummary, SoundMeasure
from rrvqm.model.pooling import mos, rating
from rrvqm.schema import Audio
from rrvqm.spreadsheet import as_text

router = APIRouter(tags=["channels"])

MAX_PAGE = 10_000
"""The most scores in one JSON response, which is built in memory."""
_DEFAULT_PAGE = 3600
"""An hour of scores, which is all that the server keeps by default."""
_ROWS_AT_ONCE = 500
"""CSV is streamed in pieces of this many rows, so that its memory does not grow with its length."""
_SUMMARY_COLUMNS = ("time", "channel", "receiver", *ScoreSummary.__struct_fields__[1:])
_SCORE_COLUMNS = (
    *("time", "channel", "receiver", "vqm", "vqm_error", "mos", "rating", "expected_vqm"),
    *get_args(Contribution),
    *("window_s", "coverage", "delay_s", "shift_x", "shift_y", "gain", "offset"),
    *("uncertain", "profile", "replayed", "cause", *get_args(SoundMeasure)),
)

Item = tuple[int, bytes]
"""A score's or a summary's time in Unix milliseconds, and its JSON."""


@router.get(
    "/v1/channels/{channel}/receivers/{receiver}/scores",
    response_model=page_of(Score | ScoreSummary),
    responses={200: {"content": {"text/csv": {}}}},
)
async def list_scores(
    subject: KnownReceiver,
    services: ServicesDep,
    wants_csv: WantsCsv,
    since: Moment = None,
    until: Moment = None,
    step: Annotated[
        int, Query(ge=1, le=366 * 86_400, description="The seconds that each item covers.")
    ] = 1,
    limit: Annotated[int | None, Query(ge=1, le=MAX_PAGE)] = None,
    order: Order = "asc",
    cursor: Annotated[str | None, Query(pattern=r"^[0-9]{1,15}$")] = None,
) -> Response:
    """Lists every score or, with `step` above 1, the mean and the worst of each step.

    A step that is a multiple of 60 is served from the per-minute summaries, which are kept longer
    than single scores. CSV is not paged.
    """
    first_ms = parse_moment("since", since, services.clock.unix_s()) or 0
    last_ms = parse_moment("until", until, services.clock.unix_s())
    last_ms = to_ms(LAST_TIME_S) if last_ms is None else last_ms
    if cursor is not None and order == "asc":
        first_ms = max(first_ms, int(cursor))
    elif cursor is not None:
        last_ms = min(last_ms, int(cursor))
    items = _items(services.history, subject, Span(first_ms, last_ms, order == "desc"), step)

    if wants_csv:
        columns = _SCORE_COLUMNS if step == 1 else _SUMMARY_COLUMNS
        name = f"{subject.channel}-{subject.receiver}.csv"
        headers = {"Content-Disposition": f'attachment; filename="{name}"'}
        return StreamingResponse(_csv(items, subject, columns, limit), 200, headers, "text/csv")
    documents: list[msgspec.Raw] = []
    following = None
    async for time_ms, document in items:
        if len(documents) == (limit or _DEFAULT_PAGE):
            following = str(time_ms)
            break
        documents.append(msgspec.Raw(document))
    return page(documents, following)


async def _items(history: History, subject: Subject, span: Span, step: int) -> AsyncIterator[Item]:
    if step == 1:
        async for item in history.scores(subject, span):
            yield item
    else:
        async for bucket in history.summaries(subject, span, step):
            yield bucket.start_s * 1000, to_json(_summary(bucket, step))


def _summary(bucket: Bucket, step: int) -> ScoreSummary:
    mean = round(bucket.total / bucket.count, 6)
    expected = None
    if bucket.expected_count:
        expected = round(bucket.expected_total / bucket.expected_count, 6)
    return ScoreSummary(
        time=moment(bucket.start_s),
        step_s=step,
        count=bucket.count,
        vqm=mean,
        vqm_worst=bucket.worst,
        mos=round(mos(mean), 6),
        rating=rating(mean),
        expected_vqm=expected,
    )


async def _csv(
    items: AsyncIterator[Item], subject: Subject, columns: tuple[str, ...], limit: int | None
) -> AsyncIterator[str]:
    text = io.StringIO()
    writer = csv.DictWriter(text, columns, extrasaction="ignore")
    writer.writeheader()
    names = {"channel": as_text(subject.channel), "receiver": as_text(subject.receiver or "")}
    rows = 0
    async for _, document in items:
        row = msgspec.json.decode(document)
        row |= Audio(**row.get("audio") or {}).measures
        writer.writerow(row | row.get("contributions", {}) | row.get("calibration", {}) | names)
        rows += 1
        if rows == limit:
            break
        if rows % _ROWS_AT_ONCE == 0:
            yield text.getvalue()
            text.seek(0)
            text.truncate()
    yield text.getvalue()
