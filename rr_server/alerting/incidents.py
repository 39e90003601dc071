"""Incidents, and the decision of which one each alert belongs to. It does no I/O.

The field names of the structs are stored keys. An incident's start and end, and a pair's `time_s`,
are Unix times. The others are steady time.
"""

import hashlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import cast

from msgspec import Struct
from msgspec.structs import replace

from rr_server.alerting.origin import SLACK_S, TOGETHER_S, Findings, Member, cause_of, kind_of
from rr_server.alerting.rules import MEASURES, SEVERITIES
from rr_server.clock import Calendar
from rrvqm.documents import Alert, Severity

LISTED_ALERTS = 20
"""A list of incidents shows this many alerts of each, which bounds its size."""
RETIRE_AFTER_S = 300.0
"""An incident can gain alerts for this long after its end. A delayed receiver, or a rule with a
long `for_s`, fires minutes after the same frames have passed the origin."""
_KEPT_ENDED = 200
"""Of the alerts that ended longer ago than that, an incident keeps only this many."""
_CONSEQUENCE_S = 60.0
"""An outage that begins later than this after a point's other alerts is a new fault. It must not
hide in an incident that someone acknowledged for a lesser one."""
_OUTAGE_KINDS = set(
    map(cause_of, ("signal_lost", "black", "content_mismatch", "agent_silent", "audio_lost"))
)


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
    first_alerts: list[Alert] = []
    """Copies of the most urgent members' alerts, which are all that a list shows."""
    alert_count: int = 0
    witnesses: list[Witness] = []
    no_evidence: str = ""
    """Why it has no witness."""


def by_urgency(member: Member) -> tuple[bool, int, float, str]:
    """A sort key: those that are firing first, then from the source downwards, then by onset."""
    return member.end_s is not None, len(member.path), member.onset_s, member.id


@dataclass
class Group:
    """An incident with its members, by the id of their alerts."""

    incident: StoredIncident
    members: dict[str, Member] = field(default_factory=dict)
    by_origin: dict[str, dict[str, Member]] = field(default_factory=dict)
    changed: set[str] = field(default_factory=set)
    """The members that were added, changed or removed since the incident was last stored."""
    is_regrouped: bool = False
    """Members have joined or left since its findings were worked out."""
    orders: Counter[str] = field(default_factory=Counter)
    """How often each pair of its evidence has been ordered."""

    def put(self, member: Member) -> None:
        self.members[member.id] = member
        self.by_origin.setdefault(member.origin, {})[member.id] = member
        self.changed.add(member.id)

    def drop(self, member: Member) -> None:
        del self.members[member.id], self.by_origin[member.origin][member.id]
        if not self.by_origin[member.origin]:
            del self.by_origin[member.origin]
        self.changed.add(member.id)

    @property
    def onset_s(self) -> float:
        """The source time of the member that joined first. Others began within a few seconds."""
        return next(iter(self.members.values())).onset_s

    def ordered(self) -> list[Member]:
        return sorted(self.members.values(), key=by_urgency)

    def is_over_since(self, time_s: float) -> bool:
        """A replayed alert ended long before it joined, and others of its fault may yet follow."""
        return all(
            one.end_s is not None and max(one.end_s, one.joined_s) <= time_s
            for one in self.members.values()
        )


