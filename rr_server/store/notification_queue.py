"""For each destination, the queue in Redis of alerts that are waiting to be delivered."""

import secrets
from collections.abc import Sequence
from typing import NamedTuple

from rr_server.models.alerts import Alert
from rr_server.store import keys
from rr_server.store.client import LUA_NOW, Script, Store

MAX_QUEUED = 200_000
"""Beyond this the oldest alerts are dropped, so that a dead destination cannot fill Redis."""
LEASE_S = 12.0
"""How long one server has a destination to itself. It is longer than a request may take."""

_MAX_GROUP = 1000
"""The most alerts taken at once, which bounds the size of one notification."""
_DEDUPLICATE_S = 3600
"""For this long, the same state of the same alert is not queued again. That covers an outbox that
is relayed twice, and the repair after a failover."""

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
    """The queue of one destination. Every method raises StoreError."""

    def __init__(self, store: Store, destination: str) -> None:
        self._store = store
        self._prefix = f"{keys.DELIVERY}:{destination}"
        self._queue = f"{self._prefix}:queue"
        self._holder = secrets.token_hex(8)

    async def add(self, alert: Alert) -> int:
        """Queues the alert. Idempotent. Returns how many old alerts were dropped to make room."""
        names = [f"{self._prefix}:queued:{alert.id}:{alert.state}", self._queue]
        arguments = (alert.model_dump_json(), _DEDUPLICATE_S, MAX_QUEUED)
        return int(await self._store.live.run(_ADD, names, *arguments))

    async def take(self, wait_s: float) -> list[QueuedAlert]:
        """Returns the oldest alert and those queued within `wait_s` of it, once that time is up.

        They stay queued until `remove`. The caller gets a lease on the destination, and other
        servers get an empty list while that lasts.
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
        """True if this server should resend the firing alerts now.

        It is true for only one server in each `every_s`, and never while alerts are queued.
        """
        if await self.length():
            return False
        command = ("SET", f"{self._prefix}:repeated", 1, "NX", "PX", round(every_s * 1000))
        return bool(await self._store.queries.call(*command))
