"""The form in which a session is stored, so that another server can carry on from it.

A snapshot has two parts. The few facts that must never be lost are `Durable`, and their keys change
only through a migration. The rest is working state, which is read back only by code that gives it
exactly the same shape. Dropping it costs one new lock, so its types can be changed freely.
"""

import logging
import zlib
from functools import cache
from typing import TypeVar

import msgspec
from msgspec import Raw, Struct, field
from msgspec.inspect import type_info

from rrvqm.detection.event_log import EventLog

log = logging.getLogger(__name__)

_T = TypeVar("_T", bound=Struct)
_MEANING_VERSION = 1
"""Raise it when a working value changes its meaning, but keeps its name and type."""


class Durable(Struct, forbid_unknown_fields=True):
    run: str
    """The run of the agent."""
    event_log: EventLog = field(default_factory=EventLog)
    made_s: float | None = None
    """When the run's latest batch was made."""
    has_had_sound: bool = False
    delay_s: float | None = None
    """A receiver's delay as last measured, which is where the search for a lock begins."""
    latest_score_s: float = 0.0

    def events_for(self, run: str) -> EventLog:
        """The log with which `run` goes on. The events of an earlier run end where it stopped."""
        if run != self.run:
            self.event_log.end_all(self.made_s or 0.0)
        return self.event_log


class _Snapshot(Struct):
    durable: Durable
    shape: int | None = None
    working: Raw = Raw()


def save(durable: Durable, working: Struct | None = None) -> bytes:
    if working is None:
        return msgspec.msgpack.encode({"durable": durable})
    encoded = Raw(msgspec.msgpack.encode(working))
    return msgspec.msgpack.encode(_Snapshot(durable, _shape_of(type(working)), encoded))


def restore(snapshot: bytes | None, kind: type[_T]) -> tuple[Durable | None, _T | None]:
    """The durable part and the working state, each if it is there and can be read."""
    durable = None
    try:
        if snapshot:
            stored = msgspec.msgpack.decode(snapshot, type=_Snapshot)
            durable = stored.durable
            if stored.shape == _shape_of(kind):
                return durable, msgspec.msgpack.decode(stored.working, type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        log.warning("a session's snapshot is damaged, so it starts afresh: %s", error)
    return durable, None


@cache
def _shape_of(kind: type[Struct]) -> int:
    """A digest of the name, type and default of each of its fields, at any depth."""
    return zlib.crc32(f"{_MEANING_VERSION} {type_info(kind)}".encode())
