"""An incident's state, as it is stored. The field names are stored keys.

An incident's start and end, and a pair's `time_s`, are Unix times. The others are steady time.

A "source time" is when the source showed the frames in question: a point's own time, less its
delay. It lets points with different delays be compared over the same frames.
"""

from typing import Any

from msgspec import Struct

from rr_server.models.rules import Severity

SOURCE = ""
"""The name of the source among a channel's measuring points. The others are receivers."""


class Member(Struct, frozen=True, kw_only=True):
    """An alert that has fired, with the point that it is attributed to."""

    id: str
    point: str
    rule: str
    metric: str
    severity: Severity
    value: float | None
    end_s: float | None
    delay_s: float
    """The point's delay when the alert joined."""
    joined_s: float
    onset_s: float
    """The source time at which the fault began. After the point above has recovered, it is the time
    from which the fault is this point's own."""
    path: tuple[str, ...]
    """The points above, nearest first. The last is the source."""
    labels: dict[str, str]
    origin: str
    """The first point that was bad over the same frames."""
    cause: str
    """What was wrong there."""
    document: dict[str, Any]
    """The alert, as the API shows it."""

    @property
    def source_end_s(self) -> float | None:
        return None if self.end_s is None else self.end_s - self.delay_s

    def depth_of(self, point: str) -> int:
        """How many points lie above `point`, which is this alert's own or one on its path."""
        return (*reversed(self.path), self.point).index(point)


def by_urgency(member: Member) -> tuple[bool, int, float, str]:
    """A sort key: those that are firing first, then from the source downwards, then by onset."""
    return member.end_s is not None, len(member.path), member.onset_s, member.id


class Pair(Struct, frozen=True):
    """What is known of one stored pair of pictures."""

    time_s: float
    source_frame: int
    aligned: bool
    damage: bytes
    stored_s: float


class Witness(Struct):
    """A receiver whose pictures are kept as an incident's evidence."""

    id: str
    receiver: str
    chosen_s: float
    pairs: dict[str, Pair] = {}
    """By moment, which is the phase, with a number if it is not the first of that phase."""
    relapses: int = 0
    """How often its fault has come back after a pair from after it was kept."""


class Findings(Struct, frozen=True):
    """What follows from an incident's alerts, and changes only when they join or leave it."""

    origin: str = SOURCE
    cause: str = ""
    summary: str = ""
    shared_labels: dict[str, str] = {}


class StoredIncident(Struct, kw_only=True):
    """All of an incident but its members, so that a list of large incidents is cheap to read."""

    id: str
    channel: str
    start_s: float
    end_s: float | None = None
    severity: Severity = "info"
    silenced: bool = False
    findings: Findings = Findings()
    receivers: list[str] = []
    first_alerts: list[dict[str, Any]] = []
    alert_count: int = 0
    witnesses: list[Witness] = []
    no_evidence: str = ""
    """Why it has no witness."""
