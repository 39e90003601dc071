"""For each destination, the queue of alerts that it has yet to be told of."""

import secrets
from collections.abc import Sequence
from typing import NamedTuple

from rr_server.models.alerts import Alert
from rr_server.store import keys
from rr_server.store.client import LUA_NOW, Script, Store

MAX_QUEUED = 200_000
LEASE_S = 12.0

_MAX_GROUP = 1000
_DEDUPLICATE_S = 3600

_ADD = Script("""
if not redis.call('SET', KEYS[1], 1, 'NX', 'EX', ARGV[2]) then return 0 end
redis.call('XADD', KEYS[2], '*', 'alert', ARGV[1])
return redis.call('XTRIM', KEYS[2], 'MAXLEN', ARGV[3])
""")
_TAKE = Script(
    LUA_NOW
    + """
local head = redis.call('XRANGE', KEYS[1], '-', '+', 'COUNT', 1)[1]
if not head then return {} end
local until_ms = string.match(head[1], '%d+') + ARGV[3]
if until_ms >= now or (redis.call('GET', KEYS[2]) or ARGV[1]) ~= ARGV[1] then return {} end
redis.call('SET', KEYS[2], ARGV[1], 'PX', ARGV[2])
return redis.call('XRANGE', KEYS[1], '-', string.format('%d', until_ms), 'COUNT', ARGV[4])
"""
)


class QueuedAlert(NamedTuple):
    id: bytes
    alert: Alert


class NotificationQueue:
    """Every method raises StoreError."""

    def __init__(self, store: Store, destination: str) -> None:
        self._store = store
        self._prefix = f"{keys.DELIVERY}:{destination}"
        self._queue = f"{self._prefix}:queue"
        self._holder = secrets.token_hex(8)

    async def add(self, alert: Alert) -> int:
        """Idempotent. Returns how many old notices had to make room."""
        names = [f"{self._prefix}:queued:{alert.id}:{alert.state}", self._queue]
        arguments = (alert.model_dump_json(), _DEDUPLICATE_S, MAX_QUEUED)
        return int(await self._store.live.run(_ADD, names, *arguments))

    async def take(self, wait_s: float) -> list[QueuedAlert]:
        """The oldest notice and those of the next `wait_s`, once that time has passed.

        They stay queued, under a lease that keeps other servers off this destination.
        """
        arguments = (self._holder, round(LEASE_S * 1000), round(wait_s * 1000), _MAX_GROUP)
        names = [self._queue, f"{self._prefix}:lease"]
        entries = await self._store.queries.run(_TAKE, names, *arguments)
        return [QueuedAlert(id_, Alert.model_validate_json(fields[1])) for id_, fields in entries]

    async def remove(self, queued: Sequence[QueuedAlert]) -> None:
        await self._store.queries.call("XDEL", self._queue, *(item.id for item in queued))

    async def length(self) -> int:
        return int(await self._store.queries.call("XLEN", self._queue))

    async def claim_resend(self, every_s: float) -> bool:
        """True for one server, once in `every_s`, while nothing is queued."""
        if await self.length():
            return False
        command = ("SET", f"{self._prefix}:repeated", 1, "NX", "PX", round(every_s * 1000))
        return bool(await self._store.queries.call(*command))
