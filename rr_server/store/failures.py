"""Each destination's delivery failures, kept in Redis so that all servers back off together."""

import hashlib

import msgspec
from msgspec import Struct

from rr_server.store import keys
from rr_server.store.client import Store
from rr_server.store.unreadable import readable

_KEEP_S = 7 * 86_400
"""A failure expires after this time, so that a removed destination leaves no key behind. A
destination that is not tried again shows as failing until then."""


class Failure(Struct, frozen=True):
    """What has gone wrong since the last successful delivery."""

    since_s: float
    cause: str = ""
    status: int | None = None
    tries: int = 0
    """The failed attempts in a row."""
    retry_s: float = 0.0
    """No server tries again before this time."""


_decode = msgspec.json.Decoder(Failure).decode


class Failures:
    """The failure state of one destination. Every method raises StoreError."""

    def __init__(self, store: Store, destination: str, url: str) -> None:
        self._store = store
        # The key includes a hash of the URL, so that correcting the URL clears the failure.
        url_hash = hashlib.sha256(url.encode()).hexdigest()[:8]
        self._failure = f"{keys.DELIVERY}:{destination}:{url_hash}:failure"

    async def read(self) -> Failure | None:
        data = await self._store.queries.call("GET", self._failure)
        return readable(_decode, data, self._failure)

    async def note(self, failure: Failure) -> None:
        data = msgspec.json.encode(failure)
        await self._store.queries.call("SET", self._failure, data, "EX", _KEEP_S)

    async def clear(self) -> None:
        await self._store.queries.call("PEXPIRE", self._failure, 0)
