"""Stores the pairs of pictures that are kept as evidence, within a limit and for a limited time."""

from typing import Literal

import msgspec

from rr_server.models.stored_incident import Pair
from rr_server.settings import HistorySettings
from rr_server.store import keys
from rr_server.store.client import Script, Store
from rr_server.store.unreadable import readable
from rrvqm.wire.stills import MAX_STILL_BYTES

Side = Literal["source", "received"]

# KEYS: the pair and the list. The first pair to be stored under a name stays.
_PUT = Script("""
if redis.call('HEXISTS', KEYS[1], 'pair') == 1 then return end
redis.call('HSET', KEYS[1], 'pair', ARGV[1], 'source', ARGV[2], 'received', ARGV[3])
redis.call('PEXPIRE', KEYS[1], ARGV[4])
redis.call('ZADD', KEYS[2], 0, ARGV[5])
""")
_decode_pair = msgspec.json.Decoder(Pair).decode


class EvidenceStore:
    """Every method raises StoreError."""

    def __init__(self, store: Store, history: HistorySettings) -> None:
        self._store = store
        self._keep_s = history.evidence_days * 86_400
        self.max_pairs = (history.evidence_mb << 20) // (2 * MAX_STILL_BYTES)
        """This many of the largest pairs fit the limit."""

    async def put(self, name: str, pair: Pair, source: bytes, received: bytes) -> None:
        """Stores a pair, and deletes the oldest ones if there are then too many."""
        commands, listed = self._store.features, f"{pair.stored_s:018.6f}|{name}"
        arguments = msgspec.json.encode(pair), source, received, round(self._keep_s * 1000), listed
        await commands.run(_PUT, [keys.evidence(name), keys.EVIDENCE], *arguments)
        for member in await commands.call("ZRANGE", keys.EVIDENCE, 0, -self.max_pairs - 1):
            # An expiry of 0 deletes the key. A server may run without permission for UNLINK.
            await commands.call("PEXPIRE", keys.evidence(member.decode().partition("|")[2]), 0)
            await commands.call("ZREM", keys.EVIDENCE, member)

    async def pair(self, name: str) -> Pair | None:
        data = await self._store.queries.call("HGET", keys.evidence(name), "pair")
        return readable(_decode_pair, data, keys.evidence(name))

    async def picture(self, name: str, side: Side) -> bytes | None:
        jpeg: bytes | None = await self._store.queries.call("HGET", keys.evidence(name), side)
        return jpeg

    async def kept_since_s(self) -> float:
        """A pair that was stored before this steady time has expired, or has made room.

        It is exact to the microsecond, since several pairs can come in one millisecond.
        """
        oldest = await self._store.queries.call("ZRANGE", keys.EVIDENCE, 0, 0)
        first_s = float(oldest[0].partition(b"|")[0]) if oldest else float("inf")
        return max(first_s, self._store.clock.now_s() - self._keep_s)
