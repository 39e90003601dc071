"""The journals of events and of alerts, in order of start time.

Each subject has its own journals, and a shared pair holds a copy of everyone's entries.

A journal has three partitions, each a sorted set ordered by the text of its members: entries that
are still `open`, ended ones that were `short`, and ended ones that were `long`. A query for a
period can then skip the short entries that started well before it. A member is
`start|subject|name|JSON`, and its first three parts identify it. An entry is kept for the set time
after its end.
"""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Sequence
from typing import Any, NamedTuple, get_args

import msgspec

from rr_server.alerting.rules import SEVERITIES
from rr_server.fields import rfc3339, to_ms
from rr_server.fleet.records import OutboxEntry
from rr_server.redis import keys
from rr_server.redis.client import Script, Store
from rr_server.redis.unreadable import readable
from rr_server.subject import Subject
from rrvqm.documents import Alert, Event, Reason

MAX_PER_SUBJECT = 5_000
"""The most ended entries in a partition of a subject's journal, so a flapping one cannot fill
Redis."""
MAX_IN_ALL = 200_000
"""The same limit for a partition of the shared journal."""

_MAX_SHORT_MS = 300_000
"""The longest entry that counts as short. A query reads short entries from this long before its
period, and all the long ones, so it trades the one cost against the other."""
_MEMBERS_PER_READ = 500
"""Bounds one reply, so that a long journal blocks neither Redis nor the event loop."""
_SUBJECTS_AT_ONCE = 200
"""Reconciled concurrently, so that their Redis commands share round trips."""
_REASONS = (None, *get_args(Reason))
_ENTRY = "the entry %.200r of the %s"
"""How the log names an entry that cannot be read."""

# KEYS are the open, short and long partitions, and `partition` is an index into them.
_PUT = Script("""
local identity, document, partition, oldest_ms, oldest, limit, topic = unpack(ARGV)
local first, last, member = '[' .. identity, '(' .. identity .. '\\255', identity .. document
partition = tonumber(partition)
if document == '' then return redis.call('ZREMRANGEBYLEX', KEYS[1], first, last) end
-- An entry that has ended is never reopened by a late or repeated relay of an earlier state.
for i = 2, 3 do
  if redis.call('ZLEXCOUNT', KEYS[i], first, last) > 0 then return 0 end
end
if redis.call('ZADD', KEYS[partition], 0, member) == 0 then return 0 end
redis.call('ZREMRANGEBYLEX', KEYS[1], first, '(' .. member)
redis.call('ZREMRANGEBYLEX', KEYS[1], '(' .. member, last)
if partition > 1 then
  -- Looking at a hundred bounds the work, and still trims faster than entries are added.
  local early =
    redis.call('ZRANGE', KEYS[partition], '-', '(' .. oldest_ms, 'BYLEX', 'LIMIT', 0, 100)
  for _, old in ipairs(early) do
    local is_read, is_recent = pcall(function()
      return cjson.decode(string.match(old, '{.*'))['end'] >= oldest
    end)
    if not (is_read and is_recent) then redis.call('ZREM', KEYS[partition], old) end
  end
  redis.call('ZREMRANGEBYRANK', KEYS[partition], 0, -limit - 1)
end
if topic ~= '' then redis.call('PUBLISH', topic, document) end
""")


class JournalEntry(NamedTuple):
    """An event or an alert. `name` is its type or its rule, and `document` is its JSON."""

    identity: bytes
    subject: Subject
    name: str
    document: bytes
    end: str | None


class _Span(msgspec.Struct):
    start: str
    end: str | None


_decode_span = msgspec.json.Decoder(_Span).decode
_decode_event = msgspec.json.Decoder(Event).decode
_decode_alert = msgspec.json.Decoder(Alert).decode


def decode_alert(data: bytes | str) -> Alert:
    """Raises ValueError or msgspec's DecodeError, also for a keyword that cannot be delivered."""
    alert = _decode_alert(data)
    if alert.severity not in SEVERITIES or alert.reason not in _REASONS:
        raise ValueError("unknown severity or reason")
    return alert


