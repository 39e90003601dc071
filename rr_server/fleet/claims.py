"""Claims a subject's keys for one writer, and writes them atomically.

A claim stores a random fencing token, the fence, in the subject's state. Every write checks it, so
a writer that has been replaced, even on another server, can change nothing.
"""

import secrets
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from rr_server.fleet.records import (
    RECORD_TIMEOUT_S,
    Bucket,
    OutboxEntry,
    Record,
    decode_outbox,
    decode_record,
)
from rr_server.redis import keys
from rr_server.redis.client import LUA_NOW, Argument, Script, Store
from rr_server.settings import Settings
from rr_server.subject import Subject
from rrvqm.errors import RrvqmError

MICRO = 1_000_000
"""Per-minute summaries store VQM in millionths, because Redis stores integers compactly."""
_PRECEDENCE_MS = 60_000
"""When two receivers use one name, the one that started later wins. It keeps the other out until
it has been silent for this long, so that a brief reconnection does not hand the name back."""
_ANY_SILENCE_MS = -(10**15)
"""Every writer has been silent for this long."""

_RETURN_STORED = """
return redis.call('HMGET', KEYS[1], 'record', 'snapshot', 'pins', 'outbox', 'tracker')
"""
# ARGV: the new fence, the run, the run's age in ms, how long it takes precedence, and perhaps the
# only run that it may replace.
_CLAIM = Script(
    LUA_NOW
    + """
local run, started = ARGV[2], now - ARGV[3]
local held = redis.call('HMGET', KEYS[1], 'run', 'started', 'precedence')
if held[1] == run then
  started = held[2]
elseif ARGV[5] then
  if held[1] and held[1] ~= ARGV[5] then return false end
elseif held[1] and tonumber(held[2]) > started and tonumber(held[3]) > now then
  return false
end
redis.call('HSET', KEYS[1], 'fence', ARGV[1], 'run', run, 'started', started,
  'renewed', now, 'precedence', now + ARGV[4])
"""
    + _RETURN_STORED
)
# ARGV: the new fence, and for how many ms the present writer must have been silent.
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
# KEYS: the state, scores, and if there is any for them, the minutes and timeline. ARGV: the fence,
# four settings, the counts of field, score and timeline arguments, then those three in pairs, and
# the minutes in sixes.
_COMMIT = Script(
    LUA_NOW
    + """
local held = redis.call('HMGET', KEYS[1], 'fence', 'run', 'pins')
if held[1] ~= ARGV[1] then return {0, held[2]} end
local precedence, topic, scores_ms, minutes_ms = ARGV[2], ARGV[3], ARGV[4], ARGV[5]
local scores_at = 9 + ARGV[6]
local timeline_at = scores_at + ARGV[7]
local minutes_at = timeline_at + ARGV[8]
redis.call('HSET', KEYS[1], 'renewed', now, unpack(ARGV, 9, scores_at - 1))
if precedence ~= '' then redis.call('HSET', KEYS[1], 'precedence', now + precedence) end

-- If the entry exists, this commit is a retry of one whose reply was lost. It is not added twice.
local function append(key, keep_ms, id, ...)
  local oldest = string.format('%d', math.max(0, id - keep_ms))
  local added = redis.pcall('XADD', key, 'MINID', '~', oldest, id .. '-0', ...)
  redis.call('PEXPIRE', key, keep_ms)
  return type(added) == 'string'
end
if timeline_at > scores_at then redis.call('HSET', KEYS[1], 'score', ARGV[timeline_at - 1]) end
for i = scores_at, timeline_at - 1, 2 do
  if append(KEYS[2], scores_ms, ARGV[i], 'score', ARGV[i + 1]) and topic ~= '' then
    redis.call('PUBLISH', topic, ARGV[i + 1])
  end
end
for i = timeline_at, minutes_at - 1, 2 do
  append(KEYS[4], minutes_ms, ARGV[i], 'runs', ARGV[i + 1])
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
    """The write was refused, because another connection or the sweeper has claimed the subject."""

    def __init__(self, run: bytes | None) -> None:
        super().__init__("another connection has taken over")
        self.run = run.decode() if run else None
        """The agent run that now has the subject, or None if the subject was deleted."""


class Writer(StrEnum):
    """Who is committing.

    The value is how many milliseconds the run keeps precedence over older runs from now on. The
    sweeper's is empty, which leaves that unchanged.
    """

    AGENT = str(_PRECEDENCE_MS)
    STOPPED_AGENT = "0"
    SWEEPER = ""


@dataclass
class Claim:
    """A writer's fence for a subject, and what was stored for it when it was claimed."""

    subject: Subject
    fence: str
    record: Record | None
    snapshot: bytes | None
    pins: bytes | None
    outbox: list[OutboxEntry]
    tracker: bytes | None


class Holder(NamedTuple):
    """The run that claimed a subject last. The record is another run's until it has committed."""

    run: str
    claimed_s: float
    record: Record | None


@dataclass
class Writes:
    """What one commit stores: fields of the state hash, and new entries of the streams."""

    fields: dict[str, bytes | str] = field(default_factory=dict)
    scores: list[tuple[int, bytes]] = field(default_factory=list)
    """The last of these also becomes the field `score`."""
    minutes: list[Bucket] = field(default_factory=list)
    timeline: list[tuple[int, bytes]] = field(default_factory=list)


class Subjects:
    """Claims, writes and erases subjects. Every method raises StoreError."""

    def __init__(self, store: Store, settings: Settings) -> None:
        self._store = store
        self._history_arguments = (
            keys.topic("scores") if settings.server.publish_scores else "",
            round(settings.history.scores_s * 1000),
            round(settings.history.minutes_days * 86_400_000),
        )

    async def claim(self, subject: Subject, run: str, run_age_s: float) -> Claim | None:
        """Claims the subject for an agent. Returns None if a run that started later has it."""
        return await self._claim(subject, run, round(run_age_s * 1000), _PRECEDENCE_MS)

    async def take_over(self, subject: Subject, run: str, holder: Holder | None) -> Claim | None:
        """Claims the subject from its holder. Returns None if another run has done so first."""
        return await self._claim(subject, run, 0, _PRECEDENCE_MS, holder.run if holder else "")

    async def holder(self, subject: Subject) -> Holder | None:
        fields = "run", "started", "record"
        run, started_ms, data = await self._store.live.call("HMGET", keys.state(subject), *fields)
        if not run:
            return None
        return Holder(run.decode(), float(started_ms) / 1000, decode_record(data, subject))

    async def _claim(self, subject: Subject, *arguments: Argument) -> Claim | None:
        fence = secrets.token_hex(8)
        held = await self._store.live.run(_CLAIM, [keys.state(subject)], fence, *arguments)
        return None if held is None else _claim_from(subject, fence, held)

    async def claim_idle(self, subject: Subject, *, force: bool = False) -> Claim | None:
        """Claims a subject that has no active writer.

        Returns None if it has one, unless `force`.
        """
        fence = secrets.token_hex(8)
        idle_ms = _ANY_SILENCE_MS if force else round(RECORD_TIMEOUT_S * 1000)
        held = await self._store.live.run(_CLAIM_IDLE, [keys.state(subject)], fence, idle_ms)
        return None if held is None else _claim_from(subject, fence, held or [None] * 5)

    async def commit(self, claim: Claim, writes: Writes, writer: Writer) -> None:
        """Stores the writes atomically, and refreshes `claim.pins`.

        Raises Fenced, having written nothing, if the claim has been lost.
        """
        subject = claim.subject
        arguments: list[Argument] = [claim.fence, writer.value, *self._history_arguments]
        arguments += (2 * len(writes.fields), 2 * len(writes.scores), 2 * len(writes.timeline))
        for named in writes.fields.items():
            arguments += named
        for timed in writes.scores + writes.timeline:
            arguments += timed
        for minute in writes.minutes:
            arguments += (minute.start_s * 1000, minute.count)
            arguments += (round(minute.total * MICRO), round(minute.worst * MICRO))
            arguments += (minute.expected_count, round(minute.expected_total * MICRO))
        names = [keys.state(subject), keys.scores(subject)]
        if writes.minutes or writes.timeline:
            names += (keys.minutes(subject), keys.timeline(subject))
        is_held, answer = await self._store.live.run(_COMMIT, names, *arguments)
        if not is_held:
            raise Fenced(answer)
        claim.pins = answer or None

    async def erase(self, claim: Claim) -> None:
        """Deletes all of the subject's keys, unless the claim has been lost."""
        await self._store.live.run(_ERASE, keys.erased_with(claim.subject), claim.fence)

    async def set_pins(self, subject: Subject, pins: bytes) -> bool:
        """Stores the pins, or removes them if empty. Returns False if there is no such subject."""
        return bool(await self._store.queries.run(_SET_PINS, [keys.state(subject)], pins))


def _claim_from(subject: Subject, fence: str, held: list[bytes | None]) -> Claim:
    record, snapshot, pins, outbox, tracker = held
    entries = decode_outbox(outbox, subject)
    return Claim(
        subject,
        fence,
        decode_record(record, subject),
        snapshot or None,
        pins or None,
        entries,
        tracker,
    )
