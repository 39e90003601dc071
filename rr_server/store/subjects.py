"""A subject's own keys: taking them over, and writing them atomically behind a fence."""

import secrets
from dataclasses import dataclass, field
from enum import StrEnum

from rr_server.settings import Settings
from rr_server.store import journal, keys
from rr_server.store.client import LUA_NOW, Argument, Script, Store
from rr_server.store.records import (
    RECORD_TIMEOUT_S,
    Bucket,
    OutboxEntry,
    Record,
    decode_outbox,
    decode_record,
)
from rr_server.subject import Subject
from rrvqm.errors import RrvqmError

MICRO = 1_000_000
"""Minutes hold VQM in millionths, as Redis packs integers tightly."""
_PRECEDENCE_MS = 60_000
"""How long after it was last heard a run keeps an older one out."""

_RETURN_STORED = "return redis.call('HMGET', KEYS[1], 'record', 'snapshot', 'pins', 'outbox')"
_CLAIM = Script(
    LUA_NOW
    + """
local run, started = ARGV[2], now - ARGV[3]
local held = redis.call('HMGET', KEYS[1], 'run', 'started', 'precedence')
if held[1] == run then
  started = held[2]
elseif held[1] and tonumber(held[2]) > started and tonumber(held[3]) > now then
  return false
end
redis.call('HSET', KEYS[1], 'fence', ARGV[1], 'run', run, 'started', started,
  'renewed', now, 'precedence', now + ARGV[4])
"""
    + _RETURN_STORED
)
_CLAIM_IDLE = Script(
    LUA_NOW
    + """
local held = redis.call('HMGET', KEYS[1], 'fence', 'renewed')
if not held[1] then return {} end
if held[1] ~= '' and now - held[2] < tonumber(ARGV[2]) then return false end
redis.call('HSET', KEYS[1], 'fence', ARGV[1], 'renewed', now)
"""
    + _RETURN_STORED
)
_COMMIT = Script(
    LUA_NOW
    + """
local held = redis.call('HMGET', KEYS[1], 'fence', 'run', 'pins')
if held[1] ~= ARGV[1] then return {0, held[2]} end
local precedence, topic, scores_ms, minutes_ms = ARGV[2], ARGV[3], ARGV[4], ARGV[5]
local scores_at = 8 + ARGV[6]
local minutes_at = scores_at + ARGV[7]
redis.call('HSET', KEYS[1], 'renewed', now, unpack(ARGV, 8, scores_at - 1))
if precedence ~= '' then redis.call('HSET', KEYS[1], 'precedence', now + precedence) end

-- An entry that is there already comes from a commit whose answer was lost.
local function append(key, keep_ms, id, ...)
  local oldest = string.format('%d', math.max(0, id - keep_ms))
  local added = redis.pcall('XADD', key, 'MINID', '~', oldest, id .. '-0', ...)
  redis.call('PEXPIRE', key, keep_ms)
  return type(added) == 'string'
end
for i = scores_at, minutes_at - 1, 2 do
  if append(KEYS[2], scores_ms, ARGV[i], 'score', ARGV[i + 1]) and topic ~= '' then
    redis.call('PUBLISH', topic, ARGV[i + 1])
  end
end
for i = minutes_at, #ARGV, 6 do
  append(KEYS[3], minutes_ms, ARGV[i], 'count', ARGV[i + 1], 'total', ARGV[i + 2],
    'worst', ARGV[i + 3], 'expected_count', ARGV[i + 4], 'expected_total', ARGV[i + 5])
end
return {1, held[3]}
"""
)
_ERASE = Script("""
if redis.call('HGET', KEYS[1], 'fence') == ARGV[1] then redis.call('UNLINK', unpack(KEYS)) end
""")
_SET_PINS = Script("""
if redis.call('HEXISTS', KEYS[1], 'record') == 0 then return 0 end
redis.call('HSET', KEYS[1], 'pins', ARGV[1])
return 1
""")


