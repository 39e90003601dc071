"""Where tokens are kept: their records in Redis, and a token itself in a file if that is asked for.

The records share one hash, so each command is atomic on a cluster too. A file lets a start-up
script create a token without printing it.
"""

import os
import tempfile
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import msgspec
import webencodings

from rr_server.access.tokens import TokenRecord, token_id
from rr_server.redis.errors import REDIS_FAILURES, describe
from rr_server.redis.failover import RedisHandle
from rr_server.redis.unreadable import readable
from rrvqm.errors import SettingError, StoreError

KEY = "rrvqm:access:tokens"
VERSION = 1

# This field is written with the first token and never removed, so revoking the last token does not
# open the server.
_VERSION_FIELD = "version"

_MAX_FILE_BYTES = 1024
"""Only this much of the file is read. A token is far shorter."""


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


async def provide(tokens: TokenStore, path: Path, token: str, record: TokenRecord) -> TokenRecord:
    """Makes sure that `path` holds a token with the name and scopes of `record`.

    If the file already has such a token, it is kept. Otherwise `token` is written and stored, and
    the token of the same name that was in the file is revoked. Returns the record of the token that
    is now in the file. Raises SettingError if the file cannot be used.
    """
    held = _read(path)
    old = await _record_of(tokens, held)
    if old and old.name != record.name:
        raise SettingError(f"{path} holds the token {old.name!r}, which would be lost")
    if old and old.scopes == record.scopes:
        return old
    # Write the file first: a token that was stored but not written could never be used.
    _write(path, token)
    await tokens.add(record)
    if old:
        await tokens.remove(old.id)
    return record


async def _record_of(tokens: TokenStore, token: str) -> TokenRecord | None:
    identifier = token_id(token)
    if identifier is None:
        return None
    record = (await tokens.find([identifier])).records.get(identifier)
    return record if record and record.matches(token) else None


def _read(path: Path) -> str:
    try:
        if path.exists() and not path.is_file():
            raise SettingError(f"{path} is not a regular file")
        with path.open("rb") as file:
            text: str = webencodings.decode(file.read(_MAX_FILE_BYTES), "utf-8")[0].strip()
    except FileNotFoundError:
        return ""
    except OSError as error:
        raise SettingError(f"cannot read {path}: {error.strerror}") from None
    if text and token_id(text) is None:
        raise SettingError(f"{path} holds something other than a token, which would be lost")
    return text


def _write(path: Path, token: str) -> None:
    """Writes the file atomically, readable only by its owner."""
    try:
        descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
        with os.fdopen(descriptor, "w") as file:
            file.write(f"{token}\n")
        os.replace(draft, path)
    except OSError as error:
        raise SettingError(f"cannot write {path}: {error.strerror}") from None
