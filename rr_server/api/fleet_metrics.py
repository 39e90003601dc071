"""The series of sources and receivers. A scrape has about 35 for each, so they are made cheaply."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import attrgetter
from typing import NamedTuple, get_args

import msgspec

from rr_server.api.exposition import escaped_labels, family_of
from rr_server.labels import prefixed
from rr_server.models.agents import SourceState
from rr_server.store.fleet import StoredAgent
from rr_server.store.records import Record
from rrvqm.schema import AudioState, State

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


class _Calibration(msgspec.Struct):
    delay_s: float
    uncertain: bool
    picture_lost: float | None = None


class _Audio(msgspec.Struct):
    offset_ms: float | None = None
    loudness_change_db: float | None = None


class _Score(msgspec.Struct):
    """The fields of a stored score that have series. Decoding skips the others."""

    vqm: float
    mos: float
    coverage: float
    contributions: dict[str, float]
    calibration: _Calibration
    vqm_error: float | None = None
    expected_vqm: float | None = None
    audio: _Audio | None = None


_scores = msgspec.json.Decoder(_Score)


class Exported(NamedTuple):
    """An agent that has series."""

    names: str
    """Its `channel` and `receiver` labels. A source's receiver is empty, and so absent."""
    is_source: bool
    state: str
    record: Record
    score: _Score | None
    """Only if it is current."""


def exported(agents: Iterable[StoredAgent], now_s: float) -> Iterator[Exported]:
    """Leaves out the agents that were stopped on purpose."""
    for agent in agents:
        (channel, receiver), record, stored = agent
        if not record.stopped:
            state = agent.state(now_s)
            is_current = state in ("locked", "coasting") and not agent.is_stale(now_s)
            score = _scores.decode(stored) if stored and is_current else None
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


def _score_metrics(scores: Sequence[tuple[str, _Score]]) -> Iterator[str]:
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
    yield family_of("vqm_contribution", text, series)


def _states(name: str, current: Sequence[tuple[str, str]], states: Sequence[str]) -> str:
    series = [
        f'{{{names},state="{state}"}} {"1.0" if state == own else "0.0"}'
        for names, own in current
        for state in states
    ]
    return family_of(name, "1 for the current state.", series)


def _alerts(agents: Sequence[Exported]) -> str:
    series = [
        f'{{{agent.names},rule="{one.rule}",severity="{one.severity}",state="{one.state}"}} 1.0'
        for agent in agents
        for one in agent.record.alerts.values()
    ]
    return family_of("alerts", "Pending and firing alerts.", series)


def _labels(agents: Sequence[Exported]) -> str:
    """One series for each agent that has labels, to be joined with the others in a query.

    If every series had the labels, a change of one would end them all and begin new ones.
    """
    series = [
        f"{{{agent.names},{escaped_labels(prefixed(agent.record.labels).items())}}} 1.0"
        for agent in agents
        if agent.record.labels
    ]
    return family_of("agent_labels", "Always 1.", series)


def _per_agent(
    name: str,
    text: str,
    items: Sequence[tuple[str, Record | _Score]],
    read: Callable[..., float | None],
) -> str:
    series = [
        f"{{{names}}} {float(value)}" for names, item in items if (value := read(item)) is not None
    ]
    return family_of(name, text, series)


def _audio_offset_s(score: _Score) -> float | None:
    offset_ms = score.audio.offset_ms if score.audio else None
    return None if offset_ms is None else round(offset_ms / 1000, 4)


def _loudness_change_db(score: _Score) -> float | None:
    return score.audio.loudness_change_db if score.audio else None


def _byte_rate(record: Record) -> float | None:
    return None if record.input.bitrate_bps is None else record.input.bitrate_bps / 8
