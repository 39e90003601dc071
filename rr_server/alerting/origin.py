"""Finds where a fault begins, and says so in words. It does no I/O.

An alert is compared with the measuring points above it, over the same frames. VQM does not add up
along a chain, so nothing is subtracted: each point is only asked whether it was bad too.

Times are "source times" unless they say otherwise: when the source showed the frames in question.
That is a point's own steady time less its delay, so points with different delays can be compared.
"""

from collections.abc import Awaitable, Callable, Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from msgspec import Struct

from rr_server.alerting.rules import (
    MEASURES,
    PICTURE_FAULTS,
    SOUND_FAULTS,
    SOUND_MEASURES,
    SOUND_METRICS,
    Rule,
    best_value,
)
from rr_server.fleet.records import Record
from rrvqm.documents import Alert
from rrvqm.session.cause import PACKET_LOSS

SOURCE = ""
"""The name of the source among a channel's measuring points. The others are receivers."""
MAX_DEPTH = 16
"""The most receivers above one. Real chains have about four, and each costs a read."""

SLACK_S = 2.0
"""Two points date the same fault this far apart at most: scores are a second apart, and an outage
reaches a receiver when its buffer is empty, which is not exactly after its delay."""
TOGETHER_S = 8.0
"""Faults that begin within this time can be one. A score rises for a whole window after a fault, so
two points can cross a threshold this far apart."""
_EXPLAINED_SHARE = 0.8
"""A point above explains a score if it already has this share of the damage. Each coding adds a
little, so a point can stay just under a threshold that those below it cross."""
_WRECKED_VQM = 0.8
"""The rating "bad" begins here. Such a picture can stand still, or be too ruined to match, at one
point and not at another."""
_CHANNEL_WIDE_SHARE = 0.5
"""If more than this share of the receivers that hang from the source go bad together, the fault is
placed at the source's end. It is most likely in the encoder that they share."""

QUALITY_METRICS = frozenset(MEASURES) - {"delay_s", "coverage", "picture_lost", *SOUND_MEASURES}
_OF_A_WRECKED_PICTURE = ("freeze", "content_mismatch", "coverage", "not_measured")
_OUTAGES = ("signal_lost", *PICTURE_FAULTS)
_OUTAGES_OF_SOUND = ("signal_lost", "content_mismatch")
_OF_THE_AGENT = ("agent_silent", "data_gap", "probe_overloaded")
"""These are faults of a monitoring agent. The video passes its point all the same."""
_OF_THE_PICTURE = {*QUALITY_METRICS, *PICTURE_FAULTS, "coverage", "not_measured"}
_NEEDING_THE_SOURCE = ("not_measured", "coverage", "signal_lost")
"""What follows when a source's agent is silent. A head-end that loses power takes it along."""

_OF_METRIC = {
    "signal_lost": "no signal",
    "agent_silent": "silent agent",
    "content_mismatch": "wrong programme",
    "black": "black picture",
    "freeze": "frozen picture",
    "overlay": "overlay",
    "audio_lost": "lost sound",
    "audio_missing": "missing sound",
    "audio_mismatch": "wrong sound",
    "audio_offset_ms": "lip-sync error",
    "audio_loudness_change_db": "change of loudness",
    "not_measured": "no score",
    "coverage": "low coverage",
    "data_gap": "lost measurements",
    "probe_overloaded": "overloaded agent",
    "delay_s": "unusual delay",
    "delay_changed": "change of delay",
    "format_changed": "change of format",
    "geometry_changed": "change of geometry",
    "picture_lost": "cropped picture",
}
_UNNAMED_DAMAGE = "poor quality"
_DAMAGE = "damage"
_MOST_TELLING_FIRST = (
    *map(_OF_METRIC.get, ("signal_lost", "agent_silent", "content_mismatch", "black")),
    PACKET_LOSS,
    _OF_METRIC["freeze"],
    _OF_METRIC["audio_lost"],
    _OF_METRIC["overlay"],
    _DAMAGE,
)
"""Each of these can bring about those after it, and any that is not listed."""


class Member(Struct, frozen=True, kw_only=True):
    """An alert that has fired, with the point that it is attributed to."""

    document: Alert
    """The alert's latest state."""
    point: str
    value: float | None
    """The alert's value when it joined, with which the points above are compared."""
    end_s: float | None
    """Like `joined_s`, it is steady time."""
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

    @property
    def id(self) -> str:
        return self.document.id

    @property
    def metric(self) -> str:
        return self.document.metric

    @property
    def source_end_s(self) -> float | None:
        return None if self.end_s is None else self.end_s - self.delay_s

    def depth_of(self, point: str) -> int:
        """How many points lie above `point`, which is this alert's own or one on its path."""
        return (*reversed(self.path), self.point).index(point)


# The path from a receiver to the source


class Path(NamedTuple):
    points: tuple[str, ...]
    """The points above a receiver, nearest first. The last is the source."""
    problem: str | None = None
    """Why the receiver's own `--upstream` cannot be followed."""


