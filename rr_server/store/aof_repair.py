"""Repairs the embedded store's append-only file, whose end a power cut can leave unreadable."""

import shutil
import subprocess
import time
from pathlib import Path

from rrvqm.errors import StoreError

FOLDER = "appendonlydir"

_CHECK_TIMEOUT_S = 300.0
"""How long Valkey may take to check a file. It reads gigabytes in that time."""


def repair(binary: Path, data_dir: Path) -> str | None:
    """Cuts the newest file off at its damage, having made a copy. Says what was dropped.

    Returns None if that file is whole. Raises OSError or StoreError.
    """
    folder = data_dir / FOLDER
    files = folder.glob("*.incr.aof")
    newest = max(files, key=lambda path: int(path.name.split(".")[-3]), default=None)
    if newest is None or _check(binary, newest):
        return None
    copy = data_dir / f"damaged-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}"
    shutil.copytree(folder, copy, dirs_exist_ok=True)
    size = newest.stat().st_size
    if not _check(binary, "--fix", newest):
        shutil.rmtree(copy)
        raise StoreError(f"the embedded store's file {newest} is damaged, and cannot be repaired")
    kept = newest.stat().st_size
    return (
        f"the embedded store's file {newest.name} was damaged after {kept:,} bytes, so its last "
        f"{size - kept:,} bytes were dropped, with whatever was stored in them. "
        f"The files as they were are in {copy}"
    )


def _check(binary: Path, *arguments: str | Path) -> bool:
    """Valkey's server is also its checker, when it is run by that name."""
    try:
        done = subprocess.run(
            ["valkey-check-aof", *arguments],
            executable=binary,
            input=b"y\n",
            capture_output=True,
            timeout=_CHECK_TIMEOUT_S,
        )
    except subprocess.TimeoutExpired:
        raise StoreError("the check of the embedded store's files does not end") from None
    return done.returncode == 0
