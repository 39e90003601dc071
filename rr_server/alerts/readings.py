"""Turns scores, events and states into the readings that rules are judged on."""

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
"""The states in which an event's absence does not show that its fault is over."""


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
    """`open_types` holds the types of the events that have not ended.

    Pictures are judged later than they are measured, and are known only up to `checked_until_s`.
    """
    for metric in EVENT_TYPES:
        time_s = checked_until_s if metric in PICTURE_FAULTS else measured_s
        if time_s is not None:
            yield Reading(metric, time_s, 1.0 if metric in open_types else _absence(metric, state))


def of_no_score(is_explained: bool, time_s: float) -> Reading:
    return Reading("not_measured", time_s, None if is_explained else 1.0)


def _absence(metric: str, state: str) -> float | None:
    return None if state in _UNDETECTABLE_IN.get(metric, ()) else 0.0
