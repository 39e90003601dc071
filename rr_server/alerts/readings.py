"""Turns scores, events and states into the readings that alert rules are evaluated on."""

from collections.abc import Collection, Iterable, Iterator
from typing import Any

from rr_server.alerts.machine import Reading
from rr_server.models import alerts
from rr_server.models.rules import EVENT_TYPES, PICTURE_FAULTS, SOUND_FAULTS
from rrvqm.detection.sound.status import SoundStatus
from rrvqm.results import Audio, Event
from rrvqm.scoring.cause import PACKET_LOSS
from rrvqm.scoring.loss import LossTracker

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


def metric_of(event: Event | alerts.Event) -> str:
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
