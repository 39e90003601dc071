"""Incidents and their evidence in Redis.

Two sorted sets list incidents in the order of their entries' text: the open ones by their start,
and the resolved ones by their end. An entry holds enough to filter and rank an incident without
reading it.

Only the correlator writes them, on the one server that holds the lease. Each write also names the
revision that it follows, so a server that has lost the lease, or whose last write a failover has
lost, changes nothing.
"""

import secrets
from collections.abc import AsyncIterator, Mapping, Sequence
from typing import Literal, NamedTuple

import msgspec

from rr_server.alerting.incidents import Pair, StoredIncident
from rr_server.alerting.origin import Member
from rr_server.fields import to_ms
from rr_server.redis.client import HOLD, LUA_LEASE, Argument, Script, Store
from rr_server.redis.unreadable import readable
from rr_server.settings import HistorySettings
from rrvqm.documents import Acknowledgement
from rrvqm.errors import StoreError
from rrvqm.wire.stills import MAX_STILL_BYTES

_MEMBERS_PER_READ = 500
"""Bounds one reply, so that a long list blocks neither Redis nor the event loop."""
_MAX_MERGERS = 8
"""The most pointers that are followed from a merged incident. Each merger goes up the tree, or to
an older incident, so there are seldom two."""
_LEASE_MS = 2500
"""If the correlating server dies, another takes over after this long. A round takes far less."""
_MAX_INBOX = 200_000
"""If no server correlates, the oldest changes are dropped. Firing alerts are found again anyway."""
_ALERTS_A_ROUND = 1000
MAX_RESOLVED = 20_000
"""Beyond this many resolved incidents, the oldest are deleted."""
_OPEN_KEEP_MS = 3660 * 86_400_000
"""An incident that opens again gets this expiry, since the documented ACL has no PERSIST."""

_PREFIX = "rrvqm:{_incidents}"
LEASE = f"{_PREFIX}:lease"
REVISION = f"{_PREFIX}:revision"
INBOX = f"{_PREFIX}:inbox"
OPEN = f"{_PREFIX}:open"
RESOLVED = f"{_PREFIX}:resolved"
LIVE = f"{_PREFIX}:live"
"""The ids of the incidents that can still change."""
KEPT_PAIRS = "rrvqm:{_evidence}:kept"

_ACKNOWLEDGE = Script("""
if (redis.call('HGET', KEYS[1], 'incident') or '') == '' then return 0 end
redis.call('HSET', KEYS[1], 'ack', ARGV[1])
return 1
""")
# The scores count the posts. By a clock, two in one millisecond could change places.
_POST = Script("""
local last = redis.call('ZRANGE', KEYS[1], -1, -1, 'WITHSCORES')[2] or 0
redis.call('ZADD', KEYS[1], last + 1, ARGV[1])
redis.call('ZREMRANGEBYRANK', KEYS[1], 0, -ARGV[2] - 1)
""")
# KEYS: the lease, the revision and the inbox.
_TAKE = Script(
    LUA_LEASE
    + """
if not hold(KEYS[1], ARGV[1], ARGV[2]) then return false end
return {redis.call('GET', KEYS[2]) or '', redis.call('ZRANGE', KEYS[3], 0, ARGV[3] - 1)}
"""
)
# KEYS: the revision, then every key of the commands. ARGV: the old and the new revision, then each
# command as its length, its name, the number of its key, and its other arguments. INHERIT gives an
# incident that has no acknowledgement the one of the incident whose key's number follows.
_WRITE = Script("""
if (redis.call('GET', KEYS[1]) or '') ~= ARGV[1] then return 0 end
redis.call('SET', KEYS[1], ARGV[2])
local at = 3
while at <= #ARGV do
  local last, name, key = at + ARGV[at], ARGV[at + 1], KEYS[tonumber(ARGV[at + 2])]
  if name == 'INHERIT' then
    local ack = redis.call('HGET', KEYS[tonumber(ARGV[at + 3])], 'ack')
    if ack and redis.call('HEXISTS', key, 'ack') == 0 then redis.call('HSET', key, 'ack', ack) end
  elseif name == 'HDEL' then
    -- An ACL may lack HDEL, and an empty field counts as missing.
    redis.call('HSET', key, ARGV[at + 3], '')
    redis.pcall('HDEL', key, ARGV[at + 3])
  else
    redis.call(name, key, unpack(ARGV, at + 3, last))
  end
  at = last + 1
end
return 1
""")
# KEYS: the pair and the list. The first pair to be stored under a name stays.
_PUT_PAIR = Script("""
if redis.call('HEXISTS', KEYS[1], 'pair') == 1 then return end
redis.call('HSET', KEYS[1], 'pair', ARGV[1], 'source', ARGV[2], 'received', ARGV[3])
redis.call('PEXPIRE', KEYS[1], ARGV[4])
redis.call('ZADD', KEYS[2], 0, ARGV[5])
""")