async def path_of(
    receiver: str, upstream: str | None, read: Callable[[str], Awaitable[Record | None]]
) -> Path:
    """`read` returns the record of another receiver of the channel.

    A receiver whose upstream is unknown, or leads back to it, is placed under the source.
    """
    chain, fallback = [receiver], "so this receiver counts as fed by the source"
    while upstream is not None and upstream not in chain:
        if (record := await read(upstream)) is None:
            if len(chain) == 1:
                problem = f"--upstream {upstream} names no receiver of this channel"
                return Path((SOURCE,), f"{problem}, {fallback}")
            break
        if len(chain) > MAX_DEPTH:
            problem = f"--upstream {chain[1]} makes a chain of over {MAX_DEPTH} receivers"
            return Path((SOURCE,), f"{problem}, {fallback}")
        chain.append(upstream)
        upstream = record.upstream
    if upstream == receiver:
        loop = " -> ".join([*chain, receiver])
        return Path((SOURCE,), f"--upstream makes a loop ({loop}), {fallback}")
    if upstream in chain:
        # The chain runs into a loop further up, whose receivers each hang from the source.
        del chain[chain.index(upstream) + 1 :]
    return Path((*chain[1:], SOURCE))


# The few words that say what is wrong


def cause_of(metric: str, score_cause: str = "") -> str:
    """`score_cause` is what the score, or the alert that it raised, gives as its cause."""
    if metric in QUALITY_METRICS or score_cause == PACKET_LOSS:
        return score_cause or _UNNAMED_DAMAGE
    return _OF_METRIC.get(metric, metric)


def kind_of(cause: str) -> str:
    """The same for causes that may be one fault. One receiver's blur is another's blocking."""
    return cause if cause == PACKET_LOSS or cause in _OF_METRIC.values() else _DAMAGE


def _rank_of(cause: str) -> int:
    """Lower for the cause that says more."""
    kind = kind_of(cause)
    return (*_MOST_TELLING_FIRST, kind).index(kind)


# The origin of one alert


class Fault(NamedTuple):
    """An event or an alert of a point. `metric` is the event's type, or the alert's metric."""

    metric: str
    start_s: float
    end_s: float
    cause: str = ""


class Sample(NamedTuple):
    """One score of a point."""

    time_s: float
    values: Mapping[str, float]
    cause: str = ""


class PointHistory(NamedTuple):
    point: str
    events: Sequence[Fault] = ()
    alerts: Sequence[Fault] = ()
    """Pending ones too."""
    samples: Sequence[Sample] = ()


class Period(NamedTuple):
    first_s: float
    last_s: float

    def overlaps(self, fault: Fault) -> bool:
        return fault.start_s <= self.last_s and fault.end_s >= self.first_s


class Origin(NamedTuple):
    point: str
    cause: str


def onset_period(member: Member) -> Period:
    """The frames over which an alert is compared with the points above: those of its beginning."""
    after_s = TOGETHER_S if member.metric in MEASURES else SLACK_S
    return Period(member.onset_s - SLACK_S, member.onset_s + after_s)


def origin_of(
    member: Member, rule: Rule | None, period: Period, above: Iterable[PointHistory]
) -> Origin:
    """`above` holds the points on the member's path, nearest first.

    A point that was not measured is passed over. One that was measured and was well ends the
    search, since the video that it passed on was good, whatever the points above it saw.
    """
    origin = Origin(member.point, cause_of(member.metric, member.document.cause))
    if member.metric in _OF_THE_AGENT:
        return origin
    for history in above:
        samples = [one for one in history.samples if period.first_s <= one.time_s <= period.last_s]
        if member.metric in SOUND_METRICS:
            # A point that has a good picture need not have measured the sound.
            needed = member.metric if member.metric in MEASURES else "audio_loudness_change_db"
            samples = [one for one in samples if needed in one.values]
        cause = (
            _from_events(member, period, history)
            or _from_samples(member, rule, samples)
            or _from_wreckage(member, samples)
            or _from_alerts(member, period, history)
        )
        if cause is not None:
            origin = Origin(history.point, cause)
        elif samples:
            break
    return origin


def _from_events(member: Member, period: Period, history: PointHistory) -> str | None:
    metric = member.metric
    # A score still holds an outage that ended up to a window before it.
    reach = period._replace(first_s=period.first_s - TOGETHER_S * (metric in MEASURES))
    for event in history.events:
        if history.point == SOURCE and event.metric in PICTURE_FAULTS:
            continue  # A source may show a still or black on purpose.
        is_outage = event.metric in _OUTAGES and metric in _OF_THE_PICTURE
        is_outage |= event.metric in _OUTAGES_OF_SOUND and metric in SOUND_FAULTS
        if (event.metric == metric or is_outage) and reach.overlaps(event):
            return cause_of(event.metric)
    return None


def _from_samples(member: Member, rule: Rule | None, samples: Sequence[Sample]) -> str | None:
    if rule is None or member.value is None or rule.metric != member.metric:
        return None
    best = best_value(member.metric)
    for sample in reversed(samples):
        if (value := sample.values.get(member.metric)) is None:
            continue
        share = (value - best) / (member.value - best) if member.value != best else 0.0
        is_bad = rule.is_breached(value) and not _has_own_loss(member, sample.cause)
        if is_bad or (share >= _EXPLAINED_SHARE and rule.is_clear(best)):
            return cause_of(member.metric, sample.cause)
    return None


