"""Lists the channels and receivers, reads their records in bulk, and schedules their sweeps.

The lists are sorted sets in name order. `0` is the character after `/`, so one channel's receivers
are the range from `channel/` to `channel0`.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from typing import NamedTuple

from rr_server.fleet.records import (
    RECORD_TIMEOUT_S,
    Record,
    StoredAgent,
    checked_score,
    decode_record,
)
from rr_server.labels import LabelFilter
from rr_server.redis import keys
from rr_server.redis.client import LUA_NOW, Argument, Script, Store
from rr_server.settings import Limits
from rr_server.subject import Subject
from rrvqm.errors import RrvqmError

MAX_EXAMINED = 10_000
"""The most receivers, and the most sources, that one call reads. This bounds a request's cost."""
AGENTS_PER_READ = 200
"""The event loop gets a turn after this many agents, so that a long list does not delay scoring."""
_NAMES_PER_READ = 600
"""How many names are read from the index at a time, which bounds one reply."""
_LEASE_MS = 10_000
"""A subject handed to one sweeper is hidden from the others for this long. If that server dies, the
subject then becomes due again."""
_REBUILD_LEASE_S = 600
"""The time allowed for scanning all keys. After it, another server starts the rebuild again."""

_CHANNELS = f"{keys.INDEX}:channels"
_RECEIVERS = f"{keys.INDEX}:receivers"
_BUILT = f"{keys.INDEX}:built"
_KEYS = [_CHANNELS, _RECEIVERS, keys.DUE]

_REGISTER = Script(
    LUA_NOW
    + """
local channel, subject, max_channels, max_receivers, due_ms = unpack(ARGV)
local function is_full(key, member, limit)
  return not redis.call('ZSCORE', key, member) and redis.call('ZCARD', key) >= tonumber(limit)
end
if is_full(KEYS[1], channel, max_channels) then return 'channels' end
if subject ~= channel and is_full(KEYS[2], subject, max_receivers) then return 'receivers' end
redis.call('ZADD', KEYS[1], 0, channel)
if subject ~= channel then redis.call('ZADD', KEYS[2], 0, subject) end
redis.call('ZADD', KEYS[3], now + due_ms, subject)
"""
)
_UNREGISTER = Script("""
local channel, subject = ARGV[1], ARGV[2]
redis.call('ZREM', KEYS[2], subject)
redis.call('ZREM', KEYS[3], subject)
local receivers = redis.call('ZLEXCOUNT', KEYS[2], '[' .. channel .. '/', '(' .. channel .. '0')
if receivers == 0 and not redis.call('ZSCORE', KEYS[3], channel) then
  redis.call('ZREM', KEYS[1], channel)
end
""")
_LEASE = Script(
    LUA_NOW
    + """
local due = redis.call('ZRANGE', KEYS[1], 0, now, 'BYSCORE', 'LIMIT', 0, ARGV[1])
for _, subject in ipairs(due) do redis.call('ZADD', KEYS[1], now + ARGV[2], subject) end
return {now + ARGV[2], due}
"""
)
# ARGV: the lease if there is one, then each subject and in how many ms it is due.
_RESCHEDULE = Script(
    LUA_NOW
    + """
for at = 2, #ARGV, 2 do
  local due = redis.call('ZSCORE', KEYS[1], ARGV[at])
  if due and (ARGV[1] == '' or tonumber(due) == tonumber(ARGV[1])) then
    redis.call('ZADD', KEYS[1], now + ARGV[at + 1], ARGV[at])
  end
end
"""
)


class LimitReached(RrvqmError):
    """A limit on the number of channels, receivers, rules or silences has been reached."""


