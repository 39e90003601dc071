"""Estimates where the picture lies in a receiver's frames, from its answers to probes.

A "cost" here is the natural logarithm of a placement's error over the best placement's.
"""

import math
import statistics

from msgspec import Struct, field
from msgspec.structs import replace

from rrvqm.wire.messages import Placement
from rrvqm.wire.payloads import Matches

# Which answers count.
_MAX_ERROR_OF_CHANCE = 0.76
"""A best match with more than this share of a chance match's error has found nothing."""
_ERROR_FLOOR_LEVELS = 0.5
"""Added to each error, so that rounding does not decide between two near-perfect matches."""
_KEPT_RESULTS = 16
"""Only this many of the latest results are weighed, which bounds the snapshot."""

# When a placement is believed.
_MIN_RESULTS_TO_MOVE = 2
"""One probe alone can land on a wrong shift, so it takes this many to try another placement."""
_MIN_AGREEING_RESULTS = 3
"""This many probes must agree before a placement is certain, or a certain one is replaced."""
_MAX_ANSWERS_TO_WAIT = 8
"""After this many answers the best placement is used, though uncertain. A picture with few edges,
or a heavily blurred one, fits many shifts alike."""
_MIN_SIGMAS, _MIN_SPREAD_COST, _RIVALS = 3.0, 0.05, 4
"""To be certain, a placement must lead each of its nearest rivals by this many standard errors. The
spread has a floor, since three results can agree closely by chance."""

# When a certain placement is given up.
_DISAGREEING_COST = 0.12
"""A result disagrees with a placement that costs it this much."""
_AGREEING_SHARE_OF_UNLISTED = 0.5
"""To agree, it must also cost under this share of an unlisted placement's cost. Otherwise a
vague result would agree with everything."""
_REPLACING_COST = 0.6
"""Another placement must gain this much over the agreeing results together to replace it."""

# Tie-breaks.
_BONUS_COST, _BONUS_COST_PER_RESULT = 0.06, 0.025
"""For the placement in use, and for no shift. In a blurred picture, neighbours win by a hair."""
_COST_PER_PIXEL = 0.002
"""On a pan many shifts fit alike, and the smallest is the likeliest."""


class ProbeResult(Struct, frozen=True, array_like=True):
    """How well each placement fitted one probe."""

    probe: int
    """The source's frame that the probe was taken from."""
    frame: int
    """The receiver's frame that matched best."""
    error: float
    """The best match's error, in levels."""
    costs: tuple[tuple[Placement, float], ...]
    unlisted_cost: float
    """No placement that is missing from `costs` costs less than this."""

    def cost(self, placement: Placement) -> float:
        listed = (cost for other, cost in self.costs if other == placement)
        return next(listed, self.unlisted_cost)


class ShiftEstimate(Struct, frozen=True):
    placement: Placement = Placement()
    usable: bool = field(default=False, name="known")
    """The placement is good enough to score by."""
    certain: bool = False
    results: tuple[ProbeResult, ...] = field(default=(), name="ballots")
    """The latest results until it is certain. After that, the unbroken run of those against it."""
    answers: int = 0
    """How many probes have been answered since the placement last changed."""
    first_frame: int = field(default=0, name="since")
    """The receiver's first frame that is known to have this placement."""

    @property
    def in_doubt(self) -> bool:
        """True if the placement is certain, but the latest probe disagreed with it."""
        return self.certain and bool(self.results)


def weigh_answer(estimate: ShiftEstimate, probe: int, matches: Matches) -> ShiftEstimate:
    """The estimate after one more answer. Of two answers about one probe, the better one stands."""
    answers = estimate.answers + 1
    usable = estimate.usable or answers >= _MAX_ANSWERS_TO_WAIT
    estimate = replace(estimate, answers=answers, usable=usable)
    if matches.best[0].error >= _MAX_ERROR_OF_CHANCE * matches.chance:
        return estimate
    if estimate.certain and _cost_of(estimate.placement, matches) < _DISAGREEING_COST:
        return replace(estimate, results=())
    result = _result_of(probe, matches)
    if any(old.probe == probe and old.error < result.error for old in estimate.results):
        return estimate
    kept = (old for old in estimate.results[1 - _KEPT_RESULTS :] if old.probe != probe)
    estimate = replace(estimate, results=(*kept, result))
    return _reconsidered(estimate) if estimate.certain else _with_best_placement(estimate)