class ChannelIncidents:
    """The incidents of one channel that are open, or that ended a short time ago."""

    def __init__(self, channel: str) -> None:
        self.channel = channel
        self.groups: dict[str, Group] = {}
        self.merged: list[tuple[StoredIncident, str]] = []
        """Each incident that became part of another since the last store, with the other's id."""
        self.waiting: dict[str, tuple[Alert, float]] = {}
        """The alerts that are in no incident yet, by id, each with the time when it came."""
        self._group_of: dict[str, Group] = {}

    def restore(self, incident: StoredIncident, members: list[Member]) -> None:
        group = self.groups[incident.id] = Group(incident)
        for member in sorted(members, key=lambda one: (one.joined_s, one.onset_s)):
            group.put(member)
            self._group_of[member.id] = group
        group.changed.clear()

    def member(self, alert_id: str) -> Member | None:
        group = self._group_of.get(alert_id)
        return None if group is None else group.members[alert_id]

    def members(self) -> Iterator[Member]:
        for group in list(self.groups.values()):
            yield from list(group.members.values())

    def update(self, member: Member) -> None:
        """Takes a new state of an alert, whose origin is unchanged."""
        self._group_of[member.id].put(member)

    def place(self, member: Member) -> None:
        """Puts a new alert in an incident, or moves one whose origin or onset has changed."""
        before = self._group_of.get(member.id)
        if before is not None:
            before.drop(before.members[member.id])
            before.is_regrouped = True
        member = self._following_its_origin(member)
        first, *others = self._groups_for(member) or [self._empty_group(member, before)]
        self._add(first, member)
        for other in others if before is None or before.members else [*others, before]:
            if other is not first:
                self._merge(other, first)

    def settle(self, group: Group, now_s: float, calendar: Calendar) -> None:
        """Brings up to date what an incident says of its members."""
        incident, members = group.incident, group.ordered()
        firing = [one for one in members if one.end_s is None]
        incident.start_s = calendar.unix_s(min(one.onset_s + one.delay_s for one in members))
        last_s = max(one.end_s or 0.0 for one in members)
        incident.end_s = None if firing else calendar.unix_s(last_s)
        worst = max((one.document.severity for one in members), key=SEVERITIES.index)
        incident.severity = cast(Severity, worst)
        incident.silenced = bool(firing) and all(one.document.silenced for one in firing)
        incident.first_alerts = [one.document for one in members[:LISTED_ALERTS]]
        long_over = [one for one in members if (one.end_s or now_s) < now_s - RETIRE_AFTER_S]
        for member in long_over[_KEPT_ENDED:]:
            group.drop(member)
            del self._group_of[member.id]
        incident.alert_count = len(group.members)

    def retire(self, group: Group) -> None:
        del self.groups[group.incident.id]
        for alert_id in group.members:
            del self._group_of[alert_id]

    def _following_its_origin(self, member: Member) -> Member:
        """If the origin's own alert is attributed to a point further up, so is this one."""
        if member.origin == member.point:
            return member
        for origin in member.path[member.path.index(member.origin) + 1 :]:
            for group in self.groups.values():
                for other in group.by_origin.get(origin, {}).values():
                    if other.point == member.origin and _overlap(other, member):
                        return replace(member, origin=origin, cause=other.cause)
        return member

    def _groups_for(self, member: Member) -> list[Group]:
        """The incidents that the alert belongs to, oldest first. If several, they are one."""
        own = [group for group in self.groups.values() if _has_same_origin(group, member)]
        nearest = min(own, key=lambda group: abs(group.onset_s - member.onset_s), default=None)
        if nearest is not None and member.onset_s > nearest.onset_s + TOGETHER_S:
            return [nearest]
        groups = self.groups.values()
        return [group for group in groups if group is nearest or _began_alike(group, member)]

    def _empty_group(self, member: Member, before: Group | None) -> Group:
        if before is not None and not before.members:
            return before
        identity = f"{member.id}|{member.origin}|{member.onset_s}".encode()
        incident = StoredIncident(
            id=hashlib.sha256(identity).hexdigest()[:16],
            channel=self.channel,
            start_s=member.onset_s + member.delay_s,
        )
        return self.groups.setdefault(incident.id, Group(incident))

    def _add(self, group: Group, member: Member) -> None:
        group.put(member)
        group.is_regrouped = True
        self._group_of[member.id] = group

    def _merge(self, group: Group, into: Group) -> None:
        for member in group.members.values():
            self._add(into, member)
        into.incident.witnesses += group.incident.witnesses
        del self.groups[group.incident.id]
        self.merged.append((group.incident, into.incident.id))


def _overlap(one: Member, other: Member) -> bool:
    return _lasts_until(one, other) and _lasts_until(other, one)


def _lasts_until(one: Member, other: Member) -> bool:
    """True if the one's fault was still there when the other's began."""
    if one.source_end_s is None:
        return True
    # An alert on the score outlasts its fault by a window, and a new fault may begin in that time.
    is_other_fault = one.metric in MEASURES and other.metric not in MEASURES
    return one.source_end_s + (-TOGETHER_S if is_other_fault else SLACK_S) >= other.onset_s


def _has_same_origin(group: Group, member: Member) -> bool:
    kind = kind_of(member.cause)
    return any(
        _overlap(other, member)
        and (
            not {kind, kind_of(other.cause)} & _OUTAGE_KINDS
            or kind == kind_of(other.cause)
            or abs(member.onset_s - other.onset_s) <= _CONSEQUENCE_S
        )
        for other in group.by_origin.get(member.origin, {}).values()
    )


def _began_alike(group: Group, member: Member) -> bool:
    """True if the incident began with the same kind of fault, at the same frames, elsewhere.

    Those points then most likely share something that is not measured, such as an encoder.
    """
    if not group.members or abs(group.onset_s - member.onset_s) > TOGETHER_S:
        return False
    kind = kind_of(member.cause)
    return any(
        kind_of(other.cause) == kind and abs(other.onset_s - member.onset_s) <= TOGETHER_S
        for other in group.members.values()
    )
