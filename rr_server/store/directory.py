"""Reads sources and receivers from their records, in the form that the API returns."""

from rr_server.fleet.index import Fleet
from rr_server.fleet.records import (
    Record,
    decode_record,
)
from rr_server.redis import keys
from rr_server.redis.client import Store
from rr_server.subject import Subject


class Directory:
    """Reads the current state of channels and agents. Every method raises StoreError."""

    def __init__(self, store: Store, fleet: Fleet) -> None:
        self._commands = store.queries
        self._clock, self._calendar = store.clock, store.clock.calendar
        self._fleet = fleet

    async def record(self, subject: Subject) -> Record | None:
        data = await self._commands.call("HGET", keys.state(subject), "record")
        return decode_record(data, subject)

    async def exists(self, subject: Subject) -> bool:
        return bool(await self._commands.call("HEXISTS", keys.state(subject), "record"))
