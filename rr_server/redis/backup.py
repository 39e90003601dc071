"""Backs up the embedded store to one RDB file while it runs, and makes a store from such a file."""

import asyncio
import os
import shutil
import tempfile
from pathlib import Path

from rr_server.redis import embedded
from rr_server.redis.client import Store
from rr_server.redis.opening import open_store
from rr_server.settings import ServerSettings
from rrvqm.errors import SettingError, StoreError

_SAVE_TIMEOUT_S = 900.0
"""How long Valkey may take to finish compacting its file, and then to save. That is gigabytes."""
_POLL_S = 0.1
_RDB_SIGNATURES = b"REDIS", b"VALKEY"


def back_up(server: ServerSettings, file: Path) -> None:
    """Writes the store as it is at one moment. Raises SettingError or StoreError.

    The file is whole or absent, and only its owner can read it, since it has the tokens' hashes.
    """
    data_dir = _data_dir(server)
    if not (data_dir / embedded.AOF_FOLDER).is_dir():
        raise SettingError(f"there is no store at {data_dir}: give the server's --data-dir")
    if file.exists():
        raise SettingError(f"{file} exists, and a backup replaces nothing: give a new name")
    dump = data_dir / "dump.rdb"
    try:
        with tempfile.TemporaryDirectory(prefix=".backup-", dir=file.parent) as scratch:
            asyncio.run(_save(data_dir))
            copy = _private_copy(dump, Path(scratch) / "copy")
            dump.unlink()
            copy.rename(file)
    except OSError as error:
        raise StoreError(f"cannot write {file}: {error.strerror or error}") from None


def restore(server: ServerSettings, file: Path) -> None:
    """Makes the store, in a data directory that has none. Raises SettingError or StoreError.

    The backup is loaded in a scratch directory first, so a damaged one leaves nothing behind.
    """
    data_dir = _data_dir(server)
    folder = data_dir / embedded.AOF_FOLDER
    if folder.exists():
        raise SettingError(
            f"{data_dir} has a store, and a restore replaces nothing: stop its server and move "
            "the directory aside, or give another --data-dir"
        )
    try:
        with file.open("rb") as data:
            if not data.read(6).startswith(_RDB_SIGNATURES):
                raise SettingError(f"{file} is not a backup")
        data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".restore-", dir=data_dir) as name:
            scratch = Path(name)
            # With an append-only file Valkey ignores `dump.rdb`, but it takes this as its base.
            _private_copy(file, scratch / "appendonly.aof")
            asyncio.run(_load(scratch))
            (scratch / embedded.AOF_FOLDER).rename(folder)
    except OSError as error:
        raise StoreError(f"cannot restore {file}: {error.strerror or error}") from None
    except StoreError as error:
        raise StoreError(f"cannot restore {file}: {error}") from None


def _data_dir(server: ServerSettings) -> Path:
    if server.redis:
        raise SettingError(
            "this command is for the embedded store, and the server has a Redis of its own: "
            "back that up with `redis-cli --rdb FILE`"
        )
    if server.data_dir is None:
        raise SettingError(embedded.NO_HOME)
    return server.data_dir.absolute()


async def _save(data_dir: Path) -> None:
    """Has Valkey write `dump.rdb` from a fork of itself, so that it keeps serving."""
    try:
        async with open_store(None, data_dir) as store, asyncio.timeout(_SAVE_TIMEOUT_S):
            await _wait_for_fork(store)
            await store.queries.call("BGSAVE")
            status = await _wait_for_fork(store)
    except TimeoutError:
        raise StoreError(f"the embedded store has not saved in {_SAVE_TIMEOUT_S:g} s") from None
    if status != "ok":
        raise StoreError("the embedded store could not save: see valkey.log in the data directory")


async def _wait_for_fork(store: Store) -> str:
    """Waits until Valkey is neither saving nor compacting, and returns how its last save ended."""
    while True:
        info = await store.queries.call("INFO", "persistence")
        if not (info["rdb_bgsave_in_progress"] or info["aof_rewrite_in_progress"]):
            return str(info["rdb_last_bgsave_status"])
        await asyncio.sleep(_POLL_S)


async def _load(data_dir: Path) -> None:
    async with open_store(None, data_dir):
        pass


def _private_copy(source: Path, target: Path) -> Path:
    target.touch(0o600)
    with source.open("rb") as data, target.open("wb") as copy:
        shutil.copyfileobj(data, copy)
        copy.flush()
        os.fsync(copy.fileno())
    return target
