"""The stored form of a state machine, by which another server carries on."""

from typing import TypeVar

import msgspec

SNAPSHOT_VERSION = 1
_T = TypeVar("_T")


def save(state: msgspec.Struct) -> bytes:
    return bytes([SNAPSHOT_VERSION]) + msgspec.msgpack.encode(state)


def restore(snapshot: bytes | None, kind: type[_T]) -> _T | None:
    """None if there is nothing that this version can read. It costs a new lock, and no history."""
    if not snapshot or snapshot[0] != SNAPSHOT_VERSION:
        return None
    try:
        return msgspec.msgpack.decode(snapshot[1:], type=kind)
    except msgspec.DecodeError:
        return None
