"""The routes that watch a server: the liveness and readiness probes, and `/metrics`.

Every series is computed at each scrape, so a deleted receiver leaves no stale series behind. A
scrape has about 35 for each agent, and their text is made here. prometheus_client takes half a
second for 1,000 receivers, mostly to check and escape labels, and most of ours need neither.
"""

import asyncio
from collections.abc import Callable, Iterable, Iterator, Sequence
from http import HTTPStatus
from importlib.metadata import version
from operator import attrgetter
from typing import Annotated, Literal, NamedTuple, get_args

import msgspec
from fastapi import APIRouter, HTTPException, Query
from fastapi.responses import PlainTextResponse
from prometheus_client import Metric, generate_latest
from pydantic import BaseModel

from rr_server.api.deps import ServicesDep
from rr_server.fleet.records import Record, StoredAgent
from rr_server.labels import prefixed
from rr_server.redis.unreadable import readable
from rr_server.stats import Totals
from rrvqm.documents import Destination, Score, SourceState
from rrvqm.schema import AudioState, State

router = APIRouter(tags=["probes"])

_VERSION = version("rrvqm")
_MEDIA_TYPE = "text/plain; version=0.0.4"
# Each row has the series' name, the attribute that holds its value, and its help text.
_SCORE_SERIES = (
    ("vqm", "vqm", "The General Model's score: 0 is no impairment, about 1 the worst."),
    ("vqm_error", "vqm_error", "Half the 95% interval of a compact score's sampling error."),
    ("expected_vqm", "expected_vqm", "The score that the bit rate alone would give."),
    ("mos", "mos", "The score as a mean opinion score, from 1 (bad) to 5 (excellent)."),
    ("coverage_ratio", "coverage", "The share of the window's slices that were scored."),
    ("delay_seconds", "calibration.delay_s", "How far the receiver is behind the source."),
    (
        "picture_lost_ratio",
        "calibration.picture_lost",
        "The share of the source's frame not shown.",
    ),
    ("calibration_uncertain", "calibration.uncertain", "1 while the alignment is unconfirmed."),
)
_AGENT_SERIES = (
    ("link_received_bytes_total", "link.bytes", "Bytes received from the agent."),
    ("link_connections_total", "link.connections", "Connections that the agent has made."),
    ("link_missed_batches_total", "link.missed_batches", "Batches that the agent gave up."),
    ("link_lag_seconds", "link.lag_s", "The age of the agent's newest batch when it was stored."),
    ("input_frames_total", "input.frames", "Frames that the agent decoded."),
    ("input_corrupt_packets_total", "input.corrupt_packets", "Packets that would not decode."),
    ("input_dropped_packets_total", "input.dropped_packets", "Packets dropped for want of CPU."),
    ("input_shed_slices_total", "input.shed_slices", "Slices not measured for want of CPU."),
)
_SERVER_SERIES = (
    ("server_received_bytes_total", "received_bytes", "Bytes received from agents."),
    ("server_batches_total", "batches", "Batches received from agents."),
    ("server_scores_total", "scores", "Scores made."),
    ("server_store_errors_total", "store_errors", "Failed calls to Redis."),
    ("server_stream_drops_total", "stream_drops", "Event streams ended for reading too slowly."),
    ("server_lag_seconds", "lag_s", "The age of scores when they are stored, as a moving mean."),
    ("server_loop_lag_seconds", "loop_lag_s", "How late the event loop runs, as a moving mean."),
)

_Values = dict[tuple[str, ...], float]
"""The value of each series in a family, keyed by its label values."""

_scores = msgspec.json.Decoder(Score)
_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})