class Journals:
    """Writes and reads the journals. Every method raises StoreError."""

    def __init__(self, store: Store, keep_s: float) -> None:
        self._store = store
        self._keep_s = keep_s

    async def put(self, subject: Subject, entry: OutboxEntry) -> None:
        """Adds, updates or withdraws an entry, and publishes it if it is new. Idempotent."""
        identity = f"{entry.start_ms:015d}|{subject}|{entry.name}|"
        partition = 1
        if entry.end_ms is not None:
            partition = 2 if entry.end_ms - entry.start_ms <= _MAX_SHORT_MS else 3
        oldest_s = self._store.clock.unix_s() - self._keep_s
        common = (identity, entry.document, partition, f"{to_ms(oldest_s):015d}", rfc3339(oldest_s))
        own, shared = (
            keys.journal(keys.prefix(subject), entry.kind),
            keys.journal(keys.INDEX, entry.kind),
        )
        await self._store.live.run(_PUT, own, *common, MAX_PER_SUBJECT, "")
        await self._store.live.run(_PUT, shared, *common, MAX_IN_ALL, keys.topic(entry.kind))

    async def read(
        self,
        kind: str,
        subject: Subject | None = None,
        *,
        only: Sequence[str] = keys.PARTITIONS,
        since_ms: int = 0,
        until_ms: int | None = None,
        after: bytes | None = None,
        descending: bool = False,
    ) -> AsyncIterator[JournalEntry]:
        """Yields the entries of one subject, or of all, that started by `until_ms`.

        `only` names the partitions to read, and `after` is the identity of the entry to continue
        from. Every entry that ended at `since_ms` or later is included, but so are some earlier
        ones, which the caller must filter out.
        """
        prefix = keys.INDEX if subject is None else keys.prefix(subject)
        oldest_s = self._store.clock.unix_s() - self._keep_s
        oldest, since_ms = rfc3339(oldest_s), max(since_ms, to_ms(oldest_s))
        floors = {"open": b"", "short": b"%015d" % max(since_ms - _MAX_SHORT_MS, 0), "long": b""}
        ceiling = b"\xff" if until_ms is None else b"%015d" % (until_ms + 1)
        while True:
            asked = []
            for partition in only:
                low, high = floors[partition], ceiling
                if after is not None and descending:
                    high = min(high, after)
                elif after is not None:
                    low = max(low, after + b"\xff")
                asked.append(self._chunk(f"{prefix}:{kind}:{partition}", low, high, descending))
            members = [member for chunk in await asyncio.gather(*asked) for member in chunk]
            members.sort(reverse=descending)
            # Beyond this many, a partition may have unread members that sort earlier.
            for member in members[:_MEMBERS_PER_READ]:
                identity = member.partition(b"{")[0]
                entry = readable(_parse_member, member, _ENTRY, identity, kind)
                if entry and identity != after and (entry.end or oldest) >= oldest:
                    yield entry
                after = identity
            if len(members) < _MEMBERS_PER_READ:
                return

    async def alerts(
        self, subject: Subject | None = None, *, channel: str | None = None, **which: Any
    ) -> AsyncIterator[Alert]:
        """Takes the arguments of `read`, and a channel to keep to."""
        async for entry in self.read("alerts", subject, **which):
            if channel not in (None, entry.subject.channel):
                continue
            if alert := readable(decode_alert, entry.document, _ENTRY, entry.identity, "alerts"):
                yield alert

    async def events(self, subject: Subject | None = None, **which: Any) -> AsyncIterator[Event]:
        """Takes the arguments of `read`."""
        async for entry in self.read("events", subject, **which):
            if event := readable(_decode_event, entry.document, _ENTRY, entry.identity, "events"):
                yield event

    async def mirror(self, subject: Subject, *, remove: bool = False) -> None:
        """Copies a subject's entries to the shared journals, or removes them from there."""
        commands = self._store.queries
        for kind in keys.JOURNALS:
            pairs = zip(
                keys.journal(keys.prefix(subject), kind),
                keys.journal(keys.INDEX, kind),
                strict=True,
            )
            for own, shared in pairs:
                members = await commands.call("ZRANGE", own, 0, -1)
                if members and remove:
                    await commands.call("ZREM", shared, *members)
                elif members:
                    await commands.call("ZADD", shared, *(x for m in members for x in (0, m)))

    async def reconcile(self) -> None:
        """Makes the shared journals' open entries agree with each subject's own.

        On a cluster the two are on different nodes, and a failover can lose the last writes of
        either. An alert would then be listed as firing for ever, or not listed at all. It is safe
        to run while the subjects are being written.
        """
        for kind in keys.JOURNALS:
            listed: dict[Subject, set[bytes]] = defaultdict(set)
            async for entry in self.read(kind, only=["open"]):
                listed[entry.subject].add(entry.identity + entry.document)
            names = await self._store.queries.call("ZRANGE", keys.DUE, 0, -1)
            subjects = list({*listed, *(Subject.parse(name.decode()) for name in names)})
            for at in range(0, len(subjects), _SUBJECTS_AT_ONCE):
                chunk = subjects[at : at + _SUBJECTS_AT_ONCE]
                await asyncio.gather(*(self._reconcile(kind, one, listed[one]) for one in chunk))

    async def _reconcile(self, kind: str, subject: Subject, listed: set[bytes]) -> None:
        """Corrects one subject's entries. `listed` holds those that the shared journal has as open.

        `listed` must be read before the subject's own journal. A writer updates them in the
        opposite order, so the subject's own is then never the older of the two.
        """
        call = self._store.queries.call
        own_open, *own_ended = keys.journal(keys.prefix(subject), kind)
        shared_open, *shared_ended = keys.journal(keys.INDEX, kind)
        own = set(await call("ZRANGE", own_open, 0, -1))
        for member in listed - own:
            identity = b"|".join(member.split(b"|", 3)[:3]) + b"|"
            bounds = (b"[" + identity, b"(" + identity + b"\xff")
            for source, target in zip(own_ended, shared_ended, strict=True):
                for ended in await call("ZRANGE", source, *bounds, "BYLEX"):
                    await call("ZADD", target, 0, ended)
            await call("ZREM", shared_open, member)
        for member in own - listed:
            await call("ZADD", shared_open, 0, member)
            # The writer may have ended the entry since it was read, and found nothing to remove.
            if await call("ZSCORE", own_open, member) is None:
                await call("ZREM", shared_open, member)

    def _chunk(self, key: str, low: bytes, high: bytes, descending: bool) -> Awaitable[list[bytes]]:
        bounds = (b"[" + low, b"(" + high)
        order = (*bounds[::-1], "BYLEX", "REV") if descending else (*bounds, "BYLEX")
        return self._store.queries.call("ZRANGE", key, *order, "LIMIT", 0, _MEMBERS_PER_READ)


def _parse_member(member: bytes) -> JournalEntry:
    _, subject, name, document = member.split(b"|", 3)
    identity = member[: len(member) - len(document)]
    end = _decode_span(document).end
    return JournalEntry(identity, Subject.parse(subject.decode()), name.decode(), document, end)
