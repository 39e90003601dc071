"""Sorts a server's channels and receivers by how they are. `--json` prints these structures."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Literal, get_args

from msgspec import Struct

from rrvqm.client import Alert, AlertDestination, Audio, Channel, Event, Incident, Receiver, Source

Level = Literal["bad", "degraded", "not_measured", "good", "stopped"]
LEVELS: tuple[Level, ...] = get_args(Level)
"""Worst first, as on the dashboard."""

_RATINGS: dict[str, Level] = {
    "excellent": "good",
    "good": "good",
    "fair": "degraded",
    "poor": "bad",
    "bad": "bad",
}
_SCORED_STATES = ("locked", "coasting")
_STATES: dict[str, tuple[Level, str]] = {
    "no_signal": ("bad", "no signal"),
    "mismatch": ("bad", "another programme"),
    "offline": ("not_measured", "its agent is silent"),
    "waiting_for_source": ("not_measured", "no source to compare with"),
    "aligning": ("not_measured", "looking for its place in the source"),
}
_SOURCE_STATES: dict[str, tuple[Level, str]] = {
    "live": ("good", ""),
    "no_signal": ("bad", "no signal"),
    "offline": ("bad", "its agent is silent"),
}
_PICTURE_FAULTS = {"black": "black picture", "freeze": "frozen picture"}
_SEVERITIES = ("critical", "warning", "info")


class AgentStatus(Struct, frozen=True, kw_only=True):
    receiver: str | None
    """None for a source."""
    level: Level
    state: str
    vqm: float | None
    """None unless the score is current."""
    cause: str
    alerts: list[Alert]
    """Those that are firing."""
    labels: dict[str, str]
    upstream_problem: str | None = None
    audio_state: str | None = None
    """None while the agent is stopped, offline or without a signal."""
    audio: Audio | None = None
    """That of the current score, if it has any."""

    @property
    def needs_attention(self) -> bool:
        return bool(self.alerts) or self.level not in ("good", "stopped")


class ChannelStatus(Struct, frozen=True, kw_only=True):
    channel: str
    source: AgentStatus | None
    receivers: list[AgentStatus]

    @property
    def agents(self) -> list[AgentStatus]:
        return [self.source, *self.receivers] if self.source else self.receivers


class Status(Struct, frozen=True, kw_only=True):
    firing: int
    """How many alerts are firing, silenced or not."""
    levels: dict[Level, int]
    """How many receivers are at each level."""
    incidents: list[Incident] | None
    """Those that have not ended. None if the server is too old to have any."""
    channels: list[ChannelStatus]
    destinations: list[AlertDestination] | None
    """None if the server is too old to say."""


def summarise(
    channels: Sequence[Channel],
    open_events: Sequence[Event],
    incidents: Sequence[Incident] | None,
    destinations: list[AlertDestination] | None,
) -> Status:
    """Returns everything worst first."""
    events: defaultdict[tuple[str, str | None], list[Event]] = defaultdict(list)
    for event in open_events:
        events[event.channel, event.receiver].append(event)
    found = []
    for channel in channels:
        name, source = channel.channel, channel.source
        receivers = [_receiver(one, events[name, one.receiver]) for one in channel.receivers]
        found.append(
            ChannelStatus(
                channel=name,
                source=_source(source, events[name, None]) if source else None,
                receivers=sorted(receivers, key=_rank),
            )
        )
    found.sort(key=lambda one: min(map(_rank, one.agents), default=(len(LEVELS), 0.0)))
    return Status(
        firing=sum(len(agent.alerts) for one in found for agent in one.agents),
        levels=count_levels([receiver for one in found for receiver in one.receivers]),
        incidents=None if incidents is None else sorted(incidents, key=_urgency),
        channels=found,
        destinations=destinations,
    )


def count_levels(agents: Sequence[AgentStatus]) -> dict[Level, int]:
    counts = Counter(agent.level for agent in agents)
    return {level: counts[level] for level in LEVELS}


def _receiver(receiver: Receiver, events: Sequence[Event]) -> AgentStatus:
    is_current = receiver.state in _SCORED_STATES and not (receiver.stale or receiver.stopped)
    score = receiver.score if is_current else None
    level: Level = "not_measured"
    if receiver.stopped:
        level, cause = "stopped", ""
    elif receiver.diagnosis:
        cause = receiver.diagnosis
    elif receiver.state not in _SCORED_STATES:
        level, cause = _STATES.get(receiver.state, (level, ""))
    elif cause := _picture_fault(events):
        level = "bad"
    elif score is None:
        cause = "scores have stopped coming" if receiver.score else "waiting for the first score"
    elif (level := _RATINGS.get(score.rating, level)) != "good":
        # The model reads an overlay as blur and blocking, which would point at the encoder.
        cause = "an overlay" if any(one.type == "overlay" for one in events) else score.cause
    audio_state, audio = _audio_state(receiver), score.audio if score else None
    # Another programme has other sound, which goes without saying.
    if receiver.state != "mismatch" and (sound := _sound_fault(audio_state, audio, events)):
        faults = sorted([(level, cause), sound], key=lambda fault: LEVELS.index(fault[0]))
        level, cause = faults[0][0], "; ".join(words for _, words in faults if words)
    return AgentStatus(
        receiver=receiver.receiver,
        level=level,
        state=receiver.state,
        vqm=score.vqm if score else None,
        cause=cause,
        alerts=_firing(receiver.alerts),
        labels=receiver.labels,
        upstream_problem=receiver.upstream_problem,
        audio_state=audio_state,
        audio=audio,
    )


def _source(source: Source, events: Sequence[Event]) -> AgentStatus:
    level, cause = _SOURCE_STATES.get(source.state, ("not_measured", ""))
    if source.stopped:
        level, cause = "stopped", ""
    elif level == "good" and (cause := _picture_fault(events)):
        level = "degraded"  # The programme itself may be black or still.
    elif level == "good" and source.audio_state == "lost":
        level, cause = "degraded", "silence"
    return AgentStatus(
        receiver=None,
        level=level,
        state=source.state,
        vqm=None,
        cause=cause,
        alerts=_firing(source.alerts),
        labels=source.labels,
        audio_state=_audio_state(source),
    )


def _picture_fault(events: Sequence[Event]) -> str:
    kinds = {event.type for event in events}
    return next((words for kind, words in _PICTURE_FAULTS.items() if kind in kinds), "")


def _audio_state(agent: Source | Receiver) -> str | None:
    """The server keeps the last state that it knew, which must not be shown as current."""
    return None if agent.stopped or agent.state in ("offline", "no_signal") else agent.audio_state


def _sound_fault(
    state: str | None, audio: Audio | None, events: Sequence[Event]
) -> tuple[Level, str] | None:
    if state == "lost":
        lost = [one for one in events if one.type == "audio_lost" and not one.never_had_sound]
        details = ", ".join(one.detail for one in lost if one.detail)
        return "bad", f"lost sound ({details})" if details else "lost sound"
    if state == "mismatch":
        return "bad", "wrong sound"
    if state == "never" and any(one.never_had_sound for one in events):
        return "degraded", "missing sound"
    if audio and audio.loudness_change_db and audio.has_wrong_level:
        side = "loud" if audio.loudness_change_db > 0 else "faint"
        return "degraded", f"sound {abs(audio.loudness_change_db):.0f} dB too {side}"
    if audio and audio.offset_ms and audio.is_out_of_step:
        side = "late" if audio.offset_ms > 0 else "early"
        return "degraded", f"sound {abs(audio.offset_ms):.0f} ms {side}"
    return None


def _firing(alerts: Sequence[Alert]) -> list[Alert]:
    return [alert for alert in alerts if alert.state == "firing"]


def _rank(agent: AgentStatus) -> tuple[int, float]:
    """Lower is worse. One with a firing alert is placed among the degraded ones at least."""
    place = LEVELS.index(agent.level)
    if agent.alerts:
        place = min(place, LEVELS.index("degraded"))
    has_no_picture = agent.level == "bad" and agent.vqm is None
    return place, -math.inf if has_no_picture else -(agent.vqm or 0.0)


def _urgency(incident: Incident) -> tuple[bool, int]:
    """Those that nobody has acknowledged or silenced come first, and then the more severe."""
    known = incident.severity in _SEVERITIES
    severity = _SEVERITIES.index(incident.severity) if known else 0
    return incident.state != "open" or incident.silenced, severity
