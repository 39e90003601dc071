"""Turns scores, events and states into the readings that alert rules are evaluated on."""

from collections.abc import Collection, Iterator
from typing import Any

from rr_server.alerts.machine import Reading
from rr_server.models.rules import EVENT_TYPES, PICTURE_FAULTS
from rrvqm.results import Event

_UNALIGNED = ("no_signal", "waiting_for_source", "aligning")
_UNDETECTABLE_IN = {
    "freeze": (*_UNALIGNED, "mismatch"),
    "black": _UNALIGNED,
    "signal_lost": ("no_signal",),
    "content_mismatch": (*_UNALIGNED, "mismatch"),
}
"""For each fault, the states in which having no open event does not prove that it is over."""


def of_score(score: dict[str, Any], time_s: float) -> Iterator[Reading]:
    for metric in ("vqm", "mos", "coverage", "excess_vqm"):
        yield Reading(metric, time_s, score[metric])
    yield Reading("delay_s", time_s, score["calibration"]["delay_s"])
    for metric, value in score["contributions"].items():
        yield Reading(metric, time_s, value)
    yield Reading("not_measured", time_s, 0.0)


def of_event(event: Event, is_new: bool, state: str) -> Iterator[Reading]:
    if is_new:
        yield Reading(event.type, event.start, 1.0)
    if event.end is not None:
        yield Reading(event.type, event.end, 1.0)
        yield Reading(event.type, event.end, _absence(event.type, state))


def of_state(
    state: str, open_types: Collection[str], measured_s: float, checked_until_s: float | None
) -> Iterator[Reading]:
    """Yields a reading for every event type. `open_types` are those that have an open event.

    Picture faults are detected some time after the frames are measured, so their readings are dated
    `checked_until_s`. There are none while that is None.
    """
    for metric in EVENT_TYPES:
        time_s = checked_until_s if metric in PICTURE_FAULTS else measured_s
        if time_s is not None:
            yield Reading(metric, time_s, 1.0 if metric in open_types else _absence(metric, state))


def of_no_score(is_explained: bool, time_s: float) -> Reading:
    """The reading for a receiver without a recent score.

    `is_explained` means that another rule covers the cause, so `not_measured` should not fire.
    """
    return Reading("not_measured", time_s, None if is_explained else 1.0)


def _absence(metric: str, state: str) -> float | None:
    """The value for a fault with no open event: 0, or None if it cannot be detected now."""
    return None if state in _UNDETECTABLE_IN.get(metric, ()) else 0.0
