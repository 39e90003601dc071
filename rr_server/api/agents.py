"""Turns what is stored of a source or a receiver into the document that the API shows."""

from collections.abc import Sequence
from typing import Any

import msgspec

from rr_server.alerting.health import of_agent
from rr_server.api.answers import defaults_of
from rr_server.clock import Calendar
from rr_server.fields import moment
from rr_server.fleet.index import AGENTS_PER_READ
from rr_server.fleet.records import (
    MAX_SCORE_AGE_S,
    SPARKLINE_S,
    StoredAgent,
    checked_score,
    decode_pins,
    decode_record,
)
from rr_server.redis import keys
from rr_server.redis.unreadable import readable
from rr_server.services import Services
from rr_server.subject import Subject
from rrvqm.documents import (
    Alert,
    HeatMap,
    InputStats,
    LinkStats,
    Receiver,
    ReceiverSummary,
    Score,
    Source,
)
from rrvqm.model.pooling import DAMAGE_COLUMNS, DAMAGE_ROWS
from rrvqm.schema import Calibration

_NO_SCORES = [None] * SPARKLINE_S
_calibrations = msgspec.json.Decoder[Calibration | None](Calibration | None)
_objects = msgspec.json.Decoder(dict[str, Any])
_SCORE_DEFAULTS, _CALIBRATION_DEFAULTS = defaults_of(Score), defaults_of(Calibration)


async def read_source(services: Services, channel: str) -> Source | None:
    for agent in await services.fleet.read([Subject(channel)]):
        spec = agent.record.spec
        return Source(
            **_agent_fields(agent, services.clock.now_s(), services.clock.calendar),
            format=spec.format if spec else None,
            profile=spec.profile if spec else None,
            sad=agent.record.sad,
        )
    return None


async def read_summaries(services: Services, subjects: Sequence[Subject]) -> list[ReceiverSummary]:
    """Leaves out any receiver that has no record."""
    found = []
    for at in range(0, len(subjects), AGENTS_PER_READ):
        agents = await services.fleet.read(subjects[at : at + AGENTS_PER_READ])
        now_s, calendar = services.clock.now_s(), services.clock.calendar
        found += [ReceiverSummary(**_receiver_fields(one, now_s, calendar)) for one in agents]
    return found


async def read_receiver(services: Services, subject: Subject) -> Receiver | None:
    data, score, calibration, damage, pins = await services.store.queries.call(
        "HMGET", keys.state(subject), "record", "score", "calibration", "damage", "pins"
    )
    if (record := decode_record(data, subject)) is None:
        return None
    agent = StoredAgent(subject, record, checked_score(score, subject))
    now_s = services.clock.now_s()
    return Receiver(
        **_receiver_fields(agent, now_s, services.clock.calendar),
        calibration=readable(_calibrations.decode, calibration, "the calibration of %s", subject),
        heat_map=heat_map(damage),
        pins=decode_pins(pins, subject),
        agent_pins=record.agent_pins,
        search=None if agent.state(now_s) == "offline" else record.search,
    )


def heat_map(damage: bytes | None) -> HeatMap | None:
    if not damage:
        return None
    return HeatMap(rows=DAMAGE_ROWS, columns=DAMAGE_COLUMNS, cells=tuple(damage))


def _agent_fields(agent: StoredAgent, now_s: float, calendar: Calendar) -> dict[str, Any]:
    subject, record, _ = agent
    link, is_lost = record.link, agent.is_lost(now_s)
    alerts = [alert.document(subject, calendar) for alert in record.alerts.values()]
    return {
        "channel": subject.channel,
        "run": record.run,
        "state": agent.state(now_s),
        "health": of_agent(agent, now_s, calendar),
        "since": moment(calendar.unix_s(link.seen_s if is_lost else record.since_s)),
        "stopped": record.stopped,
        "alerts": msgspec.convert(alerts, tuple[Alert, ...]),
        "labels": record.labels,
        "audio_state": record.audio_state,
        "input": msgspec.convert(record.input, InputStats, from_attributes=True),
        "link": msgspec.convert(
            msgspec.structs.asdict(link)
            | {
                "connected": link.connected and not is_lost,
                "connected_at": moment(calendar.unix_s(link.connected_s)),
                "last_seen": moment(calendar.unix_s(link.seen_s)),
            },
            LinkStats,
        ),
    }


def _receiver_fields(agent: StoredAgent, now_s: float, calendar: Calendar) -> dict[str, Any]:
    subject, record, score = agent
    age_s = agent.score_age_s(now_s)
    since_score = _NO_SCORES[: int(age_s)] if age_s > MAX_SCORE_AGE_S else ()
    return _agent_fields(agent, now_s, calendar) | {
        "receiver": subject.receiver,
        "score": readable(_score_json, score, "a score of %s", subject),
        "stale": agent.is_stale(now_s),
        "diagnosis": agent.diagnosis(now_s),
        "upstream": record.upstream,
        "upstream_problem": record.upstream_problem,
        "sparkline": (*_NO_SCORES, *record.sparkline, *since_score)[-SPARKLINE_S:],
    }


def _score_json(stored: bytes) -> msgspec.Raw:
    """Decoding it as a `Score` would drop any field that a newer server has stored."""
    score = _SCORE_DEFAULTS | _objects.decode(stored)
    if isinstance(score["calibration"], dict):
        score["calibration"] = _CALIBRATION_DEFAULTS | score["calibration"]
    return msgspec.Raw(msgspec.json.encode(score))
