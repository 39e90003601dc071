"""Reads the receivers' stored timelines, and keeps the estimates made from older history."""

import asyncio
from collections.abc import Mapping, Sequence

from rr_server.store import keys
from rr_server.store.client import Argument, Script, Store
from rr_server.store.records import Bucket, Record, decode_record
from rr_server.store.subjects import MICRO
from rr_server.subject import Subject

# ARGV: the first and last id, then the count from which and the worst VQM below which a minute is
# plain. Returns five numbers for each minute, or for each unbroken run of plain ones.
_MINUTES = Script("""
local least, limit, found, n, next_ms = tonumber(ARGV[3]), tonumber(ARGV[4]), {}, 0, nil
for _, entry in ipairs(redis.call('XRANGE', KEYS[1], ARGV[1], ARGV[2])) do
  local start_ms, values = tonumber(string.sub(entry[1], 1, -3)), entry[2]
  local count, total, worst = tonumber(values[2]), tonumber(values[4]), tonumber(values[6])
  local is_plain = count >= least and worst < limit
  if is_plain and start_ms == next_ms then
    found[n - 3], found[n - 2] = found[n - 3] + 1, found[n - 2] + count
    found[n - 1], found[n] = found[n - 1] + total, math.max(found[n], worst)
  else
    n = n + 5
    found[n - 4], found[n - 3] = start_ms, 1
    found[n - 2], found[n - 1], found[n] = count, total, worst
  end
  next_ms = is_plain and start_ms + 60000
end
return found
""")


class Timelines:
    """`Subjects.commit` writes what this reads. Every method raises StoreError."""

    def __init__(self, store: Store, keep_s: float) -> None:
        self._commands = store.queries
        self._keep_ms = round(keep_s * 1000)

    async def current(self, subject: Subject) -> tuple[Record | None, bytes | None]:
        """The receiver's record, and the tracker that was stored with it."""
        data, tracker = await self._commands.call("HMGET", keys.state(subject), "record", "tracker")
        return decode_record(data, subject), tracker

    async def archived(self, subject: Subject, time_ms: int) -> bytes | None:
        """The first archived part that ends at or after `time_ms`."""
        key = keys.timeline(subject)
        entries = await self._commands.call("XRANGE", key, time_ms, "+", "COUNT", 1)
        return entries[0][1].get(b"runs") if entries else None

    async def minutes(
        self, subject: Subject, from_ms: int, until_ms: int, full_count: int, good_below: float
    ) -> list[tuple[Bucket, int]]:
        """The finished minutes that overlap a period of up to a day, each with its length.

        Most minutes are full and good throughout. Redis sums each run of those into one summary,
        whose length is more than 1.
        """
        arguments = from_ms // 60_000 * 60_000, until_ms - 1, full_count, round(good_below * MICRO)
        found = await self._commands.run(_MINUTES, [keys.minutes(subject)], *arguments)
        return [
            (Bucket(start_ms // 1000, count, total / MICRO, worst / MICRO), length)
            for start_ms, length, count, total, worst in zip(*[iter(found)] * 5, strict=True)
        ]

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
