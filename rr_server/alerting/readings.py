"""Turns scores, events and states into the readings that alert rules are evaluated on.

One fault should raise one alert, but no fault may go unreported. So a receiver's outage is
inhibited only while the source's own alert is notifying someone. The comparison of its pictures is
inhibited around any gap in the source's video, because there is then nothing to compare with.
"""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from rr_server.alerting.alerts import ActiveAlert, Reading
from rr_server.alerting.rules import EVENT_TYPES, PICTURE_FAULTS, SEVERITIES, SOUND_FAULTS, Rule
from rr_server.fleet.records import Record
from rrvqm import documents
from rrvqm.schema import Audio, Event
from rrvqm.session.cause import PACKET_LOSS, LossTracker
from rrvqm.sound.status import SoundStatus

_UNALIGNED = ("no_signal", "waiting_for_source", "aligning")
_UNDETECTABLE_IN = {
    "freeze": (*_UNALIGNED, "mismatch"),
    "black": _UNALIGNED,
    "signal_lost": ("no_signal",),
    "content_mismatch": (*_UNALIGNED, "mismatch"),
    "overlay": (*_UNALIGNED, "mismatch"),
    **dict.fromkeys(SOUND_FAULTS, ("no_signal",)),
}
"""For each fault, the states in which having no open event does not prove that it is over."""
_DESCRIBED_EVENTS = ("geometry_changed", "overlay", "audio_lost")
"""An alert on one of these says what was found, since its name alone gives nothing to act on."""

RECOVERY_GRACE_S = 3.0
"""Inhibition lasts this long after the source's video has reached the receiver again, so that the
receiver's open events have time to end."""
SOURCE_ALERT_WAIT_S = 5.0
"""While the source is missing too, a receiver's `signal_lost` waits this much longer, so that the
source's alert fires first. The source's agent needs 2 s to notice, a checkpoint takes up to 1.25 s,
and a receiver may be 1 s ahead of the source."""

_OUTAGE_METRICS = ("signal_lost", "agent_silent")
_COMPARISON_METRICS = {
    "freeze",
    "black",
    "content_mismatch",
    "delay_changed",
    "geometry_changed",
    "overlay",
    "audio_missing",
    "audio_mismatch",
    "coverage",
}
"""These come from comparing a receiver with its source, so a gap in the source can cause them."""
_SOURCE_DEPENDENT_METRICS = {*EVENT_TYPES, *_COMPARISON_METRICS, "not_measured"} - {
    "probe_overloaded"
}


def of_score(score: dict[str, Any], time_s: float) -> Iterator[Reading]:
    cause = score.get("cause", "")
    for metric in ("vqm", "mos", "excess_vqm"):
        yield Reading(metric, time_s, score[metric], cause=cause)
    # Blur or blocking would not explain why frames went unscored.
    yield Reading("coverage", time_s, score["coverage"], cause=cause * (cause == PACKET_LOSS))
    yield Reading("delay_s", time_s, score["calibration"]["delay_s"])
    if (picture_lost := score["calibration"].get("picture_lost")) is not None:
        yield Reading("picture_lost", time_s, picture_lost)
    for metric, value in score["contributions"].items():
        yield Reading(metric, time_s, value, cause=cause)
    # An offset that is unproved for a moment, as in a pause, must not withdraw a pending alert.
    for metric, value in Audio(**score.get("audio") or {}).measures.items():
        if value is not None:
            yield Reading(metric, time_s, value)
    yield Reading("not_measured", time_s, 0.0)


def metric_of(event: Event | documents.Event) -> str:
    """Sound that was never there has a metric of its own, since it is less urgent than a loss."""
    return "audio_missing" if event.never_had_sound else event.type


def of_event(
    event: Event, is_new: bool, state: str, open_events: Collection[Event]
) -> Iterator[Reading]:
    """Several overlays can be open at once, and their condition holds until the last has ended."""
    metric = metric_of(event)
    if is_new:
        yield Reading(metric, event.start, 1.0, detail=_detail(event))
    if event.end is not None:
        yield Reading(metric, event.end, 1.0, detail=_detail(event))
        if all(metric_of(other) != metric for other in open_events):
            yield Reading(metric, event.end, _absence(metric, state))


def of_state(
    state: str, open_events: Collection[Event], measured_s: float, checked_until_s: float | None
) -> Iterator[Reading]:
    """Yields a reading for every event type but those of sound.

    Picture faults are detected some time after the frames are measured, so their readings are dated
    `checked_until_s`. There are none while that is None.
    """
    details: dict[str, str] = {event.type: _detail(event) for event in open_events}
    for metric in EVENT_TYPES:
        time_s = checked_until_s if metric in PICTURE_FAULTS else measured_s
        if time_s is not None and metric not in SOUND_FAULTS:
            value = 1.0 if metric in details else _absence(metric, state)
            yield Reading(metric, time_s, value, detail=details.get(metric, ""))


