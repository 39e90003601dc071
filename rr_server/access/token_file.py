"""A token kept in a file, so that a start-up script can provide one without ever showing it."""

import os
import tempfile
from pathlib import Path

from rr_server.access.token_store import TokenStore
from rr_server.access.tokens import TokenRecord, token_id
from rrvqm.errors import SettingError

_MAX_FILE_BYTES = 1024


async def provide(tokens: TokenStore, path: Path, token: str, record: TokenRecord) -> TokenRecord:
    """See that `path` holds a token with the name and scopes of `record`, and return its record.

    One that is there already is kept. Otherwise `token` is stored and written, and a token of the
    same name that it displaces is revoked. Raises SettingError if the file cannot be used.
    """
    held = _read(path)
    old = await _record_of(tokens, held)
    if old and old.name != record.name:
        raise SettingError(f"{path} holds the token {old.name!r}, which would be lost")
    if old and old.scopes == record.scopes:
        return old
    # The file comes first: a token that is stored but not written could never be used or found.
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
    """Readable by its owner alone, and never seen half written."""
    try:
        descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
        with os.fdopen(descriptor, "w") as file:
            file.write(f"{token}\n")
        os.replace(draft, path)
    except OSError as error:
        raise SettingError(f"cannot write {path}: {error.strerror}") from None