_decode_incident = msgspec.json.Decoder(StoredIncident).decode
_decode_member = msgspec.json.Decoder(Member).decode
_decode_acknowledgement = msgspec.json.Decoder(Acknowledgement).decode
_decode_pair = msgspec.json.Decoder(Pair).decode
_to_json = msgspec.json.Encoder().encode

Side = Literal["source", "received"]


def incident_key(incident_id: str) -> str:
    return f"{_PREFIX}:{incident_id}:incident"


def _members_key(incident_id: str) -> str:
    return f"{_PREFIX}:{incident_id}:alerts"


def pair_key(name: str) -> str:
    return f"rrvqm:{{_evidence}}:{name}:pair"


class Listing(NamedTuple):
    """Where and how an incident is listed."""

    key: str
    member: str


class Listed(NamedTuple):
    """An entry of a list. Times are Unix milliseconds, and an open incident has no end."""

    member: bytes
    start_ms: int
    end_ms: int | None
    channel: str
    id: str
    severity: str
    receiver_count: int

    @classmethod
    def parse(cls, member: bytes) -> "Listed":
        end, start, channel, incident_id, severity, count = member.decode().split("|")[:6]
        end_ms = int(end) if end.isdigit() else None
        return cls(member, int(start), end_ms, channel, incident_id, severity, int(count))


def listing_of(incident: StoredIncident) -> Listing:
    """An open incident's member sorts after every resolved one's, so one cursor serves both."""
    key, end = OPEN, "open"
    if incident.end_s is not None:
        key, end = RESOLVED, f"{to_ms(incident.end_s):015d}"
    rest = f"{incident.channel}|{incident.id}|{incident.severity}|{len(incident.receivers)}"
    return Listing(key, f"{end}|{to_ms(incident.start_s):015d}|{rest}")


