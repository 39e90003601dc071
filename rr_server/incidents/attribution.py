"""Finds where an alert's fault begins, by comparing the points above it over the same frames.

VQM does not add up along a chain, so nothing is subtracted. Each point above is only asked whether
it was bad too. All times are source times.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from rr_server.incidents.causes import QUALITY_METRICS, cause_of
from rr_server.models.rules import (
    MEASURES,
    PICTURE_FAULTS,
    SOUND_FAULTS,
    SOUND_METRICS,
    Rule,
    best_value,
)
from rr_server.models.stored_incident import SOURCE, Member
from rrvqm.scoring.cause import PACKET_LOSS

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

_OF_A_WRECKED_PICTURE = ("freeze", "content_mismatch", "coverage", "not_measured")
_OUTAGES = ("signal_lost", *PICTURE_FAULTS)
_OUTAGES_OF_SOUND = ("signal_lost", "content_mismatch")
_OF_THE_AGENT = ("agent_silent", "data_gap", "probe_overloaded")
"""These are faults of a monitoring agent. The video passes its point all the same."""
_OF_THE_PICTURE = {*QUALITY_METRICS, *PICTURE_FAULTS, "coverage", "not_measured"}
_NEEDING_THE_SOURCE = ("not_measured", "coverage", "signal_lost")
"""What follows when a source's agent is silent. A head-end that loses power takes it along."""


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
    origin = Origin(member.point, cause_of(member.metric, member.document.get("cause", "")))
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
    return member.document.get("cause") == PACKET_LOSS != cause_above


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