class Health(BaseModel):
    status: Literal["ok"] = "ok"


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz")
async def healthz() -> Health:
    """Succeeds while the process is alive, even if Redis is down."""
    return Health()


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz")
async def readyz(services: ServicesDep) -> Health:
    """Succeeds if the server has warmed up, is not stopping, and can write to all of Redis."""
    if services.not_ready_reason:
        raise HTTPException(HTTPStatus.SERVICE_UNAVAILABLE, services.not_ready_reason)
    return Health()


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(
    services: ServicesDep,
    part: Annotated[
        Literal["all", "fleet", "server"],
        Query(
            description="`fleet` has the sources, receivers and destinations, and is the same from "
            "every server. `server` has the counters of this server."
        ),
    ] = "all",
) -> PlainTextResponse:
    """Scores, states and counters, in Prometheus's text format."""
    families: list[str] = []
    if part != "fleet":
        totals = await services.totals()
        families += _server_metrics(totals)
        if services.settings.server.workers > 1:
            families += _worker_metrics(totals)
    if part != "server":
        agents: list[Exported] = []
        async for page in services.fleet.everyone():
            agents += exported(page, services.clock.now_s())
        for text in agent_metrics(agents):
            families.append(text)
            # Formatting many agents takes a while, so let the event loop run between families.
            await asyncio.sleep(0)
        families += _destination_metrics(await services.notifier.destinations())
    return PlainTextResponse("".join(families), media_type=_MEDIA_TYPE)


def _destination_metrics(destinations: Sequence[Destination]) -> Iterator[str]:
    failing: _Values = {(one.name,): one.state == "failing" for one in destinations}
    yield _family("destination_failing", "1 if the last delivery failed.", ["destination"], failing)
    queued: _Values = {(one.name,): one.queued for one in destinations}
    yield _family("destination_queued", "Changes yet to be delivered.", ["destination"], queued)


def _server_metrics(totals: Totals) -> Iterator[str]:
    stats, store_is_up = totals.stats, totals.store_is_up
    yield _family("build_info", "The server's version.", ["version"], {(_VERSION,): 1})
    yield _family("server_store_up", "1 while Redis takes writes.", [], {(): store_is_up})
    for name, attribute, text in _SERVER_SERIES:
        yield _family(name, text, [], {(): getattr(stats, attribute)})
    connections: _Values = {(role,): stats.connections[role] for role in ("source", "receiver")}
    yield _family("server_connections", "Agents connected now.", ["role"], connections)
    refusals: _Values = {(code,): count for code, count in stats.refusals.items()}
    yield _family("server_refusals_total", "Agents turned away.", ["code"], refusals)
    sent: _Values = {tuple(labels): count for labels, count in stats.notifications.items()}
    text = "Attempts to deliver alerts."
    yield _family("server_notifications_total", text, ["destination", "result"], sent)
    yield generate_latest(_Collected(totals.process)).decode()


class _Collected(NamedTuple):
    families: list[Metric]

    def collect(self) -> list[Metric]:
        return self.families


def _worker_metrics(totals: Totals) -> Iterator[str]:
    agents: _Values = {(str(number),): count for number, count in totals.agents_by_worker.items()}
    yield _family("server_workers", "Workers that are serving.", [], {(): len(agents)})
    yield _family("server_worker_connections", "Agents connected to it now.", ["worker"], agents)
    text = "Workers started in place of one that ended."
    yield _family("server_worker_restarts_total", text, [], {(): totals.worker_restarts})


class Exported(NamedTuple):
    """An agent that has series."""

    names: str
    """Its `channel` and `receiver` labels. A source's receiver is empty, and so absent."""
    is_source: bool
    state: str
    record: Record
    score: Score | None
    """Only if it is current."""


def exported(agents: Iterable[StoredAgent], now_s: float) -> Iterator[Exported]:
    """Leaves out the agents that were stopped on purpose."""
    for agent in agents:
        subject, record, stored = agent
        channel, receiver = subject
        if not record.stopped:
            state = agent.state(now_s)
            is_current = state in ("locked", "coasting") and not agent.is_stale(now_s)
            score = (
                readable(_scores.decode, stored, "a score of %s", subject) if is_current else None
            )
            names = f'channel="{channel}",receiver="{receiver or ""}"'
            yield Exported(names, receiver is None, state, record, score)


