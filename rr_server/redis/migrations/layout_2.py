"""Converts layout 1, which releases 0.1 and 0.2 wrote.

- The rules and silences that 0.2 hid from 0.1 join the others, and each silence takes its author.
- Two fields of a record get the names that they have in the code.
- A snapshot keeps what must outlast a session, and drops the lock.
- Time that has no timeline, as under 0.1, is estimated and stored in `estimated`.

The rules and silences change in one atomic step, and so does each subject.
"""

import asyncio
import logging
import random
import secrets
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import datetime
from itertools import chain, pairwise
from typing import Any

import msgspec
from msgspec import Struct, field

from rr_server.clock import Calendar, Stretch
from rr_server.fields import to_ms
from rr_server.history.timeline import Condition, Timeline, no_totals
from rr_server.redis.client import Argument, Script, Store
from rr_server.redis.migrations import estimate
from rr_server.redis.migrations.estimate import Fault, Minutes
from rr_server.settings import HistorySettings
from rrvqm.errors import StoreError

logger = logging.getLogger(__name__)

_SUBJECTS_AT_ONCE = 16
"""They share round trips. It bounds the memory, since each may read 10,000 events."""
_PROGRESS_EVERY_S = 5.0
_ATTEMPTS = 5
"""Another server's migration spoils one attempt at most. More means that an old server runs."""
_DAY_MS = 86_400_000
_MICRO = 1_000_000
_DAMAGE = ValueError, msgspec.DecodeError
_RENAMED = {"excused_until_s": "inhibited_until_s", "unsettled_until_s": "source_gap_until_s"}
_POLICY = [
    f"rrvqm:{{_policy}}:{name}"
    for name in (
        "revision",
        "rules",
        "silences",
        "newer_rules",
        "newer_silences",
        "silence_authors",
    )
]

# These scripts delete with PEXPIRE, and write '' in a field, since an ACL may lack UNLINK and HDEL.
# ARGV: the revision that was read, a new one, and each entry's index in KEYS, name and value.
_WRITE_POLICY = Script("""
if (redis.call('GET', KEYS[1]) or '') ~= ARGV[1] then return 0 end
redis.call('SET', KEYS[1], ARGV[2])
for i = 3, #ARGV, 3 do redis.call('HSET', KEYS[tonumber(ARGV[i])], ARGV[i + 1], ARGV[i + 2]) end
for i = 4, 6 do redis.call('PEXPIRE', KEYS[i], 0) end
return 1
""")
# KEYS: the state, `estimates` and `estimated`. ARGV: the three fields as they were read, the same
# as they are to be, how long estimates are kept, and each estimated part's end and runs.
_WRITE_SUBJECT = Script("""
local held = redis.call('HMGET', KEYS[1], 'record', 'snapshot', 'tracker')
for i = 1, 3 do
  if (held[i] or '') ~= ARGV[i] then return 0 end
end
for i = 8, #ARGV, 2 do redis.call('XADD', KEYS[3], ARGV[i] .. '-0', 'runs', ARGV[i + 1]) end
if #ARGV > 7 then
  redis.call('PEXPIRE', KEYS[3], ARGV[7])
  redis.call('HSET', KEYS[1], 'estimated_until', ARGV[#ARGV - 1])
end
for i, name in ipairs({'record', 'snapshot', 'tracker'}) do
  if ARGV[i + 3] ~= ARGV[i] then redis.call('HSET', KEYS[1], name, ARGV[i + 3]) end
end
redis.call('PEXPIRE', KEYS[2], 0)
return 1
""")
# ARGV: the first and last id, then the count from which and the worst VQM below which a minute is
# plain. Returns five numbers for each minute, or for each unbroken run of plain ones.
_READ_MINUTES = Script("""
local least, limit, found, n, next_ms = tonumber(ARGV[3]), tonumber(ARGV[4]), {}, 0, nil
for _, entry in ipairs(redis.call('XRANGE', KEYS[1], ARGV[1], ARGV[2])) do
  local start_ms, values = tonumber(string.sub(entry[1], 1, -3)), entry[2]
  local count, total, worst = tonumber(values[2]), tonumber(values[4]), tonumber(values[6])
  if count and count > 0 and total and worst then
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
end
return found
""")

Period = tuple[int, int]


class _Clock(Struct):
    calendar: list[Stretch]


class _Link(Struct):
    seen_s: float = 0.0


class _Record(Struct):
    link: _Link = field(default_factory=_Link)
    scored_ms: int = 0
    minute: Minutes | None = None


class _Tracker(Struct, array_like=True):
    timeline: Timeline = field(default_factory=Timeline)
    first_archived_ms: int = 0
    batch_ms: int = 0
    seen_ms: int = 0
    """The record's latest time when the tracker was stored. Release 0.1 wrote only the record."""
    untracked: list[Period] | None = None
    """The periods without a timeline. A tracker of layout 2 lacks this field."""


class _Event(Struct):
    type: str
    start: datetime
    end: datetime | None