def _result_of(probe: int, matches: Matches) -> ProbeResult:
    best = matches.best[0]
    costs = tuple((match.placement, _cost(match.error, matches)) for match in matches.best)
    return ProbeResult(probe, best.frame, best.error, costs, _cost(matches.others, matches))


def _cost_of(placement: Placement, matches: Matches) -> float:
    errors = (match.error for match in matches.best if match.placement == placement)
    return _cost(next(errors, matches.others), matches)


def _cost(error: float, matches: Matches) -> float:
    return math.log((error + _ERROR_FLOOR_LEVELS) / (matches.best[0].error + _ERROR_FLOOR_LEVELS))


def _with_best_placement(estimate: ShiftEstimate) -> ShiftEstimate:
    """Moves an uncertain estimate to the placement that its results favour."""
    results = estimate.results
    best, *rivals = _ranked(results, estimate.placement)
    agreeing = sum(
        result.cost(best)
        < min(_DISAGREEING_COST, _AGREEING_SHARE_OF_UNLISTED * result.unlisted_cost)
        for result in results
    )
    may_move = agreeing >= _MIN_RESULTS_TO_MOVE or not estimate.usable
    if len(results) >= _MIN_RESULTS_TO_MOVE and best != estimate.placement and may_move:
        estimate = replace(estimate, placement=best, usable=False, answers=0)
    if agreeing < _MIN_AGREEING_RESULTS:
        return estimate
    if all(_leads(results, best, rival) for rival in rivals[:_RIVALS]):
        return replace(estimate, usable=True, certain=True, results=())
    # Agreement alone is trusted only for no shift. On a pan, probes also agree on a wrong shift
    # while their own frames are not at hand.
    return replace(estimate, usable=True) if best == estimate.placement == Placement() else estimate


def _reconsidered(estimate: ShiftEstimate) -> ShiftEstimate:
    """Replaces a certain placement once enough probes in a row agree on another."""
    recent = estimate.results[-_MIN_AGREEING_RESULTS:]
    best = _ranked(recent, estimate.placement)[0]
    agreed = all(result.cost(best) < _DISAGREEING_COST for result in recent)
    gain = sum(result.cost(estimate.placement) - result.cost(best) for result in recent)
    if len(recent) < _MIN_AGREEING_RESULTS or not agreed or gain < _REPLACING_COST:
        return estimate
    return _with_best_placement(ShiftEstimate(best, results=recent, first_frame=recent[0].frame))


def _ranked(results: tuple[ProbeResult, ...], in_use: Placement) -> list[Placement]:
    """Every placement that a result lists, best first."""
    totals: dict[Placement, float] = {}
    for result in results:
        for placement, cost in result.costs:
            totals[placement] = totals.get(placement, 0.0) + cost - result.unlisted_cost
    bonus = _BONUS_COST + _BONUS_COST_PER_RESULT * len(results)
    for placement in totals:
        totals[placement] += _COST_PER_PIXEL * (abs(placement.shift_x) + abs(placement.shift_y))
        totals[placement] -= bonus * (placement in (in_use, Placement()))
    return sorted(totals, key=totals.__getitem__)


def _leads(results: tuple[ProbeResult, ...], best: Placement, rival: Placement) -> bool:
    leads = [result.cost(rival) - result.cost(best) for result in results]
    spread = max(statistics.stdev(leads), _MIN_SPREAD_COST)
    return statistics.fmean(leads) * math.sqrt(len(leads)) >= _MIN_SIGMAS * spread
