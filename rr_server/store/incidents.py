"""Reads and acknowledges the stored incidents. `incident_log` writes them.

Two sorted sets list them in the order of their members' text: the open ones by their start, and the
resolved ones by their end. A member holds enough to filter and rank an incident without reading it.
"""

from collections.abc import AsyncIterator
from typing import NamedTuple

import msgspec

from rr_server.fields import to_ms
from rr_server.models.incidents import Acknowledgement
from rr_server.models.stored_incident import Member, StoredIncident
from rr_server.store import keys
from rr_server.store.client import Script, Store
from rr_server.store.unreadable import readable

_MEMBERS_PER_READ = 500
"""Bounds one reply, so that a long list blocks neither Redis nor the event loop."""
_MAX_MERGERS = 8
"""The most pointers that are followed from a merged incident. Each merger goes up the tree, or to
an older incident, so there are seldom two."""

_ACKNOWLEDGE = Script("""
if (redis.call('HGET', KEYS[1], 'incident') or '') == '' then return 0 end
redis.call('HSET', KEYS[1], 'ack', ARGV[1])
return 1
""")
_decode_incident = msgspec.json.Decoder(StoredIncident).decode
_decode_member = msgspec.json.Decoder(Member).decode


class Listing(NamedTuple):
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
    key, end = keys.OPEN_INCIDENTS, "open"
    if incident.end_s is not None:
        key, end = keys.RESOLVED_INCIDENTS, f"{to_ms(incident.end_s):015d}"
    rest = f"{incident.channel}|{incident.id}|{incident.severity}|{len(incident.receivers)}"
    return Listing(key, f"{end}|{to_ms(incident.start_s):015d}|{rest}")


class Incidents:
    """Every method raises StoreError. What is damaged is logged, and counts as missing."""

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
        lists = (
            [keys.OPEN_INCIDENTS] if only_open else [keys.OPEN_INCIDENTS, keys.RESOLVED_INCIDENTS]
        )
        for key in lists:
            high = b"(" + after if after else b"+"
            while True:
                bounds = high, f"[{since_ms:015d}", "BYLEX", "REV", "LIMIT", 0, _MEMBERS_PER_READ
                members = await self._commands.call("ZRANGE", key, *bounds)
                for member in members:
                    entry = readable(Listed.parse, member, f"the entry {member[:200]!r} of {key}")
                    if entry and (until_ms is None or entry.start_ms <= until_ms):
                        yield entry
                if len(members) < _MEMBERS_PER_READ:
                    break
                high = b"(" + members[-1]

    async def get(self, incident_id: str) -> tuple[StoredIncident, Acknowledgement | None] | None:
        """Returns the incident, or the one that it has become part of."""
        for _ in range(_MAX_MERGERS):
            fields = "incident", "ack", "merged_into"
            data, ack, into = await self._commands.call(
                "HMGET", keys.incident(incident_id), *fields
            )
            if not into:
                break
            incident_id = into.decode()
        name = f"incident {incident_id}"
        if (incident := readable(_decode_incident, data, name)) is None:
            return None
        decode = Acknowledgement.model_validate_json
        return incident, readable(decode, ack, f"the acknowledgement of {name}")

    async def members(self, incident_id: str) -> list[Member]:
        stored = await self._commands.call("HVALS", keys.incident_members(incident_id))
        name = f"an alert of incident {incident_id}"
        return [member for data in stored if (member := readable(_decode_member, data, name))]

    async def acknowledge(self, incident_id: str, acknowledgement: Acknowledgement) -> bool:
        """Replaces any earlier acknowledgement. Returns False if there is no such incident."""
        # A second try covers a merger between the read and the write.
        for _ in range(2):
            if (found := await self.get(incident_id)) is None:
                break
            names = [keys.incident(found[0].id)]
            if await self._commands.run(_ACKNOWLEDGE, names, acknowledgement.model_dump_json()):
                return True
        return False