def agent_metrics(agents: Sequence[Exported]) -> Iterator[str]:
    """Yields the metric families. A silent agent keeps only its state, alerts and labels."""
    sources = [(one.names, one.state) for one in agents if one.is_source]
    yield _states("source_state", sources, get_args(SourceState))
    receivers = [(one.names, one.state) for one in agents if not one.is_source]
    yield _states("receiver_state", receivers, get_args(State))
    yield from _score_metrics([(one.names, one.score) for one in agents if one.score])
    online = [(one.names, one.record) for one in agents if one.state != "offline"]
    listening = [(names, one.audio_state) for names, one in online if one.audio_state != "off"]
    yield _states("audio_state", listening, [one for one in get_args(AudioState) if one != "off"])
    for name, attribute, text in _AGENT_SERIES:
        yield _per_agent(name, text, online, attrgetter(attribute))
    yield _per_agent("input_bytes_per_second", "The video's own bit rate.", online, _byte_rate)
    yield _alerts(agents)
    yield _labels(agents)


def _score_metrics(scores: Sequence[tuple[str, Score]]) -> Iterator[str]:
    for name, attribute, text in _SCORE_SERIES:
        yield _per_agent(name, text, scores, attrgetter(attribute))
    text = "How late the sound is against the picture; negative if it is early."
    yield _per_agent("audio_offset_seconds", text, scores, _audio_offset_s)
    text = "The receiver's loudness less the source's, by ITU-R BS.1770."
    yield _per_agent("audio_loudness_change_db", text, scores, _loudness_change_db)
    series = [
        f'{{{names},parameter="{parameter}"}} {value}'
        for names, score in scores
        for parameter, value in score.contributions.items()
    ]
    text = "What each of the seven parameters adds to the score."
    yield _family_of("vqm_contribution", text, series)


def _states(name: str, current: Sequence[tuple[str, str]], states: Sequence[str]) -> str:
    series = [
        f'{{{names},state="{state}"}} {"1.0" if state == own else "0.0"}'
        for names, own in current
        for state in states
    ]
    return _family_of(name, "1 for the current state.", series)


def _alerts(agents: Sequence[Exported]) -> str:
    series = [
        f'{{{agent.names},rule="{one.rule}",severity="{one.severity}",state="{one.state}"}} 1.0'
        for agent in agents
        for one in agent.record.alerts.values()
    ]
    return _family_of("alerts", "Pending and firing alerts.", series)


def _labels(agents: Sequence[Exported]) -> str:
    """One series for each agent that has labels, to be joined with the others in a query.

    If every series had the labels, a change of one would end them all and begin new ones.
    """
    series = [
        f"{{{agent.names},{_escaped_labels(prefixed(agent.record.labels).items())}}} 1.0"
        for agent in agents
        if agent.record.labels
    ]
    return _family_of("agent_labels", "Always 1.", series)


def _per_agent(
    name: str,
    text: str,
    items: Sequence[tuple[str, Record | Score]],
    read: Callable[..., float | None],
) -> str:
    series = [
        f"{{{names}}} {float(value)}" for names, item in items if (value := read(item)) is not None
    ]
    return _family_of(name, text, series)


def _audio_offset_s(score: Score) -> float | None:
    offset_ms = score.audio.offset_ms if score.audio else None
    return None if offset_ms is None else round(offset_ms / 1000, 4)


def _loudness_change_db(score: Score) -> float | None:
    return score.audio.loudness_change_db if score.audio else None


def _byte_rate(record: Record) -> float | None:
    return None if record.input.bitrate_bps is None else record.input.bitrate_bps / 8


def _family(name: str, text: str, labels: Sequence[str], values: _Values) -> str:
    """Formats one metric family, or returns "" if it has no series."""
    pattern = "{" + ",".join(f'{label}="%s"' for label in labels) + "}" if labels else ""
    return _family_of(name, text, [f"{pattern % key} {float(n)}" for key, n in values.items()])


def _family_of(name: str, text: str, series: Sequence[str]) -> str:
    """Like `_family`, but takes the text that follows the name in each line."""
    if not series:
        return ""
    kind = "counter" if name.endswith("_total") else "gauge"
    start = f"\nrrvqm_{name}"
    return f"# HELP rrvqm_{name} {text}\n# TYPE rrvqm_{name} {kind}{start}{start.join(series)}\n"


def _escaped_labels(pairs: Iterable[tuple[str, str]]) -> str:
    """For labels whose values may be any text."""
    return ",".join(f'{key}="{value.translate(_ESCAPES)}"' for key, value in pairs)
