"""Reads sources and receivers from their records, in the form that the API returns."""

from collections.abc import Sequence
from typing import Any

import msgspec
from pydantic import TypeAdapter

from rr_server.clock import Calendar
from rr_server.models.agents import Receiver, ReceiverSummary, Source
from rr_server.models.scores import Calibration
from rr_server.models.shape import Document, Shape
from rr_server.store import keys
from rr_server.store.client import Store
from rr_server.store.fleet import AGENTS_PER_READ, Fleet, StoredAgent
from rr_server.store.records import (
    MAX_SCORE_AGE_S,
    SPARKLINE_S,
    Record,
    checked_score,
    decode_pins,
    decode_record,
)
from rr_server.store.unreadable import readable
from rr_server.subject import Subject
from rrvqm.model.pooling import DAMAGE_COLUMNS, DAMAGE_ROWS

_SUMMARY = Shape(ReceiverSummary)
_decode_calibration = TypeAdapter[Calibration | None](Calibration | None).validate_json
_NO_SCORES = [None] * SPARKLINE_S


class Directory:
    """Reads the current state of channels and agents. Every method raises StoreError."""

    def __init__(self, store: Store, fleet: Fleet) -> None:
        self._commands = store.queries
        self._clock, self._calendar = store.clock, store.clock.calendar
        self._fleet = fleet

    async def source(self, channel: str) -> Source | None:
        subject = Subject(channel)
        if (record := await self.record(subject)) is None:
            return None
        spec = msgspec.to_builtins(record.spec) or {}
        own = {"format": spec.get("format"), "profile": spec.get("profile"), "sad": record.sad}
        shown = _agent(StoredAgent(subject, record, None), self._clock.now_s(), self._calendar)
        return Source.model_validate(shown | own)

    async def summaries(self, subjects: Sequence[Subject]) -> list[Document]:
        """Returns each `ReceiverSummary` as plain JSON values, leaving out any without a record.

        An overview asks for the whole fleet every second, and models would double its cost.
        """
        found = []
        for at in range(0, len(subjects), AGENTS_PER_READ):
            agents = await self._fleet.read(subjects[at : at + AGENTS_PER_READ])
            now_s = self._clock.now_s()
            found += [_SUMMARY.of(_receiver(agent, now_s, self._calendar)) for agent in agents]
        return found

    async def receiver(self, subject: Subject) -> Receiver | None:
        fields = ("record", "score", "calibration", "damage", "pins")
        data, score, calibration, damage, pins = await self._commands.call(
            "HMGET", keys.state(subject), *fields
        )
        record = decode_record(data, subject)
        if record is None:
            return None
        heat_map = None
        if damage:
            heat_map = {"rows": DAMAGE_ROWS, "columns": DAMAGE_COLUMNS, "cells": list(damage)}
        own = {"heat_map": heat_map, "pins": _plain(decode_pins(pins, subject))}
        own["calibration"] = readable(
            _decode_calibration, calibration, f"the calibration of {subject}"
        )
        summary = _receiver(
            StoredAgent(subject, record, checked_score(score, subject)),
            self._clock.now_s(),
            self._calendar,
        )
        search = None if summary["state"] == "offline" else record.search
        own |= {"agent_pins": _plain(record.agent_pins), "search": _plain(search)}
        return Receiver.model_validate(summary | own)

    async def record(self, subject: Subject) -> Record | None:
        data = await self._commands.call("HGET", keys.state(subject), "record")
        return decode_record(data, subject)

    async def exists(self, subject: Subject) -> bool:
        return bool(await self._commands.call("HEXISTS", keys.state(subject), "record"))


def _agent(agent: StoredAgent, now_s: float, calendar: Calendar) -> Document:
    subject, record, _ = agent
    link, is_lost = record.link, agent.is_lost(now_s)
    shown_link = msgspec.structs.asdict(link)
    shown_link["connected"] = link.connected and not is_lost
    shown_link["connected_at"] = calendar.date(link.connected_s)
    shown_link["last_seen"] = calendar.date(link.seen_s)
    return {
        "channel": subject.channel,
        "run": record.run,
        "state": agent.state(now_s),
        "since": calendar.date(link.seen_s if is_lost else record.since_s),
        "stopped": record.stopped,
        "alerts": [alert.document(subject, calendar) for alert in record.alerts.values()],
        "labels": record.labels,
        "audio_state": record.audio_state,
        "input": msgspec.to_builtins(record.input),
        "link": shown_link,
    }


def _receiver(agent: StoredAgent, now_s: float, calendar: Calendar) -> Document:
    subject, record, score = agent
    age_s = agent.score_age_s(now_s)
    since_score = _NO_SCORES[: int(age_s)] if age_s > MAX_SCORE_AGE_S else ()
    return _agent(agent, now_s, calendar) | {
        "receiver": subject.receiver,
        "score": _json(score),
        "stale": agent.is_stale(now_s),
        "diagnosis": agent.diagnosis(now_s),
        "upstream": record.upstream,
        "upstream_problem": record.upstream_problem,
        "sparkline": [*_NO_SCORES, *record.sparkline, *since_score][-SPARKLINE_S:],
    }


def _plain(value: msgspec.Struct | None) -> Any:
    # `to_builtins` would leave tuples, which a strict model does not take for lists.
    return _json(msgspec.json.encode(value))


def _json(data: bytes | None) -> Any:
    return msgspec.json.decode(data) if data else None
