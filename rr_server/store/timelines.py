"""Reads the receivers' stored timelines, and keeps the estimates made from older history."""

import asyncio
from collections.abc import Mapping, Sequence

from rr_server.store import keys
from rr_server.store.client import Argument, Store
from rr_server.store.records import Record, decode_record
from rr_server.subject import Subject


class Timelines:
    """`Subjects.commit` writes what this reads. Every method raises StoreError."""

    def __init__(self, store: Store, keep_s: float) -> None:
        self._commands = store.queries
        self._keep_ms = round(keep_s * 1000)

    async def current(self, subject: Subject) -> tuple[Record | None, bytes | None]:
        """The receiver's record, and the tracker that was stored with it."""
        data, tracker = await self._commands.call("HMGET", keys.state(subject), "record", "tracker")
        return decode_record(data), tracker

    async def archived(self, subject: Subject, time_ms: int) -> bytes | None:
        """The first archived part that ends at or after `time_ms`."""
        key = keys.timeline(subject)
        entries = await self._commands.call("XRANGE", key, time_ms, "+", "COUNT", 1)
        return entries[0][1].get(b"runs") if entries else None

    async def estimates(self, subject: Subject, names: Sequence[str]) -> list[bytes | None]:
        return list(await self._commands.call("HMGET", keys.estimates(subject), *names))

    async def keep_estimates(self, subject: Subject, estimates: Mapping[str, bytes]) -> None:
        key = keys.estimates(subject)
        fields: list[Argument] = []
        for named in estimates.items():
            fields += named
        await asyncio.gather(
            self._commands.call("HSET", key, *fields),
            self._commands.call("PEXPIRE", key, self._keep_ms),
        )
