"""Each destination's state in Redis: the alerts that wait for it, its losses and its failure.

All servers share it, so they take turns to deliver, and back off together.
"""

import hashlib
import secrets
from collections.abc import Sequence
from typing import NamedTuple

import msgspec
from msgspec import Struct

from rr_server.alerting.journal import decode_alert
from rr_server.alerting.notify.schedule import QueuedAlert
from rr_server.fields import to_json
from rr_server.redis.client import HOLD, LUA_LEASE, LUA_NOW, Script, Store
from rr_server.redis.unreadable import readable
from rrvqm.documents import Alert

_MAX_QUEUED = 200_000
"""Beyond this the oldest alerts are dropped, so that a dead destination cannot fill Redis."""
_LEASE_S = 12.0
"""How long one server has a destination to itself. It is longer than a request may take."""

_MAX_GROUP = 1000
"""The most alerts taken at once, which bounds the size of one notification."""
_DEDUPLICATE_S = 3600
"""For this long, the same state of the same alert is not queued again. That covers an outbox that
is relayed twice, and the repair after a failover."""
_MAX_SET_ASIDE = 100
"""This many unreadable entries are kept for someone to look at."""
_LOSS_KEEP_MS = 30 * 86_400_000
"""The count of dropped alerts is shown for this long after the last one."""
_FAILURE_KEEP_S = 7 * 86_400
"""A failure expires after this time, so that a removed destination leaves no key behind. A
destination that is not tried again shows as failing until then."""

# The first two keys of these scripts are the queue and its losses.
_LUA_LOSE = f"""{LUA_NOW}
local function lose(count)
  if count == 0 then return 0 end
  local total = (tonumber(redis.call('HGET', KEYS[2], 'count')) or 0) + count
  redis.call('HSET', KEYS[2], 'count', total, 'last', now)
  redis.call('PEXPIRE', KEYS[2], {_LOSS_KEEP_MS})
  return count
end
"""
_ADD = Script(f"""{_LUA_LOSE}
if not redis.call('SET', KEYS[3], 1, 'NX', 'EX', ARGV[2]) then return 0 end
redis.call('XADD', KEYS[1], '*', 'alert', ARGV[1], 'queued', now)
return lose(redis.call('XTRIM', KEYS[1], 'MAXLEN', ARGV[3]))
""")
_DROP = Script(f"{_LUA_LOSE}return lose(redis.call('XDEL', KEYS[1], unpack(ARGV)))")
# An entry's id is from Redis's wall clock, so it gives only the order, and `queued` the time.
_TAKE = Script(
    LUA_LEASE
    + """
local taken = redis.call('XRANGE', KEYS[1], '-', '+', 'COUNT', 1)
if not taken[1] then return {} end
local age_ms = now - (tonumber(taken[1][2][4]) or 0)
if age_ms >= 0 and age_ms < tonumber(ARGV[3]) then return {} end
if not hold(KEYS[2], ARGV[1], ARGV[2]) then return {} end
for i, entry in ipairs(redis.call('XRANGE', KEYS[1], '-', '+', 'COUNT', ARGV[4])) do
  taken[i] = {entry[1], entry[2][2], tonumber(entry[2][4]) or 0}
end
return taken
"""
)


class Losses(NamedTuple):
    total: int
    last_s: float | None


class Failure(Struct, frozen=True):
    """What has gone wrong since the last successful delivery."""

    since_s: float
    cause: str = ""
    status: int | None = None
    tries: int = 0
    """The failed attempts in a row."""
    retry_s: float = 0.0
    """No server tries again before this time."""


_decode_failure = msgspec.json.Decoder(Failure).decode


class NotificationQueue:
    """The queue of one destination. Every method raises StoreError."""

    def __init__(self, store: Store, destination: str, url: str) -> None:
        self._store = store
        self._prefix = f"rrvqm:{{_delivery}}:{destination}"
        self._queue, self._losses = f"{self._prefix}:queue", f"{self._prefix}:losses"
        # The key includes a hash of the URL, so that correcting the URL clears the failure.
        self._failure = f"{self._prefix}:{hashlib.sha256(url.encode()).hexdigest()[:8]}:failure"
        self._holder = secrets.token_hex(8)

    async def add(self, alert: Alert) -> int:
        """Queues the alert. Idempotent. Returns how many old alerts were dropped to make room."""
        names = [self._queue, self._losses, f"{self._prefix}:queued:{alert.id}:{alert.state}"]
        arguments = (to_json(alert), _DEDUPLICATE_S, _MAX_QUEUED)
        return int(await self._store.live.run(_ADD, names, *arguments))

    async def take(self, wait_s: float) -> list[QueuedAlert]:
        """Returns the oldest alerts, once the first has waited for `wait_s`.

        They stay queued until `remove` or `drop`. The caller gets a lease on the destination, and
        other servers get an empty list while that lasts.
        """
        arguments = (self._holder, round(_LEASE_S * 1000), round(wait_s * 1000), _MAX_GROUP)
        names, taken = [self._queue, f"{self._prefix}:lease"], []
        for id_, data, queued_ms in await self._store.queries.run(_TAKE, names, *arguments):
            name = "the notification %s of %s", id_.decode(), self._queue
            if alert := readable(decode_alert, data, *name):
                taken.append(QueuedAlert(id_, alert, queued_ms / 1000))
            else:
                aside = f"{self._prefix}:unreadable", "MAXLEN", _MAX_SET_ASIDE, "*", "alert", data
                await self._store.queries.call("XADD", *aside)
                await self._drop([id_])
        return taken

    async def remove(self, queued: Sequence[QueuedAlert]) -> None:
        if queued:
            await self._store.queries.call("XDEL", self._queue, *(item.id for item in queued))

    async def drop(self, queued: Sequence[QueuedAlert]) -> None:
        """Removes alerts that were not delivered, and counts them."""
        await self._drop([item.id for item in queued])

    async def length(self) -> int:
        return int(await self._store.queries.call("XLEN", self._queue))

    async def losses(self) -> Losses:
        count, last_ms = await self._store.queries.call("HMGET", self._losses, "count", "last")
        return Losses(int(count or 0), int(last_ms) / 1000 if last_ms else None)

    async def failure(self) -> Failure | None:
        data = await self._store.queries.call("GET", self._failure)
        return readable(_decode_failure, data, self._failure)

    async def note_failure(self, failure: Failure) -> None:
        data = msgspec.json.encode(failure)
        await self._store.queries.call("SET", self._failure, data, "EX", _FAILURE_KEEP_S)

    async def clear_failure(self) -> None:
        await self._store.queries.call("PEXPIRE", self._failure, 0)

    async def claim_resend(self, every_s: float) -> bool:
        """True if this server should resend the firing alerts now.

        It is true for only one server in each `every_s`, and never while alerts are queued.
        """
        if await self.length():
            return False
        lease = [f"{self._prefix}:repeated"], secrets.token_hex(8), round(every_s * 1000)
        return bool(await self._store.queries.run(HOLD, *lease))

    async def _drop(self, ids: Sequence[bytes]) -> None:
        await self._store.queries.run(_DROP, [self._queue, self._losses], *ids)