def of_sound(
    sound: SoundStatus, open_events: Collection[Event], checked_until_s: float
) -> Iterator[Reading]:
    """A fault of the sound is over only once the right sound has been heard."""
    details = {metric_of(event): _detail(event) for event in open_events}
    for metric in SOUND_FAULTS:
        is_well = sound.is_matched if metric == "audio_mismatch" else sound.is_heard
        value = 1.0 if metric in details else 0.0 if is_well else None
        yield Reading(metric, checked_until_s, value, detail=details.get(metric, ""))


def of_no_score(is_explained: bool, time_s: float, diagnosis: str | None) -> Reading:
    """The reading for a receiver without a recent score.

    `is_explained` means that another rule covers the cause, so `not_measured` should not fire.
    """
    return Reading("not_measured", time_s, None if is_explained else 1.0, detail=diagnosis or "")


def with_loss(found: Iterable[Reading], loss: LossTracker) -> Iterator[Reading]:
    """Gives a freeze the cause "packet loss" if packets were lost at its time."""
    for reading in found:
        is_explained = reading.metric == "freeze" and loss.has_loss_at(reading.time_s)
        yield reading._replace(cause=PACKET_LOSS) if is_explained else reading


def _detail(event: Event) -> str:
    return event.detail if event.type in _DESCRIBED_EVENTS else ""


def _absence(metric: str, state: str) -> float | None:
    """The value for a fault with no open event: 0, or None if it cannot be detected now."""
    return None if state in _UNDETECTABLE_IN.get(metric, ()) else 0.0


class SourceStatus(NamedTuple):
    """The state of a channel's source. The default stands for a healthy source, or for none."""

    is_missing: bool = False
    """Its agent is silent, is stopped or has no video."""
    is_stopped: bool = False
    gap_s: float = -math.inf
    """The latest time at which its video is known to have been missing."""
    alerts: Sequence[ActiveAlert] = ()

    def has_announced_outage(self, rules: Sequence[Rule]) -> bool:
        """True if an outage alert on the source is firing and reaches people.

        It must be at least as severe as all of `rules`, the receiver's rules that it would inhibit.
        """
        least = max((SEVERITIES.index(rule.severity) for rule in rules), default=0)
        return any(
            alert.metric in _OUTAGE_METRICS
            and alert.state == "firing"
            and (alert.notified or not alert.silenced)
            and SEVERITIES.index(alert.severity) >= least
            for alert in self.alerts
        )


class Inhibitor:
    """Decides which readings of one receiver are inhibited.

    Its deadlines are kept in the receiver's record, so that they survive a reconnection.
    """

    def __init__(self, record: Record) -> None:
        self._record = record
        self.source = SourceStatus()

    def follow(
        self, source: SourceStatus, is_outage_announced: bool, delay_s: float, now_s: float
    ) -> None:
        """Updates the deadlines from the source's status. The receiver is `delay_s` behind it."""
        record, self.source = self._record, source
        self.note_source_gap(source.gap_s + delay_s)
        if is_outage_announced:
            record.inhibited_until_s = now_s + delay_s + RECOVERY_GRACE_S
        elif source.is_missing:
            # The source is still missing but no alert reports it, so the receiver may alert soon.
            # No video is on its way, so there is no need to wait for the delay.
            record.inhibited_until_s = min(record.inhibited_until_s, now_s + RECOVERY_GRACE_S)

    def note_source_gap(self, until_s: float) -> None:
        """Inhibits comparisons until `until_s`, plus the grace period.

        Until then the receiver may be showing video that the source's agent never measured.
        """
        self._record.source_gap_until_s = max(
            self._record.source_gap_until_s, until_s + RECOVERY_GRACE_S
        )

    def is_inhibited(self, metric: str, time_s: float) -> bool:
        is_in_outage = (
            time_s <= self._record.inhibited_until_s and metric in _SOURCE_DEPENDENT_METRICS
        )
        return is_in_outage or (
            time_s <= self._record.source_gap_until_s and metric in _COMPARISON_METRICS
        )

    def apply(self, readings: Iterable[Reading]) -> Iterator[Reading]:
        """Blanks the inhibited readings, and delays `signal_lost` while the source is missing."""
        waits_from_s = math.inf
        if self.source.is_missing and not self.source.is_stopped:
            lasting = (event for event in self._record.events if event.type == "signal_lost")
            waits_from_s = min((event.start for event in lasting), default=math.inf)
        for reading in readings:
            if self.is_inhibited(reading.metric, reading.time_s):
                yield reading._replace(value=None)
            elif reading.metric == "signal_lost" and reading.time_s >= waits_from_s:
                yield reading._replace(wait_s=SOURCE_ALERT_WAIT_S)
            else:
                yield reading
