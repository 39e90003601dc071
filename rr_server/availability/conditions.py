"""Which condition a score or an event stands for."""

from rr_server.alerting import health
from rr_server.history.timeline import Condition
from rrvqm.documents import HealthClass
from rrvqm.schema import Audio, Event

_CONDITIONS: dict[HealthClass, Condition] = {
    "good": Condition.GOOD,
    "degraded": Condition.DEGRADED,
    "bad": Condition.BAD,
    "no_signal": Condition.NO_SIGNAL,
}


def of_score(vqm: float, coverage: float = 1.0, audio: Audio | None = None) -> Condition:
    """A score that proves nothing leaves its time to any event that is open."""
    return _CONDITIONS.get(health.of_score(vqm, coverage, audio), Condition.UNMARKED)


def of_event(event: Event) -> Condition | None:
    """An event that means "not measured" overrides all else."""
    class_ = health.of_event(event)
    return None if class_ is None else _CONDITIONS.get(class_, Condition.UNKNOWN)
