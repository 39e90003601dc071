"""Which condition a score or an event stands for. These are the dashboard's groups."""

from rr_server.history.timeline import Condition
from rrvqm.model.pooling import RATINGS, rating
from rrvqm.results import Audio, Event

_OF_RATING = {
    "excellent": Condition.GOOD,
    "good": Condition.GOOD,
    "fair": Condition.DEGRADED,
    "poor": Condition.BAD,
    "bad": Condition.BAD,
}
GOOD_BELOW_VQM = max(limit for limit, name in RATINGS if _OF_RATING[name] is Condition.GOOD)
OF_EVENT = {
    "freeze": Condition.BAD,
    "black": Condition.BAD,
    "content_mismatch": Condition.BAD,
    "audio_lost": Condition.BAD,
    "audio_mismatch": Condition.BAD,
    "signal_lost": Condition.NO_SIGNAL,
    "data_gap": Condition.UNKNOWN,
}
_MIN_GOOD_COVERAGE = 0.5
"""A score of less than this share of its window can show damage, but cannot show that there was
none. The default `low_coverage` rule fires at the same level."""


def of_event(event: Event) -> Condition | None:
    return Condition.DEGRADED if event.never_had_sound else OF_EVENT.get(event.type)


def of_score(vqm: float, coverage: float = 1.0, audio: Audio | None = None) -> Condition:
    condition = _OF_RATING[rating(vqm)]
    if audio is not None and (audio.is_out_of_step or audio.has_wrong_level):
        condition = max(condition, Condition.DEGRADED)
    is_unproved = condition is Condition.GOOD and coverage < _MIN_GOOD_COVERAGE
    return Condition.UNMARKED if is_unproved else condition