class Incidents:
    """Reads and acknowledges incidents. What is damaged is logged, and counts as missing.

    Every method raises StoreError.
    """

    def __init__(self, store: Store) -> None:
        self._commands = store.queries

    async def listed(
        self,
        *,
        since_ms: int = 0,
        until_ms: int | None = None,
        only_open: bool = False,
        after: bytes | None = None,
    ) -> AsyncIterator[Listed]:
        """Yields the incidents that overlap a period: the open ones, then the resolved ones.

        Each are newest first. `after` is the `member` of the entry to continue from.
        """
        lists = [OPEN] if only_open else [OPEN, RESOLVED]
        for key in lists:
            high = b"(" + after if after else b"+"
            while True:
                bounds = high, f"[{since_ms:015d}", "BYLEX", "REV", "LIMIT", 0, _MEMBERS_PER_READ
                members = await self._commands.call("ZRANGE", key, *bounds)
                for member in members:
                    entry = readable(Listed.parse, member, "the entry %.200r of %s", member, key)
                    if entry and (until_ms is None or entry.start_ms <= until_ms):
                        yield entry
                if len(members) < _MEMBERS_PER_READ:
                    break
                high = b"(" + members[-1]

    async def get(self, incident_id: str) -> tuple[StoredIncident, Acknowledgement | None] | None:
        """Returns the incident, or the one that it has become part of."""
        for _ in range(_MAX_MERGERS):
            fields = "incident", "ack", "merged_into"
            data, ack, into = await self._commands.call("HMGET", incident_key(incident_id), *fields)
            if not into:
                break
            incident_id = into.decode()
        if (incident := readable(_decode_incident, data, "incident %s", incident_id)) is None:
            return None
        name = "the acknowledgement of incident %s"
        return incident, readable(_decode_acknowledgement, ack, name, incident_id)

    async def members(self, incident_id: str) -> list[Member]:
        stored = await self._commands.call("HVALS", _members_key(incident_id))
        name = "an alert of incident %s"
        return [
            one for data in stored if (one := readable(_decode_member, data, name, incident_id))
        ]

    async def acknowledge(self, incident_id: str, acknowledgement: Acknowledgement) -> bool:
        """Replaces any earlier acknowledgement. Returns False if there is no such incident."""
        # A second try covers a merger between the read and the write.
        for _ in range(2):
            if (found := await self.get(incident_id)) is None:
                break
            names = [incident_key(found[0].id)]
            if await self._commands.run(_ACKNOWLEDGE, names, _to_json(acknowledgement)):
                return True
        return False


class Turn(NamedTuple):
    revision: bytes
    alerts: list[bytes]
    """The JSON of the changed alerts that wait in the inbox, oldest first."""


class IncidentWrites:
    """Changes that are stored together or not at all. `keep_s` is how long an incident is kept."""

    def __init__(self, keep_s: float) -> None:
        self._keep_s = keep_s
        self.keys: dict[str, int] = {REVISION: 1}
        self.arguments: list[Argument] = []

    def put(
        self,
        incident: StoredIncident,
        members: Mapping[str, Member | None],
        listed_as: Listing | None,
    ) -> None:
        """A member that is None has left. `listed_as` is how the incident was last stored."""
        head, table = incident_key(incident.id), _members_key(incident.id)
        self._add("HSET", head, "incident", _to_json(incident), "merged_into", "")
        for alert_id, member in members.items():
            if member is None:
                self._add("HDEL", table, alert_id)
            else:
                self._add("HSET", table, alert_id, _to_json(member))
        if (listing := listing_of(incident)) != listed_as:
            self._unlist(listed_as)
            self._add("ZADD", listing.key, 0, listing.member)
            self._add("ZADD", LIVE, 0, incident.id)
        keep_ms = _OPEN_KEEP_MS if incident.end_s is None else round(self._keep_s * 1000)
        for key in head, table:
            self._add("PEXPIRE", key, keep_ms)

    def merge(self, incident_id: str, into: str, listed_as: Listing | None) -> None:
        """Leaves only a pointer, so that a link to the incident still leads somewhere."""
        head = incident_key(incident_id)
        self._add("INHERIT", incident_key(into), self._number(head))
        self._add("HSET", head, "incident", "", "merged_into", into)
        self._add("PEXPIRE", head, round(self._keep_s * 1000))
        self._add("PEXPIRE", _members_key(incident_id), 0)
        self._unlist(listed_as)
        self.retire(incident_id)

    def retire(self, incident_id: str) -> None:
        """Marks an incident as final, so that no correlator loads it again."""
        self._add("ZREM", LIVE, incident_id)

    def _unlist(self, listing: Listing | None) -> None:
        if listing is not None:
            self._add("ZREM", listing.key, listing.member)

    def _number(self, key: str) -> int:
        return self.keys.setdefault(key, len(self.keys) + 1)

    def _add(self, name: str, key: str, *rest: Argument) -> None:
        self.arguments += (2 + len(rest), name, self._number(key), *rest)


