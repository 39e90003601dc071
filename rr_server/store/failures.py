"""Each destination's delivery failures, kept in Redis so that all servers back off together."""

import hashlib

import msgspec
from msgspec import Struct

from rr_server.store import keys
from rr_server.store.client import LUA_NOW, Script, Store

_KEEP_S = 7 * 86_400
"""A failure expires after this time, so that a removed destination leaves no key behind. A
destination that is not tried again shows as failing until then."""

# These scripts avoid PTTL and DEL, which an ACL written for release 0.1 does not allow.
_NOTE = Script(f"""{LUA_NOW}
redis.call('SET', KEYS[1], ARGV[1], 'EX', ARGV[2])
if ARGV[3] ~= '0' then redis.call('SET', KEYS[2], now + ARGV[3], 'PX', ARGV[3]) end
""")
_PAUSE_LEFT_MS = Script(f"""{LUA_NOW}
return math.max((redis.call('GET', KEYS[1]) or now) - now, 0)
""")


class Failure(Struct, frozen=True):
    """What has gone wrong since the last successful delivery."""

    since_s: float
    cause: str = ""
    status: int | None = None
    tries: int = 0
    """The failed attempts to deliver the notification at the head of the queue."""
    dropped: int = 0


class Failures:
    """The failure state of one destination. Every method raises StoreError."""

    def __init__(self, store: Store, destination: str, url: str) -> None:
        self._store = store
        # The key includes a hash of the URL, so that correcting the URL clears the failure.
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
        """Stores the failure, and pauses delivery by every server for `pause_s`."""
        arguments = (msgspec.json.encode(failure), _KEEP_S, round(pause_s * 1000))
        await self._store.queries.run(_NOTE, [self._failure, self._pause], *arguments)

    async def clear(self) -> None:
        await self._store.queries.call("PEXPIRE", self._failure, 0)
