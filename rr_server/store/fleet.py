"""Reads the records of many agents, for lists and metrics, and to match labels and rules."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from typing import NamedTuple

from rr_server.models.labels import LabelFilter
from rr_server.store import keys
from rr_server.store.client import Store
from rr_server.store.index import Index
from rr_server.store.records import (
    MAX_SCORE_AGE_S,
    RECORD_TIMEOUT_S,
    Record,
    checked_score,
    decode_record,
)
from rr_server.subject import Subject

MAX_EXAMINED = 10_000
"""The most receivers, and the most sources, that one call reads. This bounds a request's cost."""
AGENTS_PER_READ = 200
"""The event loop gets a turn after this many agents, so that a long list does not delay scoring."""
_NAMES_PER_READ = 600
"""How many names are read from the index at a time, which bounds one reply."""


class StoredAgent(NamedTuple):
    subject: Subject
    record: Record
    score: bytes | None
    """The JSON of a receiver's latest score."""

    def is_lost(self, now_s: float) -> bool:
        """If its server died, the record still says "connected" until the sweeper has visited."""
        link = self.record.link
        return link.connected and now_s - link.seen_s > RECORD_TIMEOUT_S

    def state(self, now_s: float) -> str:
        return "offline" if self.is_lost(now_s) else self.record.state

    def diagnosis(self, now_s: float) -> str | None:
        return None if self.state(now_s) == "offline" else self.record.diagnosis

    def score_age_s(self, now_s: float) -> float:
        return now_s - self.record.scored_ms / 1000

    def is_stale(self, now_s: float) -> bool:
        """True if the latest score no longer describes the receiver."""
        return self.score_age_s(now_s) > MAX_SCORE_AGE_S or self.diagnosis(now_s) is not None


class Agents(NamedTuple):
    items: list[StoredAgent]
    is_complete: bool
    """False if there are more than `MAX_EXAMINED`."""


class Fleet:
    """Every method raises StoreError."""

    def __init__(self, store: Store, index: Index) -> None:
        self._commands = store.queries
        self._index = index

    async def agents(self, channel_pattern: str = "*") -> Agents:
        """The sources, then the receivers. A pattern with a wildcard gives every channel's."""
        only = None if {"*", "?"} & set(channel_pattern) else channel_pattern
        channels = [only] if only else await self._index.channels(None, MAX_EXAMINED + 1)
        receivers = await self._index.receivers(only, None, MAX_EXAMINED + 1)
        subjects = [*map(Subject, channels[:MAX_EXAMINED]), *receivers[:MAX_EXAMINED]]
        return Agents(await self.read(subjects), max(len(channels), len(receivers)) <= MAX_EXAMINED)

    async def everyone(self) -> AsyncIterator[list[StoredAgent]]:
        """Yields every source and then every receiver, however many there are, in pages."""
        after = None
        while channels := await self._index.channels(after, _NAMES_PER_READ):
            yield await self.read([*map(Subject, channels)])
            after = channels[-1]
        after = None
        while subjects := await self._index.receivers(None, after, _NAMES_PER_READ):
            yield await self.read(subjects)
            after = str(subjects[-1])

    async def read(self, subjects: Sequence[Subject]) -> list[StoredAgent]:
        """Leaves out any subject that has no record."""
        items: list[StoredAgent] = []
        for at in range(0, len(subjects), AGENTS_PER_READ):
            items += await self._read(subjects[at : at + AGENTS_PER_READ])
        return items

    async def receivers(
        self, channel: str, after: str | None, limit: int, labels: LabelFilter
    ) -> tuple[list[Subject], str | None]:
        """Returns up to `limit` receivers that the filter keeps, and the name to continue after.

        That name is None at the end of the channel. The list can be short before then, or empty.
        """
        subjects = await self._index.receivers(
            channel, after, (MAX_EXAMINED if labels else limit) + 1
        )
        kept = subjects
        if labels:
            kept = []
            for at in range(0, min(len(subjects), MAX_EXAMINED), AGENTS_PER_READ):
                agents = await self._read(subjects[at : min(at + AGENTS_PER_READ, MAX_EXAMINED)])
                kept += [one.subject for one in agents if labels.keeps(one.record.labels)]
                if len(kept) > limit:
                    break
        if len(kept) > limit:
            return kept[:limit], kept[limit - 1].receiver
        return kept, subjects[MAX_EXAMINED - 1].receiver if len(subjects) > MAX_EXAMINED else None

    async def _read(self, subjects: Sequence[Subject]) -> list[StoredAgent]:
        asked = [self._commands.call("HMGET", keys.state(s), "record", "score") for s in subjects]
        return [
            StoredAgent(subject, record, checked_score(score, subject))
            for subject, (data, score) in zip(subjects, await asyncio.gather(*asked), strict=True)
            if (record := decode_record(data, subject))
        ]
