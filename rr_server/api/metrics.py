"""`/metrics`, for Prometheus.

Every series is computed at each scrape, so a deleted receiver leaves no stale series behind.
"""

import asyncio
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from importlib.metadata import version
from operator import attrgetter
from typing import Annotated, Literal, NamedTuple, get_args

from fastapi import APIRouter, Query
from fastapi.responses import PlainTextResponse
from prometheus_client import Metric, generate_latest

from rr_server.api.deps import ServicesDep
from rr_server.models.agents import ReceiverSummary, Source, SourceState
from rr_server.models.alerts import Destination
from rr_server.models.labels import prefixed
from rr_server.models.scores import Score
from rr_server.stats import Totals
from rrvqm.results import AudioState, State

Agent = Source | ReceiverSummary
_Values = dict[tuple[str, ...], float]
"""The value of each series in a family, keyed by its label values."""

router = APIRouter()

_VERSION = version("rrvqm")
_MEDIA_TYPE = "text/plain; version=0.0.4"
_AGENT_LABELS = ("channel", "receiver")
_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})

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


@router.get("/metrics", response_class=PlainTextResponse, tags=["probes"])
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
        families += server_metrics(totals)
        if services.settings.server.workers > 1:
            families += _worker_metrics(totals)
    if part != "server":
        agents = [agent async for agent in services.directory.agents()]
        for family in agent_metrics(agents):
            families.append(family)
            # Formatting many agents takes a while, so let the event loop run between families.
            await asyncio.sleep(0)
        families += destination_metrics(await services.notifier.destinations())
    return PlainTextResponse("".join(families), media_type=_MEDIA_TYPE)


def agent_metrics(agents: Sequence[Agent]) -> Iterator[str]:
    """Yields the metric families of sources and receivers.

    An agent that was stopped on purpose has no series. A silent one keeps only its state and its
    alerts.
    """
    present = [agent for agent in agents if not agent.stopped]
    sources = [agent for agent in present if isinstance(agent, Source)]
    receivers = [agent for agent in present if isinstance(agent, ReceiverSummary)]
    yield _states("source_state", sources, get_args(SourceState))
    yield _states("receiver_state", receivers, get_args(State))
    yield from _score_metrics([r.score for r in receivers if r.score and _is_current(r)])
    online = [agent for agent in present if agent.state != "offline"]
    listening = [agent for agent in online if agent.audio_state != "off"]
    states = [state for state in get_args(AudioState) if state != "off"]
    yield _states("audio_state", listening, states, "audio_state")
    for name, attribute, text in _AGENT_SERIES:
        yield _per_agent(name, text, online, attrgetter(attribute))
    yield _per_agent("input_bytes_per_second", "The video's own bit rate.", online, _byte_rate)
    yield _alerts(present)
    yield _labels(present)


def destination_metrics(destinations: Sequence[Destination]) -> Iterator[str]:
    failing: _Values = {(one.name,): one.state == "failing" for one in destinations}
    yield _family("destination_failing", "1 if the last delivery failed.", ["destination"], failing)
    queued: _Values = {(one.name,): one.queued for one in destinations}
    yield _family("destination_queued", "Changes yet to be delivered.", ["destination"], queued)


def server_metrics(totals: Totals) -> Iterator[str]:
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


def _score_metrics(scores: Sequence[Score]) -> Iterator[str]:
    for name, attribute, text in _SCORE_SERIES:
        yield _per_agent(name, text, scores, attrgetter(attribute))
    text = "How late the sound is against the picture; negative if it is early."
    yield _per_agent("audio_offset_seconds", text, scores, _audio_offset_s)
    text = "The receiver's loudness less the source's, by ITU-R BS.1770."
    yield _per_agent("audio_loudness_change_db", text, scores, _loudness_change_db)
    contributions: _Values = {
        (*_names(score), parameter): value
        for score in scores
        for parameter, value in score.contributions.items()
    }
    text = "What each of the seven parameters adds to the score."
    yield _family("vqm_contribution", text, [*_AGENT_LABELS, "parameter"], contributions)


def _states(name: str, agents: Sequence[Agent], states: Sequence[str], field: str = "state") -> str:
    values: _Values = {
        (*_names(agent), state): getattr(agent, field) == state
        for agent in agents
        for state in states
    }
    return _family(name, "1 for the current state.", [*_AGENT_LABELS, "state"], values)


def _alerts(agents: Sequence[Agent]) -> str:
    counts: Counter[tuple[str, ...]] = Counter(
        (*_names(agent), alert.rule, alert.severity, alert.state)
        for agent in agents
        for alert in agent.alerts
    )
    labels = [*_AGENT_LABELS, "rule", "severity", "state"]
    return _family("alerts", "Pending and firing alerts.", labels, dict(counts))


def _labels(agents: Sequence[Agent]) -> str:
    """One series for each agent that has labels, to be joined with the others in a query.

    If every series had the labels, a change of one would end them all and begin new ones.
    """
    lines = []
    for agent in agents:
        if agent.labels:
            pairs = [
                *zip(_AGENT_LABELS, _names(agent), strict=True),
                *prefixed(agent.labels).items(),
            ]
            inside = ",".join(f'{key}="{value.translate(_ESCAPES)}"' for key, value in pairs)
            lines.append(f"rrvqm_agent_labels{{{inside}}} 1.0\n")
    heading = "# HELP rrvqm_agent_labels Always 1.\n# TYPE rrvqm_agent_labels gauge\n"
    return heading + "".join(lines) if lines else ""


def _per_agent(
    name: str, text: str, items: Sequence[Agent | Score], read: Callable[..., float | None]
) -> str:
    values = {_names(item): value for item in items if (value := read(item)) is not None}
    return _family(name, text, _AGENT_LABELS, values)


def _family(name: str, text: str, labels: Sequence[str], values: _Values) -> str:
    """Formats one metric family, or returns "" if it has no series.

    prometheus_client takes half a second for 1,000 receivers, mostly to check and escape labels.
    Ours need neither, since each label value is a constant or a validated name.
    """
    if not values:
        return ""
    kind = "counter" if name.endswith("_total") else "gauge"
    series = f"rrvqm_{name}"
    lines = [f"# HELP {series} {text}", f"# TYPE {series} {kind}"]
    if labels:
        series += "{" + ",".join(f'{label}="%s"' for label in labels) + "}"
    lines += [f"{series % names} {float(value)}" for names, value in values.items()]
    return "\n".join(lines) + "\n"


def _names(item: Agent | Score) -> tuple[str, ...]:
    """Returns the channel and receiver labels. A source's receiver is empty, and so absent."""
    return item.channel, "" if isinstance(item, Source) else item.receiver


def _is_current(receiver: ReceiverSummary) -> bool:
    return not receiver.stale and receiver.state in ("locked", "coasting")


def _audio_offset_s(score: Score) -> float | None:
    offset_ms = score.audio.offset_ms if score.audio else None
    return None if offset_ms is None else round(offset_ms / 1000, 4)


def _loudness_change_db(score: Score) -> float | None:
    return score.audio.loudness_change_db if score.audio else None


def _byte_rate(agent: Agent) -> float | None:
    return None if agent.input.bitrate_bps is None else agent.input.bitrate_bps / 8
