"""How delivery to a destination is failing, so that every server waits alike and can report it."""

import hashlib

import msgspec
from msgspec import Struct

from rr_server.store import keys
from rr_server.store.client import LUA_NOW, Script, Store

_KEEP_S = 7 * 86_400
"""A destination that is not tried again is shown as failing for this long."""

# These use no command that an ACL written for release 0.1 would lack, such as PTTL or DEL.
_NOTE = Script(f"""{LUA_NOW}
redis.call('SET', KEYS[1], ARGV[1], 'EX', ARGV[2])
if ARGV[3] ~= '0' then redis.call('SET', KEYS[2], now + ARGV[3], 'PX', ARGV[3]) end
""")
_PAUSE_LEFT_MS = Script(f"""{LUA_NOW}
return math.max((redis.call('GET', KEYS[1]) or now) - now, 0)
""")


class Failure(Struct, frozen=True):
    """All that has gone wrong since the last delivery."""

    since_s: float
    cause: str = ""
    status: int | None = None
    tries: int = 0
    """Of the notification at the head of the queue."""
    dropped: int = 0


class Failures:
    """Of one destination. Every method raises StoreError."""

    def __init__(self, store: Store, destination: str, url: str) -> None:
        self._store = store
        # A destination whose URL has been put right starts afresh.
        prefix = f"{keys.DELIVERY}:{destination}:{hashlib.sha256(url.encode()).hexdigest()[:8]}"
        self._failure, self._pause = f"{prefix}:failure", f"{prefix}:pause"

    async def read(self) -> Failure | None:
        data = await self._store.queries.call("GET", self._failure)
        try:
            return msgspec.json.decode(data, type=Failure) if data else None
        except msgspec.DecodeError:
            return None

    async def pause_left_s(self) -> float:
        return int(await self._store.queries.run(_PAUSE_LEFT_MS, [self._pause])) / 1000

    async def note(self, failure: Failure, pause_s: float) -> None:
        arguments = (msgspec.json.encode(failure), _KEEP_S, round(pause_s * 1000))
        await self._store.queries.run(_NOTE, [self._failure, self._pause], *arguments)

    async def clear(self) -> None:
        await self._store.queries.call("PEXPIRE", self._failure, 0)