class Fenced(RrvqmError):
    """Another connection, or a sweeper, holds the subject now."""

    def __init__(self, run: bytes | None) -> None:
        super().__init__("another connection has taken over")
        self.run = run.decode() if run else None
        """The run that holds it; None if the subject was deleted."""


class Writer(StrEnum):
    """Who commits, which decides how long the run keeps older ones out."""

    AGENT = str(_PRECEDENCE_MS)
    STOPPED_AGENT = "0"
    SWEEPER = ""


@dataclass
class Claim:
    """The right to write a subject, and what was stored when it was taken."""

    subject: Subject
    fence: str
    record: Record | None
    snapshot: bytes | None
    pins: bytes | None
    outbox: list[OutboxEntry]


@dataclass
class Writes:
    """What one commit adds."""

    fields: dict[str, bytes | str] = field(default_factory=dict)
    scores: list[tuple[int, bytes]] = field(default_factory=list)
    minutes: list[Bucket] = field(default_factory=list)


class Subjects:
    """Every method raises StoreError."""

    def __init__(self, store: Store, settings: Settings) -> None:
        self._store = store
        self._history_arguments = (
            keys.topic("scores") if settings.server.publish_scores else "",
            round(settings.history.scores_s * 1000),
            round(settings.history.minutes_days * 86_400_000),
        )

    async def claim(self, subject: Subject, run: str, run_age_s: float) -> Claim | None:
        """Takes the subject for an agent's connection. None if a younger run has it."""
        fence = secrets.token_hex(8)
        arguments = (fence, run, round(run_age_s * 1000), _PRECEDENCE_MS)
        held = await self._store.live.run(_CLAIM, [keys.state(subject)], *arguments)
        return None if held is None else _claim_from(subject, fence, held)

    async def claim_idle(self, subject: Subject, *, force: bool = False) -> Claim | None:
        """Takes a subject that nobody is writing. None if somebody is."""
        fence = secrets.token_hex(8)
        idle_ms = -1 if force else round(RECORD_TIMEOUT_S * 1000)
        held = await self._store.live.run(_CLAIM_IDLE, [keys.state(subject)], fence, idle_ms)
        return None if held is None else _claim_from(subject, fence, held or [None] * 4)

    async def commit(self, claim: Claim, writes: Writes, writer: Writer) -> None:
        """Also refreshes `claim.pins`. Raises Fenced, having written nothing."""
        subject = claim.subject
        arguments: list[Argument] = [claim.fence, writer.value, *self._history_arguments]
        arguments += (2 * len(writes.fields), 2 * len(writes.scores))
        for named in writes.fields.items():
            arguments += named
        for timed in writes.scores:
            arguments += timed
        for minute in writes.minutes:
            arguments += (minute.start_s * 1000, minute.count)
            arguments += (round(minute.total * MICRO), round(minute.worst * MICRO))
            arguments += (minute.expected_count, round(minute.expected_total * MICRO))
        names = [keys.state(subject), keys.scores(subject), keys.minutes(subject)]
        is_held, answer = await self._store.live.run(_COMMIT, names, *arguments)
        if not is_held:
            raise Fenced(answer)
        claim.pins = answer or None

    async def erase(self, claim: Claim) -> None:
        subject = claim.subject
        names = [keys.state(subject), keys.scores(subject), keys.minutes(subject)]
        for kind in journal.KINDS:
            names += journal.partition_keys(keys.prefix(subject), kind)
        await self._store.live.run(_ERASE, names, claim.fence)

    async def set_pins(self, subject: Subject, pins: bytes) -> bool:
        """Empty pins remove them. False if there is no such subject."""
        return bool(await self._store.queries.run(_SET_PINS, [keys.state(subject)], pins))


def _claim_from(subject: Subject, fence: str, held: list[bytes | None]) -> Claim:
    record, snapshot, pins, outbox = held
    entries = decode_outbox(outbox)
    return Claim(subject, fence, decode_record(record), snapshot or None, pins or None, entries)