class Index:
    """Lists the subjects, and schedules their sweeps. Every method raises StoreError."""

    def __init__(self, store: Store, limits: Limits) -> None:
        self._store = store
        self._limits = limits

    async def register(self, subject: Subject) -> None:
        """Adds the subject and its channel. Idempotent. Raises LimitReached."""
        limits = self._limits
        arguments = (subject.channel, str(subject), limits.channels, limits.receivers)
        full = await self._store.live.run(
            _REGISTER, _KEYS, *arguments, round(RECORD_TIMEOUT_S * 1000)
        )
        if full:
            name = full.decode()
            raise LimitReached(
                f"the server's limit of {getattr(limits, name)} {name} is reached; "
                f"delete some, or raise {name} in [limits]"
            )

    async def unregister(self, subject: Subject) -> None:
        """Removes the subject, and its channel too if this was the channel's last agent."""
        await self._store.live.run(_UNREGISTER, _KEYS, subject.channel, str(subject))

    async def lease_due(self, limit: int) -> tuple[int, list[Subject]]:
        """Returns a lease and up to `limit` subjects that are due for a sweep.

        The subjects are hidden from other sweepers until the lease ends. `reschedule_all` takes it.
        """
        lease, due = await self._store.live.run(_LEASE, [keys.DUE], limit, _LEASE_MS)
        return lease, [Subject.parse(member.decode()) for member in due]

    async def reschedule(self, subject: Subject, in_s: float) -> None:
        """Makes the subject due in `in_s` seconds."""
        await self.reschedule_all({subject: in_s})

    async def reschedule_all(
        self, waits_s: Mapping[Subject, float], lease: int | None = None
    ) -> None:
        """With a `lease`, it skips any subject that someone else has rescheduled meanwhile."""
        arguments: list[Argument] = [lease or ""]
        for subject, in_s in waits_s.items():
            arguments += str(subject), round(in_s * 1000)
        await self._store.live.run(_RESCHEDULE, [keys.DUE], *arguments)

    async def channels(self, after: str | None, limit: int) -> list[str]:
        return await self._names(_CHANNELS, f"({after}" if after else "-", "+", limit)

    async def has_channel(self, channel: str) -> bool:
        return await self._store.queries.call("ZSCORE", _CHANNELS, channel) is not None

    async def receivers(self, channel: str | None, after: str | None, limit: int) -> list[Subject]:
        """Lists one channel's receivers in name order, or every channel's if `channel` is None.

        The list starts after `after`: a receiver's name, or `channel/receiver` when listing all.
        """
        low, high = f"({after or ''}", "+"
        if channel is not None:
            low, high = f"({channel}/{after or ''}", f"({channel}0"
        return [Subject.parse(name) for name in await self._names(_RECEIVERS, low, high, limit)]

    async def count_receivers(self, channel: str) -> int:
        bounds = (f"[{channel}/", f"({channel}0")
        return int(await self._store.queries.call("ZLEXCOUNT", _RECEIVERS, *bounds))

    async def rebuild_if_lost(self, mirror: Callable[[Subject], Awaitable[None]]) -> None:
        """Rebuilds a lost index from the subjects' keys, and calls `mirror` for their journals."""
        commands = self._store.queries
        if not await commands.call("SET", _BUILT, "building", "NX", "EX", _REBUILD_LEASE_S):
            return
        async for page in self._store.scan(keys.state(Subject("*"))):
            for subject in map(keys.subject_of, page):
                await self.register(subject)
                await mirror(subject)
        await commands.call("SET", _BUILT, "built")

    async def _names(self, key: str, low: str, high: str, limit: int) -> list[str]:
        found = await self._store.queries.call("ZRANGE", key, low, high, "BYLEX", "LIMIT", 0, limit)
        return [name.decode() for name in found]


class Agents(NamedTuple):
    items: list[StoredAgent]
    is_complete: bool
    """False if there are more than `MAX_EXAMINED`."""


class Fleet:
    """Reads the records of many agents. Every method raises StoreError."""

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

    async def record(self, subject: Subject) -> Record | None:
        data = await self._commands.call("HGET", keys.state(subject), "record")
        return decode_record(data, subject)

    async def exists(self, subject: Subject) -> bool:
        return bool(await self._commands.call("HEXISTS", keys.state(subject), "record"))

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