def _from_wreckage(member: Member, samples: Sequence[Sample]) -> str | None:
    if member.metric not in _OF_A_WRECKED_PICTURE:
        return None
    wrecked = (one for one in samples if one.values["vqm"] >= _WRECKED_VQM)
    return next((cause_of("vqm", one.cause) for one in wrecked), None)


def _has_own_loss(member: Member, cause_above: str) -> bool:
    """Packets that arrived whole at the point above were lost after it, however bad they were."""
    return member.document.cause == PACKET_LOSS != cause_above


def _from_alerts(member: Member, period: Period, history: PointHistory) -> str | None:
    for alert in filter(period.overlaps, history.alerts):
        if history.point == SOURCE and alert.metric == "agent_silent":
            explains = member.metric in _NEEDING_THE_SOURCE
        elif history.point == SOURCE:
            explains = alert.metric == member.metric
        else:
            # A point that has been a little bad for hours does not explain a new fault below it.
            explains = {alert.metric, member.metric} <= _OF_THE_PICTURE and (
                abs(alert.start_s - member.onset_s) <= TOGETHER_S
                or (alert.metric == member.metric == "not_measured")
            )
        if explains and not _has_own_loss(member, alert.cause):
            return cause_of(alert.metric, alert.cause)
    return None


# The origin of an incident


class Findings(Struct, frozen=True):
    """What follows from an incident's alerts, and changes only when they join or leave it."""

    origin: str = SOURCE
    cause: str = ""
    summary: str = ""
    shared_labels: dict[str, str] = {}


class Peer(NamedTuple):
    """A receiver of the incident's channel."""

    upstream: str | None
    labels: Mapping[str, str]
    is_healthy: bool
    """It is being scored, and has no alert, not even a pending one."""


def findings_of(members: Collection[Member], peers: Mapping[str, Peer]) -> Findings:
    """`peers` are all of the channel's receivers. They are needed only if `needs_peers`."""
    first = min(members, key=lambda one: (one.depth_of(one.origin), one.onset_s, one.id))
    origins = {one.origin: _above(one, one.origin) for one in members}
    receivers = receivers_of(members)
    from_origin = [one for one in members if one.origin == first.origin]
    cause = min(
        from_origin, key=lambda one: (one.point != one.origin, _rank_of(one.cause), one.onset_s)
    ).cause

    origin, below = first.origin, len(set(receivers) - origins.keys())
    if len(origins) == 1 or origin == SOURCE:
        where, below = f"at {_named(origin)}", len(set(receivers) - {origin})
    else:
        where = f"at {len(origins)} receivers together, first at {origin}"
        shared = _nearest_shared(list(origins.values()))
        fed_by_source = sum(peer.upstream is None for peer in peers.values())
        direct = sum(path == (SOURCE,) for path in origins.values())
        if direct > max(_CHANNEL_WIDE_SHARE * fed_by_source, 1):
            origin, where = SOURCE, f"at {len(origins)} receivers together"
        where += f", so most likely on a path that they share after {_named(shared)}"
    summary = f"{cause[:1].upper()}{cause[1:]} {where}."
    if below:
        summary += f" It reaches {below} {'receiver' if below == 1 else 'receivers'} below."
    labels = _shared_labels(members, peers)
    if labels:
        listed = " and ".join(f"{key}={value}" for key, value in labels.items())
        summary += f" Every affected receiver has {listed}, and no healthy one does."
    return Findings(origin, cause, summary, labels)


def needs_peers(members: Collection[Member]) -> bool:
    """Reading every receiver of a large channel is costly, and seldom changes the findings."""
    return len({one.origin for one in members}) > 1 or bool(_common_labels(members))


def receivers_of(members: Collection[Member]) -> list[str]:
    return sorted({point for one in members for point in (one.point, one.origin)} - {SOURCE})


def _shared_labels(members: Collection[Member], peers: Mapping[str, Peer]) -> dict[str, str]:
    """The labels of all the alerting receivers that every healthy one lacks, if there is any."""
    affected = {one.point for one in members}
    healthy = [peer for name, peer in peers.items() if peer.is_healthy and name not in affected]
    elsewhere = {label for peer in healthy for label in peer.labels.items()}
    return dict(sorted(_common_labels(members) - elsewhere)) if healthy else {}


def _common_labels(members: Collection[Member]) -> set[tuple[str, str]]:
    """One receiver shares nothing."""
    affected = {one.point: set(one.labels.items()) for one in members if one.point != SOURCE}
    return set.intersection(*affected.values()) if len(affected) > 1 else set()


def _above(member: Member, point: str) -> tuple[str, ...]:
    return member.path[len(member.path) - member.depth_of(point) :]


def _nearest_shared(paths: Sequence[tuple[str, ...]]) -> str:
    return next(point for point in paths[0] if all(point in path for path in paths))


def _named(point: str) -> str:
    return "the source" if point == SOURCE else point
