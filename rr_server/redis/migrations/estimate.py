"""Estimates a timeline from what release 0.1 stored: events, and a summary of each minute's scores.

The events are exact. A summary has only the count, mean and worst of its scores, so how many of
them were in each condition is a guess, and so is where in the minute they fell.
"""

import math
from collections.abc import Iterable

from msgspec import Struct

from rr_server.history.timeline import Condition, Timeline

Fault = tuple[Condition, int, int]
"""An event's condition, and its start and end in Unix milliseconds."""

OF_EVENT = {
    **dict.fromkeys(["freeze", "black", "content_mismatch"], Condition.BAD),
    **dict.fromkeys(["audio_lost", "audio_mismatch"], Condition.BAD),
    "signal_lost": Condition.NO_SIGNAL,
    "data_gap": Condition.UNKNOWN,
}
GOOD_BELOW_VQM, _BAD_FROM_VQM = 0.4, 0.6
"""The classes as release 0.2 had them, so that its reports keep their figures."""
_MINUTE_MS = 60_000
FULL_MINUTE_SCORES = 57
"""A minute with this many scores has none missing. At 23.976 frames a second they come 1.04 s
apart."""
_STEADY_VQM = 0.1
"""A minute whose worst score is within this of its mean had one level, which is the mean."""
_USUAL_VQM = 0.2
"""The level between faults, until a steady good minute has shown the receiver's own."""


class Minutes(Struct):
    """The summary of a minute's scores, or of `length` minutes that were full and good."""

    start_s: int
    count: int = 0
    total: float = 0.0
    worst: float = 0.0
    length: int = 1


def estimate(
    minutes: Iterable[Minutes], faults: Iterable[Fault], from_ms: int, to_ms: int
) -> Timeline:
    """Returns the timeline of that period. `minutes` are those that overlap it, oldest first."""
    events, timeline = Timeline(from_ms), Timeline(from_ms)
    for condition, start_ms, end_ms in faults:
        events.mark(condition, start_ms, min(end_ms, to_ms))
    usual_vqm, scored_until_ms = _USUAL_VQM, from_ms
    for minute in minutes:
        start_ms, mean = minute.start_s * 1000, minute.total / minute.count
        end_ms = start_ms + minute.length * _MINUTE_MS
        runs = list(events.runs(start_ms, min(end_ms, to_ms)))
        free = [(low, high) for condition, low, high in runs if condition is Condition.UNMARKED]
        faulty_ms = sum(high - low for condition, low, high in runs if condition is Condition.BAD)
        shares = _shares(minute, usual_vqm, faulty_ms)
        _fill(timeline, free, shares, start_ms > scored_until_ms)
        if minute.worst - mean <= _STEADY_VQM and mean < GOOD_BELOW_VQM:
            usual_vqm = mean
        scored_until_ms = end_ms
    for run in events.runs(from_ms, to_ms):
        timeline.mark(*run)
    return timeline


def _shares(minute: Minutes, usual_vqm: float, faulty_ms: int) -> list[tuple[Condition, int]]:
    """The milliseconds of the worst scores and of the rest, outside the minute's picture faults."""
    is_full = minute.count >= FULL_MINUTE_SCORES
    scored_ms = minute.length * _MINUTE_MS if is_full else minute.count * 1000
    mean = minute.total / minute.count
    level, worst_ms = mean, 1000
    if minute.worst - mean > _STEADY_VQM:
        # Two levels that give this mean: the usual one, and the worst.
        level = min(usual_vqm, mean)
        share = (mean - level) / (minute.worst - level)
        worst_ms = max(math.ceil(round(share * scored_ms / 1000, 1)), 1) * 1000
    # A frozen or black picture is scored too, and those scores are taken to be the worst.
    return [
        (_of_score(minute.worst), max(worst_ms - faulty_ms, 0)),
        (_of_score(level), max(scored_ms - max(worst_ms, faulty_ms), 0)),
    ]


def _of_score(vqm: float) -> Condition:
    if vqm < GOOD_BELOW_VQM:
        return Condition.GOOD
    return Condition.DEGRADED if vqm < _BAD_FROM_VQM else Condition.BAD


def _fill(
    timeline: Timeline,
    free: list[tuple[int, int]],
    shares: list[tuple[Condition, int]],
    follows_gap: bool,
) -> None:
    """Marks the shares one after the other, in the `free` periods."""
    if follows_gap:
        # The scores began in this minute, so they are at its end.
        spare_ms = sum(high - low for low, high in free) - sum(length for _, length in shares)
        shares = [(Condition.UNMARKED, max(spare_ms, 0)), *shares]
    for condition, length_ms in shares:
        while length_ms and free:
            low, high = free.pop(0)
            end_ms = min(low + length_ms, high)
            timeline.mark(condition, low, end_ms)
            length_ms -= end_ms - low
            if end_ms < high:
                free.insert(0, (end_ms, high))
