"""Sorts a server's channels and receivers by how they are. `--json` prints these structures."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Literal, get_args

from msgspec import Struct
from msgspec.structs import replace

from rrvqm.client import Alert, AlertDestination, Audio, Channel, Incident, Receiver, Source

Level = Literal["bad", "degraded", "not_measured", "good", "stopped"]
LEVELS: tuple[Level, ...] = get_args(Level)
"""Worst first, as on the dashboard."""

_LEVEL_OF_CLASS: dict[str, Level] = {level: level for level in LEVELS} | {"no_signal": "bad"}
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
    incidents: list[Incident]
    """Those that have not ended."""
    channels: list[ChannelStatus]
    destinations: list[AlertDestination]


def summarise(
    channels: Sequence[Channel],
    incidents: Sequence[Incident],
    destinations: list[AlertDestination],
) -> Status:
    """Returns everything worst first."""
    found = [
        ChannelStatus(
            channel=one.channel,
            source=_agent(one.source) if one.source else None,
            receivers=sorted(map(_receiver, one.receivers), key=_rank),
        )
        for one in channels
    ]
    found.sort(key=lambda one: min(map(_rank, one.agents), default=(len(LEVELS), 0.0)))
    return Status(
        firing=sum(len(agent.alerts) for one in found for agent in one.agents),
        levels=count_levels([receiver for one in found for receiver in one.receivers]),
        incidents=sorted(incidents, key=_urgency),
        channels=found,
        destinations=destinations,
    )


def count_levels(agents: Sequence[AgentStatus]) -> dict[Level, int]:
    counts = Counter(agent.level for agent in agents)
    return {level: counts[level] for level in LEVELS}


def _agent(agent: Source | Receiver) -> AgentStatus:
    # The server keeps the last state of the sound that it knew, which must not be shown as current.
    has_video = not agent.stopped and agent.state not in ("offline", "no_signal")
    return AgentStatus(
        receiver=None,
        level=_LEVEL_OF_CLASS.get(agent.health.class_, "not_measured"),
        state=agent.state,
        vqm=None,
        cause=agent.health.reason,
        alerts=[alert for alert in agent.alerts if alert.state == "firing"],
        labels=agent.labels,
        audio_state=agent.audio_state if has_video else None,
    )


def _receiver(receiver: Receiver) -> AgentStatus:
    is_current = receiver.state in ("locked", "coasting") and not receiver.stale
    score = receiver.score if is_current and not receiver.stopped else None
    return replace(
        _agent(receiver),
        receiver=receiver.receiver,
        vqm=score.vqm if score else None,
        audio=score.audio if score else None,
        upstream_problem=receiver.upstream_problem,
    )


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
