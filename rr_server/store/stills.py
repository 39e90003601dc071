"""Stores the latest still of each source and receiver."""

from typing import NamedTuple

from rr_server.fields import to_ms
from rr_server.store import keys
from rr_server.store.client import Script, Store
from rr_server.store.records import decode_record
from rr_server.store.subjects import Claim, Fenced
from rr_server.subject import Subject
from rrvqm.wire.stills import StillsMode

KEEP_STILL_S = 300
"""A still expires this long after it was stored. An operator who answers an alert can still see the
last picture, and an agent that has gone leaves none behind."""

_WHY_NOT_KEPT: dict[StillsMode, str] = {
    "calibration": "runs with --stills calibration",
    "off": "runs with --stills off, or is of a release without stills",
}

# KEYS: the subject's state and its still. ARGV: the fence, the time to keep, the JPEG and its time.
_KEEP = Script("""
local held = redis.call('HMGET', KEYS[1], 'fence', 'run')
if held[1] ~= ARGV[1] then return {0, held[2]} end
redis.call('HSET', KEYS[2], 'jpeg', ARGV[3], 'time', ARGV[4])
redis.call('PEXPIRE', KEYS[2], ARGV[2])
return {1}
""")


def why_not_kept(own: StillsMode, source: StillsMode | None) -> str | None:
    """Why an agent's pictures may not be stored or served. `source` is None if there is none."""
    if own != "keep":
        return f"its agent {_WHY_NOT_KEPT[own]}"
    if source is None:
        return "its channel has no source"
    return None if source == "keep" else f"its source {_WHY_NOT_KEPT[source]}"


class StoredStill(NamedTuple):
    jpeg: bytes
    time_s: float
    """When its agent sent it, as a Unix time."""


class StillStore:
    """Every method raises StoreError."""

    def __init__(self, store: Store) -> None:
        self._store = store

    async def keep(self, claim: Claim, still: StoredStill) -> None:
        """Replaces the subject's still. Raises Fenced if the claim has been lost."""
        names = [keys.state(claim.subject), keys.still(claim.subject)]
        arguments = claim.fence, KEEP_STILL_S * 1000, still.jpeg, to_ms(still.time_s)
        answer = await self._store.features.run(_KEEP, names, *arguments)
        if not answer[0]:
            raise Fenced(answer[1])

    async def discard(self, subject: Subject) -> None:
        # An expiry of 0 deletes the key. A server may run without permission for UNLINK.
        await self._store.live.call("PEXPIRE", keys.still(subject), 0)

    async def latest(self, subject: Subject) -> StoredStill | None:
        jpeg, time_ms = await self._store.queries.call("HMGET", keys.still(subject), "jpeg", "time")
        return StoredStill(jpeg, int(time_ms) / 1000) if jpeg else None

    async def mode(self, subject: Subject) -> StillsMode | None:
        """What the subject's agent allows, or None if there is no such subject."""
        data = await self._store.queries.call("HGET", keys.state(subject), "record")
        record = decode_record(data, subject)
        return None if record is None else record.stills
