"""Keeps a token in a file, so that a start-up script can create one without printing it."""

import os
import tempfile
from pathlib import Path

from rr_server.access.token_store import TokenStore
from rr_server.access.tokens import TokenRecord, token_id
from rrvqm.errors import SettingError

_MAX_FILE_BYTES = 1024
"""Only this much of the file is read. A token is far shorter."""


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
            text = file.read(_MAX_FILE_BYTES).decode("utf-8-sig", errors="replace").strip()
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
