"""The lists of channels and receivers, and the time at which each is next due for the sweeper.

The lists are sorted sets in name order. `0` is the character after `/`, so one channel's receivers
are the range from `channel/` to `channel0`.
"""

from collections.abc import Mapping
from typing import Any

from rr_server.settings import Limits
from rr_server.store import keys
from rr_server.store.client import LUA_NOW, Argument, Script, Store
from rr_server.store.errors import REDIS_FAILURES, describe
from rr_server.store.journal import Journals
from rr_server.store.records import RECORD_TIMEOUT_S
from rr_server.subject import Subject
from rrvqm.errors import RrvqmError, StoreError

_KEYS = [keys.CHANNELS, keys.RECEIVERS, keys.DUE]
_LEASE_MS = 10_000
"""A subject handed to one sweeper is hidden from the others for this long. If that server dies, the
subject then becomes due again."""
_REBUILD_LEASE_S = 600
"""The time allowed for scanning all keys. After it, another server starts the rebuild again."""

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
        return await self._names(keys.CHANNELS, f"({after}" if after else "-", "+", limit)

    async def has_channel(self, channel: str) -> bool:
        return await self._store.queries.call("ZSCORE", keys.CHANNELS, channel) is not None

    async def receivers(self, channel: str | None, after: str | None, limit: int) -> list[Subject]:
        """Lists one channel's receivers in name order, or every channel's if `channel` is None.

        The list starts after `after`: a receiver's name, or `channel/receiver` when listing all.
        """
        low, high = f"({after or ''}", "+"
        if channel is not None:
            low, high = f"({channel}/{after or ''}", f"({channel}0"
        return [Subject.parse(name) for name in await self._names(keys.RECEIVERS, low, high, limit)]

    async def count_receivers(self, channel: str) -> int:
        bounds = (f"[{channel}/", f"({channel}0")
        return int(await self._store.queries.call("ZLEXCOUNT", keys.RECEIVERS, *bounds))

    async def rebuild_if_lost(self, journals: Journals) -> None:
        """Rebuilds the index and the shared journals from the subjects' keys, if they are lost."""
        commands = self._store.queries
        if not await commands.call(
            "SET", keys.INDEX_BUILT, "building", "NX", "EX", _REBUILD_LEASE_S
        ):
            return
        redis: Any = self._store.redis
        try:
            async for key in redis.scan_iter(match=keys.STATE_PATTERN, count=1000):
                subject = keys.subject_of(key)
                await self.register(subject)
                await journals.mirror(subject)
        except REDIS_FAILURES as error:
            raise StoreError(describe(error)) from None
        await commands.call("SET", keys.INDEX_BUILT, "built")

    async def _names(self, key: str, low: str, high: str, limit: int) -> list[str]:
        found = await self._store.queries.call("ZRANGE", key, low, high, "BYLEX", "LIMIT", 0, limit)
        return [name.decode() for name in found]
