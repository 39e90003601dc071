"""Reads sources and receivers from their records, in the form that the API returns."""

import asyncio
import time
from collections.abc import AsyncIterator, Sequence
from typing import Any

import msgspec

from rr_server.models.agents import Receiver, ReceiverSummary, Source
from rr_server.store import keys
from rr_server.store.client import Store
from rr_server.store.index import Index
from rr_server.store.records import (
    MAX_SCORE_AGE_S,
    RECORD_TIMEOUT_S,
    SPARKLINE_S,
    Record,
    decode_record,
)
from rr_server.subject import Subject
from rrvqm.model.pooling import DAMAGE_COLUMNS, DAMAGE_ROWS

_AGENTS_PER_READ = 100
"""The event loop gets a turn after this many agents, so that a long list does not delay scoring."""


class Directory:
    """Reads the current state of channels and agents. Every method raises StoreError."""

    def __init__(self, store: Store, index: Index) -> None:
        self._commands = store.queries
        self._index = index

    async def source(self, channel: str) -> Source | None:
        subject = Subject(channel)
        if (record := await self.record(subject)) is None:
            return None
        spec = msgspec.to_builtins(record.spec) or {}
        own = {"format": spec.get("format"), "profile": spec.get("profile"), "sad": record.sad}
        return Source.model_validate(_agent(subject, record) | own)

    async def summaries(self, subjects: Sequence[Subject]) -> list[ReceiverSummary]:
        """Returns the receivers' summaries, leaving out any that has no record."""
        found = []
        for at in range(0, len(subjects), _AGENTS_PER_READ):
            chunk = subjects[at : at + _AGENTS_PER_READ]
            asked = [
                self._commands.call("HMGET", keys.state(one), "record", "score") for one in chunk
            ]
            for subject, (data, score) in zip(chunk, await asyncio.gather(*asked), strict=True):
                if record := decode_record(data):
                    found.append(ReceiverSummary.model_validate(_receiver(subject, record, score)))
        return found

    async def receiver(self, subject: Subject) -> Receiver | None:
        fields = ("record", "score", "calibration", "damage", "pins")
        data, score, calibration, damage, pins = await self._commands.call(
            "HMGET", keys.state(subject), *fields
        )
        record = decode_record(data)
        if record is None:
            return None
        heat_map = None
        if damage:
            heat_map = {"rows": DAMAGE_ROWS, "columns": DAMAGE_COLUMNS, "cells": list(damage)}
        own = {"calibration": _json(calibration), "heat_map": heat_map, "pins": _json(pins)}
        summary = _receiver(subject, record, score)
        search = None if summary["state"] == "offline" else record.search
        own |= {"agent_pins": _plain(record.agent_pins), "search": _plain(search)}
        return Receiver.model_validate(summary | own)

    async def record(self, subject: Subject) -> Record | None:
        return decode_record(await self._commands.call("HGET", keys.state(subject), "record"))

    async def exists(self, subject: Subject) -> bool:
        return bool(await self._commands.call("HEXISTS", keys.state(subject), "record"))

    async def agents(self) -> AsyncIterator[Source | ReceiverSummary]:
        """Yields every source, then every receiver."""
        after = None
        while channels := await self._index.channels(after, _AGENTS_PER_READ):
            for source in await asyncio.gather(*map(self.source, channels)):
                if source is not None:
                    yield source
            after = channels[-1]
        after = None
        while subjects := await self._index.receivers(None, after, 5 * _AGENTS_PER_READ):
            for summary in await self.summaries(subjects):
                yield summary
            after = str(subjects[-1])


def _agent(subject: Subject, record: Record) -> dict[str, Any]:
    link = record.link
    # If its server died, the record still says "connected" until the sweeper has visited it.
    is_lost = link.connected and time.time() - link.seen_s > RECORD_TIMEOUT_S
    times = {"connected_at": link.connected_s, "last_seen": link.seen_s}
    return {
        "channel": subject.channel,
        "run": record.run,
        "state": "offline" if is_lost else record.state,
        "since": link.seen_s if is_lost else record.since_s,
        "stopped": record.stopped,
        "alerts": [alert.document(subject) for alert in record.alerts.values()],
        "labels": record.labels,
        "audio_state": record.audio_state,
        "input": msgspec.to_builtins(record.input),
        "link": msgspec.to_builtins(link) | times | {"connected": link.connected and not is_lost},
    }


def _receiver(subject: Subject, record: Record, score: bytes | None) -> dict[str, Any]:
    age_s = time.time() - record.scored_ms / 1000
    is_stale = age_s > MAX_SCORE_AGE_S
    padding = [None] * SPARKLINE_S
    sparkline = [*padding, *record.sparkline, *(padding[: int(age_s)] if is_stale else ())]
    agent = _agent(subject, record)
    diagnosis = None if agent["state"] == "offline" else record.diagnosis
    return agent | {
        "receiver": subject.receiver,
        "score": _json(score),
        "stale": is_stale or diagnosis is not None,
        "diagnosis": diagnosis,
        "upstream": record.upstream,
        "upstream_problem": record.upstream_problem,
        "sparkline": sparkline[-SPARKLINE_S:],
    }


def _plain(value: msgspec.Struct | None) -> Any:
    # `to_builtins` would leave tuples, which a strict model does not take for lists.
    return _json(msgspec.json.encode(value))


def _json(data: bytes | None) -> Any:
    return msgspec.json.decode(data) if data else None