class IncidentLog:
    """The correlator's lease, inbox of alerts and writes. Every method raises StoreError."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._holder = secrets.token_hex(8)

    async def post(self, alert: str) -> None:
        """Adds the JSON of an alert that has fired, or has changed since. Idempotent."""
        await self._store.live.run(_POST, [INBOX], alert, _MAX_INBOX)

    async def take_turn(self) -> Turn | None:
        """Takes or renews the lease. Returns None if another server has it."""
        names = [LEASE, REVISION, INBOX]
        arguments = self._holder, _LEASE_MS, _ALERTS_A_ROUND
        found = await self._store.queries.run(_TAKE, names, *arguments)
        return None if found is None else Turn(*found)

    async def renew(self) -> None:
        """Keeps the lease through a long round."""
        await self._store.queries.run(HOLD, [LEASE], self._holder, _LEASE_MS)

    async def live_ids(self) -> list[str]:
        found = await self._store.queries.call("ZRANGE", LIVE, 0, -1)
        return [incident_id.decode() for incident_id in found]

    async def write(self, revision: bytes, writes: IncidentWrites) -> bytes:
        """Returns the new revision."""
        if not writes.arguments:
            return revision
        new = secrets.token_hex(8).encode()
        run = self._store.queries.run
        if not await run(_WRITE, list(writes.keys), revision, new, *writes.arguments):
            raise StoreError("another server has changed the incidents")
        return new

    async def clear_inbox(self, alerts: Sequence[bytes]) -> None:
        if alerts:
            await self._store.queries.call("ZREM", INBOX, *alerts)

    async def trim(self, keep_s: float) -> None:
        """Deletes the resolved incidents that are too old or too many."""
        call, key = self._store.queries.call, RESOLVED
        await call(
            "ZREMRANGEBYLEX", key, "-", f"({to_ms(self._store.clock.unix_s() - keep_s):015d}"
        )
        for member in await call("ZRANGE", key, 0, -MAX_RESOLVED - 1):
            incident_id = Listed.parse(member).id
            await call("PEXPIRE", incident_key(incident_id), 0)
            await call("PEXPIRE", _members_key(incident_id), 0)
            await call("ZREM", key, member)


class EvidenceStore:
    """Keeps pairs of pictures, within a limit and for a time. Every method raises StoreError."""

    def __init__(self, store: Store, history: HistorySettings) -> None:
        self._store = store
        self._keep_s = history.evidence_days * 86_400
        self.max_pairs = (history.evidence_mb << 20) // (2 * MAX_STILL_BYTES)
        """This many of the largest pairs fit the limit."""

    async def put(self, name: str, pair: Pair, source: bytes, received: bytes) -> None:
        """Stores a pair, and deletes the oldest ones if there are then too many."""
        commands, listed = self._store.features, f"{pair.stored_s:018.6f}|{name}"
        arguments = msgspec.json.encode(pair), source, received, round(self._keep_s * 1000), listed
        await commands.run(_PUT_PAIR, [pair_key(name), KEPT_PAIRS], *arguments)
        for member in await commands.call("ZRANGE", KEPT_PAIRS, 0, -self.max_pairs - 1):
            # An expiry of 0 deletes the key. A server may run without permission for UNLINK.
            await commands.call("PEXPIRE", pair_key(member.decode().partition("|")[2]), 0)
            await commands.call("ZREM", KEPT_PAIRS, member)

    async def pair(self, name: str) -> Pair | None:
        key = pair_key(name)
        return readable(_decode_pair, await self._store.queries.call("HGET", key, "pair"), key)

    async def picture(self, name: str, side: Side) -> bytes | None:
        jpeg: bytes | None = await self._store.queries.call("HGET", pair_key(name), side)
        return jpeg

    async def kept_since_s(self) -> float:
        """A pair that was stored before this steady time has expired, or has made room.

        It is exact to the microsecond, since several pairs can come in one millisecond.
        """
        oldest = await self._store.queries.call("ZRANGE", KEPT_PAIRS, 0, 0)
        first_s = float(oldest[0].partition(b"|")[0]) if oldest else float("inf")
        return max(first_s, self._store.clock.now_s() - self._keep_s)
