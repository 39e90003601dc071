"""Token records in Redis. They share one hash, so each command is atomic on a cluster too."""

from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from functools import partial
from typing import NamedTuple

import msgspec

from rr_server.access.tokens import TokenRecord
from rr_server.store.errors import REDIS_FAILURES, describe
from rr_server.store.handle import RedisHandle
from rr_server.store.unreadable import readable
from rrvqm.errors import StoreError

KEY = "rrvqm:access:tokens"
VERSION = 1

# This field is written with the first token and never removed, so revoking the last token does not
# open the server.
_VERSION_FIELD = "version"


class Lookup(NamedTuple):
    in_use: bool
    """True if this store has ever had a token."""
    records: dict[str, TokenRecord]


class TokenStore:
    """Stores and looks up token records.

    Every method raises StoreError if Redis fails, is too slow, or holds tokens of another version.
    """

    def __init__(self, redis: RedisHandle) -> None:
        self._redis = redis

    async def add(self, record: TokenRecord) -> None:
        await self.find([])
        fields = {_VERSION_FIELD: VERSION, record.id: msgspec.json.encode(record)}
        async with self._with_deadline():
            await self._redis.hset(KEY, mapping=fields)

    async def remove(self, token_id: str) -> None:
        async with self._with_deadline():
            await self._redis.hdel(KEY, token_id)

    async def find(self, token_ids: Sequence[str]) -> Lookup:
        """Looks up several tokens in one round trip. Unknown ids are left out."""
        async with self._with_deadline():
            version, *values = await self._redis.hmget(KEY, [_VERSION_FIELD, *token_ids])
        if version is not None and int(version) != VERSION:
            raise StoreError(
                f"the stored tokens are of version {int(version)}, and this rrvqm reads {VERSION}"
            )
        records = filter(None, map(_decode, token_ids, values))
        return Lookup(version is not None, {record.id: record for record in records})

    async def count(self) -> int:
        async with self._with_deadline():
            fields: int = await self._redis.hlen(KEY)
        return max(0, fields - 1)

    async def all(self) -> list[TokenRecord]:
        """Returns every record, oldest first.

        They are read in pages, since there may be a token for each of many receivers.
        """
        await self.find([])
        records: dict[str, TokenRecord] = {}
        cursor = 0
        while True:
            async with self._with_deadline():
                cursor, page = await self._redis.hscan(KEY, cursor, count=1000)
            for field, value in page.items():
                id_ = field.decode(errors="replace") if isinstance(field, bytes) else field
                if id_ != _VERSION_FIELD and (record := _decode(id_, value)):
                    records[id_] = record
            if not cursor:
                return sorted(records.values(), key=lambda record: record.created)

    @asynccontextmanager
    async def _with_deadline(self) -> AsyncIterator[None]:
        try:
            async with self._redis.deadline():
                yield
        except REDIS_FAILURES as error:
            self._redis.note_failure(error)
            raise StoreError(f"cannot use the tokens: {describe(error)}") from error


def _decode(token_id: str, value: bytes | None) -> TokenRecord | None:
    """A token whose record is damaged is not known, and keeps no other from being checked."""
    return readable(partial(msgspec.json.decode, type=TokenRecord), value, f"the token {token_id}")
