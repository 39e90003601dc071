"""What the CSV file and the HTML report are made from: a comparison second by second, on the
processed video's clock.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from msgspec.structs import replace

from rrvqm.comparison import Comparison
from rrvqm.defaults import DEFAULT_WINDOW_S
from rrvqm.model.spec import FeatureSpec
from rrvqm.offline.loopback import RUN
from rrvqm.offline.measuring import Measurements, second_of
from rrvqm.offline.moments import Moment
from rrvqm.schema import Event, Score
from rrvqm.session.cause import PACKET_LOSS, LossDamage
from rrvqm.session.scorer import ScoredSlice, score_of, slice_seconds

_LEAST_SCORED_SHARE = 0.5
"""A second with less than this scored gets no score, since the rest may look quite different."""
_SCORED_EVENTS = "black", "freeze", "overlay"
_ROUNDING_S = 0.002
"""Times are reported to the millisecond, so an overlap this short is none."""


@dataclass(frozen=True, slots=True)
class Second:
    start_s: int
    scored_share: float = 0.0
    reason: str = ""
    """Why some or all of it was not scored."""
    events: tuple[str, ...] = ()
    """The types of the events that touch it."""
    rolling: Score | None = None
    """The score of the window that ends in it. None, like the fields below, if it is unmeasured."""
    vqm: float | None = None
    """The score of its own slices alone."""
    cause: str | None = None
    """The cause of that score."""
    delay_s: float | None = None

    @property
    def fault(self) -> str | None:
        """Its cause, or the event that the model would otherwise report as blur."""
        events = (name for name in _SCORED_EVENTS if name in self.events)
        return self.cause if self.cause in (None, "", PACKET_LOSS) else next(events, self.cause)


@dataclass(frozen=True, slots=True)
class Review:
    names: tuple[str, str]
    """The reference's and the processed video's, without any secrets of a URL."""
    seconds: Sequence[Second]
    result: Comparison | None = None
    """None if nothing could be scored."""
    failure: str = ""
    """Why nothing could be scored."""
    is_calibrated: bool = True
    moments: Sequence[Moment] = ()
    first_pictures: Sequence[bytes] = ()
    """If nothing could be scored, a JPEG of each video's first frame."""


@dataclass(frozen=True, slots=True)
class ReviewRequest:
    receive: Callable[[Review], object]
    """Called once: with the result, or just before an `AlignmentError` is raised."""
    has_pictures: bool


def unmeasured_seconds(length_s: float, reason: str) -> list[Second]:
    return [Second(start_s, reason=reason) for start_s in _seconds_of(0.0, length_s)]


def by_second(
    result: Comparison, measured: Measurements, spec: FeatureSpec, length_s: float
) -> list[Second]:
    """`length_s` is that of the processed video."""
    slices = _slices_by_second(measured.slices)
    timeline = {second_of(score.time): score for score in result.timeline}
    scored = _overlaps((s.processed_s, s.processed_s + s.length_s, "") for s in measured.stretches)
    gaps = (part for part in result.unscored if part.input == "processed")
    reasons = _overlaps((gap.start, gap.start + gap.seconds, gap.reason) for gap in gaps)
    events = _overlaps((event.start, event.end or 0.0, event.type) for event in result.events)

    def pooled(first_s: int, last_s: int) -> Score:
        window = [piece for second in range(first_s, last_s + 1) for piece in slices[second]]
        return score_of(window, spec, result.source_run, result.calibration)

    def row(start_s: int) -> Second:
        present_s = min(max(length_s - start_s, _ROUNDING_S), 1.0)
        share = min(scored[start_s].get("", 0.0) / present_s, 1.0)
        reason, types = "; ".join(reasons[start_s]), tuple(events[start_s])
        if share < _LEAST_SCORED_SHARE or not slices[start_s]:
            return Second(start_s, share, reason or "too little of it was scored", types)
        own, first_s = pooled(start_s, start_s), start_s + 1 - round(DEFAULT_WINDOW_S)
        # The timeline has no score until its window is long enough, nor for a last part second.
        rolling = timeline.get(start_s) or pooled(first_s, start_s)
        delay_s = measured.delays_s[start_s]
        return Second(start_s, share, reason, types, rolling, own.vqm, own.cause, delay_s)

    # The few frames after the last whole slice do not make a second that was not measured.
    last_s = max(length_s - slice_seconds(spec), max(slices) + 1)
    return [row(start_s) for start_s in _seconds_of(0.0, last_s)]


def worst_second(
    measured: Measurements, spec: FeatureSpec, events: Iterable[Event]
) -> Score | None:
    """Leaves out the seconds whose damage an event names already, and those beside them."""
    named = _overlaps(
        (event.start - 1, (event.end or event.start) + 1, "")
        for event in events
        if event.type in (*_SCORED_EVENTS, "content_mismatch")
    )
    scores = (
        score_of(own, spec, RUN, measured.calibration)
        for start_s, own in _slices_by_second(measured.slices).items()
        if start_s not in named and len(own) * slice_seconds(spec) >= _LEAST_SCORED_SHARE
    )
    return max(scores, key=lambda score: score.vqm, default=None)


def _slices_by_second(slices: list[ScoredSlice]) -> defaultdict[int, list[ScoredSlice]]:
    found = defaultdict[int, list[ScoredSlice]](list)
    for piece in _with_hindsight(slices):
        found[second_of(piece.time_s)].append(piece)
    return found


def _with_hindsight(slices: list[ScoredSlice]) -> list[ScoredSlice]:
    """Marks as broken the suspected slices that led up to a broken one, perhaps a second later."""
    marked: list[ScoredSlice] = []
    for piece in reversed(slices):
        is_confirmed = piece.loss and marked and marked[-1].loss is LossDamage.BROKEN
        marked.append(replace(piece, loss=LossDamage.BROKEN) if is_confirmed else piece)
    return marked[::-1]


def _seconds_of(start_s: float, end_s: float) -> range:
    """The seconds that a span touches. An instant touches one."""
    first = math.floor(start_s + _ROUNDING_S)
    return range(first, max(math.ceil(end_s - _ROUNDING_S), first + 1))


def _overlaps(spans: Iterable[tuple[float, float, str]]) -> dict[int, dict[str, float]]:
    """For each second, how much of it the spans of each name cover."""
    found = defaultdict[int, dict[str, float]](dict)
    for start_s, end_s, name in spans:
        for second in _seconds_of(start_s, end_s):
            covered_s = min(end_s, second + 1) - max(start_s, second)
            found[second][name] = found[second].get(name, 0.0) + max(covered_s, 0.0)
    return found