async def to_layout_2(store: Store, history: HistorySettings) -> None:
    """Raises StoreError."""
    await _until_written("the rules and silences", lambda: _convert_policy(store))
    calendar, kept = Calendar(), await store.queries.call("GET", "rrvqm:{_clock}:kept")
    with suppress(*_DAMAGE):
        calendar.stretches = msgspec.json.decode(kept or b"", type=_Clock).calendar

    async def convert_subject(state_key: bytes) -> None:
        subject = _Subject(store, state_key.decode().removesuffix(":state"), history, calendar)
        await _until_written(state_key.decode(), subject.convert)

    total = await store.queries.call("ZCARD", "rrvqm:{_index}:due")
    done, logged_s = 0, time.monotonic()
    async for page in store.scan("rrvqm:{*}:state"):
        # Servers that start together then share the work, where they would each do all of it.
        random.shuffle(page)
        for at in range(0, len(page), _SUBJECTS_AT_ONCE):
            chunk = page[at : at + _SUBJECTS_AT_ONCE]
            # Each is awaited even if another fails, so that none is left running.
            for error in await asyncio.gather(*map(convert_subject, chunk), return_exceptions=True):
                if error is not None:
                    raise error
            done += len(chunk)
            if time.monotonic() - logged_s >= _PROGRESS_EVERY_S:
                logger.info("converted %d of %d sources and receivers", done, max(total, done))
                logged_s = time.monotonic()
    logger.info("converted the rules, the silences, and %d sources and receivers", done)


async def _until_written(what: str, attempt: Callable[[], Awaitable[bool]]) -> None:
    for _ in range(_ATTEMPTS):
        if await attempt():
            return
    raise StoreError(f"a server of an earlier release keeps changing {what}, and must be stopped")


async def _convert_policy(store: Store) -> bool:
    """Returns False if the rules or silences changed meanwhile. There are at most 1,000 of each."""
    revision = await store.queries.call("GET", _POLICY[0])
    rules, silences, newer_rules, newer_silences, authors = [
        await store.queries.call("HGETALL", key) for key in _POLICY[1:]
    ]
    if not (newer_rules or newer_silences or authors):
        return True
    arguments: list[Argument] = [revision or "", secrets.token_hex(8)]
    # A rule is in both hashes only if release 0.1 wrote it last.
    for name, rule in (newer_rules | rules).items():
        arguments += 2, name, rule
    for name, silence in (silences | newer_silences).items():
        arguments += 3, name, _with_author(silence, authors.get(name, b"{}"))
    return bool(await store.queries.run(_WRITE_POLICY, _POLICY, *arguments))


def _with_author(silence: bytes, author: bytes) -> bytes:
    try:
        own, added = (msgspec.json.decode(data, type=dict) for data in (silence, author))
    except _DAMAGE:
        return silence
    return msgspec.json.encode(own | added)


def _new_record(data: bytes) -> bytes:
    """A damaged record stays as it is, for the server to name and set aside."""
    try:
        old = msgspec.json.decode(data, type=dict)
    except _DAMAGE:
        return data
    new = {_RENAMED.get(name, name): value for name, value in old.items()}
    if isinstance(search := new.get("search"), dict) and search.get("geometry") == "shift_only":
        del new["search"]
    return data if new == old else msgspec.json.encode(new)


def new_snapshot(data: bytes) -> bytes:
    """An old snapshot is the byte 1 and MessagePack. A damaged one is dropped."""
    if not data.startswith(b"\x01"):
        return data
    try:
        old: dict[str, Any] = msgspec.msgpack.decode(data[1:], type=dict)
        events = old["incidents"]
        durable = {
            "run": old["run"],
            "event_log": {"open": events["under_way"], "unreported": events["news"]},
            "made_s": old["input"]["made_s"],
            "has_had_sound": old.get("sound", {}).get("has_had_sound", False),
            "delay_s": old.get("belief", {}).get("delay_s"),
            "latest_score_s": old.get("scored_s", 0.0),
        }
    except (*_DAMAGE, LookupError, TypeError, AttributeError):
        return b""
    return msgspec.msgpack.encode({"durable": durable})


