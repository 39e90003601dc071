"""The correlator's side of the stored incidents: its lease, its inbox of alerts, and its writes.

One server at a time holds the lease. Each write also names the revision that it follows, so a
server that has lost the lease, or whose last write a failover has lost, changes nothing.
"""

import secrets
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import msgspec

from rr_server.fields import to_ms
from rr_server.models.stored_incident import Member, StoredIncident
from rr_server.store import incidents, keys
from rr_server.store.client import HOLD, LUA_LEASE, Argument, Script, Store
from rrvqm.errors import StoreError

_LEASE_MS = 2500
"""If the correlating server dies, another takes over after this long. A round takes far less."""
_MAX_INBOX = 200_000
"""If no server correlates, the oldest changes are dropped. Firing alerts are found again anyway."""
_ALERTS_A_ROUND = 1000
MAX_RESOLVED = 20_000
"""Beyond this many resolved incidents, the oldest are deleted."""
_OPEN_KEEP_MS = 3660 * 86_400_000
"""An incident that opens again gets this expiry, since an existing ACL may not allow PERSIST."""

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

_to_json = msgspec.json.Encoder().encode


class Turn(NamedTuple):
    revision: bytes
    alerts: list[bytes]
    """The JSON of the changed alerts that wait in the inbox, oldest first."""


class IncidentWrites:
    """Changes that are stored together or not at all. `keep_s` is how long an incident is kept."""

    def __init__(self, keep_s: float) -> None:
        self._keep_s = keep_s
        self.keys: dict[str, int] = {keys.INCIDENT_REVISION: 1}
        self.arguments: list[Argument] = []

    def put(
        self,
        incident: StoredIncident,
        members: Mapping[str, Member | None],
        listed_as: incidents.Listing | None,
    ) -> None:
        """A member that is None has left. `listed_as` is how the incident was last stored."""
        head, table = keys.incident(incident.id), keys.incident_members(incident.id)
        self._add("HSET", head, "incident", _to_json(incident), "merged_into", "")
        for alert_id, member in members.items():
            if member is None:
                self._add("HDEL", table, alert_id)
            else:
                self._add("HSET", table, alert_id, _to_json(member))
        if (listing := incidents.listing_of(incident)) != listed_as:
            self._unlist(listed_as)
            self._add("ZADD", listing.key, 0, listing.member)
            self._add("ZADD", keys.LIVE_INCIDENTS, 0, incident.id)
        keep_ms = _OPEN_KEEP_MS if incident.end_s is None else round(self._keep_s * 1000)
        for key in head, table:
            self._add("PEXPIRE", key, keep_ms)

    def merge(self, incident_id: str, into: str, listed_as: incidents.Listing | None) -> None:
        """Leaves only a pointer, so that a link to the incident still leads somewhere."""
        head = keys.incident(incident_id)
        self._add("INHERIT", keys.incident(into), self._number(head))
        self._add("HSET", head, "incident", "", "merged_into", into)
        self._add("PEXPIRE", head, round(self._keep_s * 1000))
        self._add("PEXPIRE", keys.incident_members(incident_id), 0)
        self._unlist(listed_as)
        self.retire(incident_id)

    def retire(self, incident_id: str) -> None:
        """Marks an incident as final, so that no correlator loads it again."""
        self._add("ZREM", keys.LIVE_INCIDENTS, incident_id)

    def _unlist(self, listing: incidents.Listing | None) -> None:
        if listing is not None:
            self._add("ZREM", listing.key, listing.member)

    def _number(self, key: str) -> int:
        return self.keys.setdefault(key, len(self.keys) + 1)

    def _add(self, name: str, key: str, *rest: Argument) -> None:
        self.arguments += (2 + len(rest), name, self._number(key), *rest)


class IncidentLog:
    """Every method raises StoreError."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._holder = secrets.token_hex(8)

    async def post(self, alert: str) -> None:
        """Adds the JSON of an alert that has fired, or has changed since. Idempotent."""
        await self._store.live.run(_POST, [keys.INCIDENT_INBOX], alert, _MAX_INBOX)

    async def take_turn(self) -> Turn | None:
        """Takes or renews the lease. Returns None if another server has it."""
        names = [keys.INCIDENT_LEASE, keys.INCIDENT_REVISION, keys.INCIDENT_INBOX]
        arguments = self._holder, _LEASE_MS, _ALERTS_A_ROUND
        found = await self._store.queries.run(_TAKE, names, *arguments)
        return None if found is None else Turn(*found)

    async def renew(self) -> None:
        """Keeps the lease through a long round."""
        await self._store.queries.run(HOLD, [keys.INCIDENT_LEASE], self._holder, _LEASE_MS)

    async def live_ids(self) -> list[str]:
        found = await self._store.queries.call("ZRANGE", keys.LIVE_INCIDENTS, 0, -1)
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
            await self._store.queries.call("ZREM", keys.INCIDENT_INBOX, *alerts)

    async def trim(self, keep_s: float) -> None:
        """Deletes the resolved incidents that are too old or too many."""
        call, key = self._store.queries.call, keys.RESOLVED_INCIDENTS
        await call(
            "ZREMRANGEBYLEX", key, "-", f"({to_ms(self._store.clock.unix_s() - keep_s):015d}"
        )
        for member in await call("ZRANGE", key, 0, -MAX_RESOLVED - 1):
            incident_id = incidents.Listed.parse(member).id
            await call("PEXPIRE", keys.incident(incident_id), 0)
            await call("PEXPIRE", keys.incident_members(incident_id), 0)
            await call("ZREM", key, member)
