"""Saves and restores a session's state, so that another server can carry on from it."""

from typing import TypeVar

import msgspec

SNAPSHOT_VERSION = 1
_T = TypeVar("_T")


def save(state: msgspec.Struct) -> bytes:
    return bytes([SNAPSHOT_VERSION]) + msgspec.msgpack.encode(state)


def restore(snapshot: bytes | None, kind: type[_T]) -> _T | None:
    """Returns None if this version cannot read it. That costs a new lock, but no history."""
    if not snapshot or snapshot[0] != SNAPSHOT_VERSION:
        return None
    try:
        return msgspec.msgpack.decode(snapshot[1:], type=kind)
    except msgspec.DecodeError:
        return None
