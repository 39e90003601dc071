"""Reads a receiver's past scores, singly or summarised in steps of time."""

from collections.abc import AsyncIterator
from typing import NamedTuple

from rr_server.fleet.claims import MICRO
from rr_server.fleet.records import Bucket, checked_score, decode_record, decode_score
from rr_server.redis import keys
from rr_server.redis.client import Store
from rr_server.subject import Subject

_ENTRIES_PER_READ = 500
"""Bounds one reply, so that a long history blocks neither Redis nor the event loop."""


class Span(NamedTuple):
    """A period in Unix milliseconds, with both ends included, and the order to read it in."""

    first_ms: int
    last_ms: int
    descending: bool = False


class History:
    """Reads the streams of scores and of per-minute summaries. Every method raises StoreError."""

    def __init__(self, store: Store) -> None:
        self._commands = store.queries

    async def scores(self, subject: Subject, span: Span) -> AsyncIterator[tuple[int, bytes]]:
        """Yields each score's time in Unix milliseconds, and its JSON."""
        async for time_ms, fields in self._entries(keys.scores(subject), span):
            if score := checked_score(fields.get(b"score"), subject):
                yield time_ms, score

    async def summaries(self, subject: Subject, span: Span, step_s: int) -> AsyncIterator[Bucket]:
        """Yields a summary of each step that overlaps the span and has scores.

        Steps start at multiples of `step_s`.
        """
        step_ms = step_s * 1000
        span = span._replace(
            first_ms=span.first_ms // step_ms * step_ms,
            last_ms=(span.last_ms // step_ms + 1) * step_ms - 1,
        )
        parts = self._seconds if step_s % 60 else self._minutes
        bucket = None
        async for part in parts(subject, span):
            start_s = part.start_s // step_s * step_s
            if bucket is None or bucket.start_s != start_s:
                if bucket is not None:
                    yield bucket
                bucket = Bucket(start_s)
            bucket.add(part)
        if bucket is not None:
            yield bucket

    async def _seconds(self, subject: Subject, span: Span) -> AsyncIterator[Bucket]:
        async for time_ms, fields in self._entries(keys.scores(subject), span):
            if score := decode_score(fields.get(b"score"), subject):
                yield Bucket.of_score(time_ms / 1000, score.vqm, score.expected_vqm)

    async def _minutes(self, subject: Subject, span: Span) -> AsyncIterator[Bucket]:
        """Yields the finished minutes from their stream, and the current one from the record."""
        data = await self._commands.call("HGET", keys.state(subject), "record")
        record = decode_record(data, subject)
        current = record.minute if record else None
        newest = []
        if current is not None and span.first_ms <= current.start_s * 1000 <= span.last_ms:
            newest = [current]
            # The current minute may be added to the stream during the read. Do not yield it twice.
            span = span._replace(last_ms=current.start_s * 1000 - 1)
        if newest and span.descending:
            yield newest.pop()
        async for time_ms, fields in self._entries(keys.minutes(subject), span):
            yield Bucket(
                start_s=time_ms // 1000,
                count=int(fields[b"count"]),
                total=int(fields[b"total"]) / MICRO,
                worst=int(fields[b"worst"]) / MICRO,
                expected_count=int(fields[b"expected_count"]),
                expected_total=int(fields[b"expected_total"]) / MICRO,
            )
        if newest:
            yield newest.pop()

    async def _entries(self, key: str, span: Span) -> AsyncIterator[tuple[int, dict[bytes, bytes]]]:
        first_ms, last_ms, descending = span
        while first_ms <= last_ms:
            command = ("XRANGE", key, first_ms, last_ms)
            if descending:
                command = ("XREVRANGE", key, last_ms, first_ms)
            entries = await self._commands.call(*command, "COUNT", _ENTRIES_PER_READ)
            for entry_id, fields in entries:
                time_ms = int(entry_id.partition(b"-")[0])
                yield time_ms, fields
            if len(entries) < _ENTRIES_PER_READ:
                return
            first_ms, last_ms = (first_ms, time_ms - 1) if descending else (time_ms + 1, last_ms)