class _Subject:
    """One source or receiver, whose keys begin with `prefix`."""

    def __init__(
        self, store: Store, prefix: str, history: HistorySettings, calendar: Calendar
    ) -> None:
        self._commands, self._prefix, self._calendar = store.queries, prefix, calendar
        self._keep_ms = round(history.minutes_days * _DAY_MS)
        now_ms = to_ms(store.clock.unix_s())
        self._oldest_ms = now_ms - self._keep_ms
        self._oldest_event_ms = now_ms - round(history.events_days * _DAY_MS)

    async def convert(self) -> bool:
        """Returns False if its state changed meanwhile."""
        names = [f"{self._prefix}:{name}" for name in ("state", "estimates", "estimated")]
        *found, estimated_until = await self._commands.call(
            "HMGET", names[0], "record", "snapshot", "tracker", "estimated_until"
        )
        record, snapshot, tracker = old = [data or b"" for data in found]
        parts: list[Timeline] = []
        is_receiver = "/" in self._prefix
        if is_receiver and (record or tracker) and not estimated_until:
            tracker, parts = await self._new_timeline(record, tracker)
        new = [_new_record(record), new_snapshot(snapshot), tracker]
        if new == old:
            return True
        stream: list[Argument] = []
        for part in parts:
            stream += part.end_ms, msgspec.msgpack.encode(part)
        arguments = *old, *new, self._keep_ms, *stream
        return bool(await self._commands.run(_WRITE_SUBJECT, names, *arguments))

    async def _new_timeline(self, record_data: bytes, data: bytes) -> tuple[bytes, list[Timeline]]:
        """Returns a receiver's tracker, and the estimates of the time that it has not tracked."""
        record, tracker = _Record(), _Tracker(untracked=[])
        with suppress(*_DAMAGE):
            record = msgspec.json.decode(record_data, type=_Record)
        with suppress(*_DAMAGE):
            tracker = msgspec.msgpack.decode(data, type=_Tracker)
        if tracker.untracked is None:
            return data, []
        seen_ms = self._calendar.unix_ms(max(record.link.seen_s, record.scored_ms / 1000))
        if seen_ms > tracker.seen_ms:
            tracker.untracked.append((tracker.seen_ms, seen_ms))
            # An event that is still open must not count that time again.
            tracker.timeline.mark(Condition.UNKNOWN, tracker.seen_ms, seen_ms)
            tracker.batch_ms = seen_ms
        parts = await self._estimate(tracker.untracked, record.minute) if tracker.untracked else []
        new = tracker.timeline, tracker.first_archived_ms, tracker.batch_ms
        return msgspec.msgpack.encode(new), parts

    async def _estimate(self, periods: list[Period], latest: Minutes | None) -> list[Timeline]:
        """Returns a part for each day. `latest` is the minute that is still in the record."""
        faults = await self._faults(periods[-1][1])
        first = await self._commands.call("XRANGE", f"{self._prefix}:minutes", "-", "+", "COUNT", 1)
        starts_ms = chain(
            (start_ms for _, start_ms, _ in faults),
            (int(entry_id.partition(b"-")[0]) for entry_id, _ in first),
            [latest.start_s * 1000] if latest else [],
        )
        # A period can reach back to 1970, so it is cut to the history that there is.
        floor_ms = max(min(starts_ms, default=periods[-1][1]), self._oldest_ms)
        floor_ms -= floor_ms % _DAY_MS
        parts, totals = [], no_totals()
        for start_ms, end_ms in periods:
            for from_ms, until_ms in _days(max(start_ms, floor_ms), end_ms):
                minutes = await self._minutes(from_ms, until_ms, latest)
                overlapping = (one for one in faults if one[1] < until_ms and one[2] > from_ms)
                part = estimate.estimate(minutes, overlapping, from_ms, until_ms)
                part.before, floor_ms = totals, until_ms
                totals = part.totals_at(until_ms)
                parts.append(part.take_until(until_ms))
        return parts

    async def _minutes(self, from_ms: int, until_ms: int, latest: Minutes | None) -> list[Minutes]:
        """Most minutes are full and good throughout, and Redis sums each run of those into one."""
        span = from_ms // 60_000 * 60_000, until_ms - 1
        plain = estimate.FULL_MINUTE_SCORES, round(estimate.GOOD_BELOW_VQM * _MICRO)
        found = await self._commands.run(_READ_MINUTES, [f"{self._prefix}:minutes"], *span, *plain)
        minutes = [
            Minutes(start_ms // 1000, count, total / _MICRO, worst / _MICRO, length)
            for start_ms, length, count, total, worst in zip(*[iter(found)] * 5, strict=True)
        ]
        read_until_s = minutes[-1].start_s + 60 * minutes[-1].length if minutes else 0
        if latest is not None and latest.count and latest.start_s >= read_until_s:
            minutes.append(latest)
        return minutes

    async def _faults(self, until_ms: int) -> list[Fault]:
        """An open event lasts until `until_ms`, which is never after the agent was last seen."""
        faults = []
        for partition in "open", "short", "long":
            key = f"{self._prefix}:events:{partition}"
            for member in await self._commands.call("ZRANGE", key, 0, -1):
                try:
                    event = msgspec.json.decode(member.split(b"|", 3)[-1], type=_Event)
                except _DAMAGE:
                    continue
                end_ms = until_ms if event.end is None else to_ms(event.end.timestamp())
                is_kept = event.end is None or end_ms >= self._oldest_event_ms
                if is_kept and (condition := estimate.OF_EVENT.get(event.type)):
                    faults.append((condition, to_ms(event.start.timestamp()), end_ms))
        return faults


def _days(from_ms: int, until_ms: int) -> list[Period]:
    """Cuts a period at each midnight of UTC."""
    midnights = range(from_ms // _DAY_MS * _DAY_MS + _DAY_MS, until_ms, _DAY_MS)
    return list(pairwise([from_ms, *midnights, until_ms])) if from_ms < until_ms else []
