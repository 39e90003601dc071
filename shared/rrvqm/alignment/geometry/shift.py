"""The server's half of the search for a shift: which probes to ask for, and what the answers show.

The destination's half is `rrvqm.extraction.shift_search`. A "cost" here is the natural logarithm of
a placement's error over the best placement's.
"""

import math
import statistics
from collections.abc import Sequence

from msgspec import Struct
from msgspec.structs import replace

from rrvqm.alignment.inputs import ReceivedFrames
from rrvqm.alignment.levels import ChromaLevels, Levels
from rrvqm.alignment.matching import is_flat, is_held
from rrvqm.alignment.reference import Reference
from rrvqm.extraction.mapping import first_showing, slot_at
from rrvqm.wire.messages import Finding, Placement, Search
from rrvqm.wire.packing import Matches, unpack_matches, unpack_points

# --- Weighing the answers ---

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
    usable: bool = False
    """The placement is good enough to score by."""
    certain: bool = False
    results: tuple[ProbeResult, ...] = ()
    """The latest results until it is certain. After that, the unbroken run of those against it."""
    answers: int = 0
    """How many probes have been answered since the placement last changed."""
    first_frame: int = 0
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


# --- Planning the searches ---

_TRUSTED_REACH_S, _UNTRUSTED_REACH_S = 0.3, 1.5
"""How far either side of the expected frame a probe is looked for. A search costs the destination
time for each frame, so it is wide only while the delay is not trusted."""
_MAX_SEARCHES_AT_ONCE = 4
"""This bounds the work that one message of guidance asks of a destination."""
_MAX_EAGER_SEARCHES = 40
"""Until the placement is settled every probe is looked for, but only this many times. A receiver
that never matches must not keep its agent busy."""
_TRUSTED_INTERVAL_S, _UNTRUSTED_INTERVAL_S = 0.6, 1.5
"""The least time between searches after that. At 0.6 s, about every second probe is checked."""
_MIN_UNSEARCHED_S = 0.6
"""A probe is looked for again once this much video around it has not been searched."""
_REMEMBERED_PROBES = 16
"""For this many probes, what has been searched is kept. They span more than a destination holds."""
_MAX_ECHO_RATIO, _MAX_ECHO_OF_CHANCE = 3.0, 0.25
"""The shift in use still fits within this multiple of the best error, and this share of chance."""


class ShiftSearch(Struct, frozen=True):
    """What the spatial search has found so far, and what it has asked."""

    estimate: ShiftEstimate = ShiftEstimate()
    chroma: ChromaLevels = ChromaLevels()
    confirmed_until: int = 0
    """No probe has cast doubt on the placement before this frame of the receiver."""
    asked_s: float = -1e9
    """The timestamp of the last frame in which a probe was expected."""
    eager_searches: int = 0
    """How many searches have been asked for since the placement was last settled."""
    searched: dict[int, tuple[float, float]] = {}
    """For recent probes, the timestamps between which each has been looked for."""


class Expectation(Struct, frozen=True):
    """What alignment in time says about where a probe should be found."""

    anchor: int
    fps: float
    """The rate of the mapping."""
    levels: Levels
    trusted: bool
    """The anchor can be relied on, so a narrow search will do."""
    frames_match: bool
    """The latest frames fit the source under it."""


def plan_searches(
    state: ShiftSearch, received: ReceivedFrames, reference: Reference, expected: Expectation
) -> tuple[tuple[Search, ...], ShiftSearch]:
    """The searches that are due in the frames that the destination holds, and the state after."""
    first = max(received.released_until, received.track.first)
    signatures = received.track.between(first, received.track.end - 1)
    times, trusted, certain = signatures["time_s"], expected.trusted, state.estimate.certain
    settled = trusted and certain and not state.estimate.in_doubt
    eager = not settled and state.eager_searches < _MAX_EAGER_SEARCHES
    interval_s = _TRUSTED_INTERVAL_S if trusted else _UNTRUSTED_INTERVAL_S
    if not len(signatures) or not (eager or times.item(-1) >= state.asked_s + interval_s):
        return (), state
    fps, anchor = expected.fps, expected.anchor
    reach_s = _TRUSTED_REACH_S if trusted else _UNTRUSTED_REACH_S
    searches: list[Search] = []
    earliest = 0 if eager else int(times.searchsorted(state.asked_s + interval_s))
    slots = slot_at(times.item(earliest), fps, anchor), slot_at(times.item(-1), fps, anchor)
    for probe in reference.probes(*slots):
        row = first_showing(times, fps, anchor, probe.frame)
        time_s, source = times.item(row), reference.track.at(probe.frame)
        start, stop = times.searchsorted((time_s - reach_s, time_s + reach_s)).tolist()
        span = times.item(start), times.item(stop - 1)
        if eager:
            due = _is_unsearched(state, probe.frame, time_s, span)
        else:
            due = time_s >= state.asked_s + interval_s
        is_full = len(searches) == _MAX_SEARCHES_AT_ONCE
        if not due or slot_at(time_s, fps, anchor) != probe.frame or source is None or is_full:
            continue
        state = _with_search(state, probe.frame, time_s, span, settled)
        held = is_held(signatures["motion"].item(row), float(source["motion"]))
        concealed = certain and received.damaged and not expected.frames_match
        flat = is_flat(signatures["thumbnail"][row])
        if (trusted and held) or concealed or flat:
            # On a pan, an old or concealed picture would be found at a shift that is not there.
            state = _confirmed(state, first + row)
            continue
        # By the time that the destination searches, it has frames that are not here yet.
        last = first + max(stop, 2 * row - start)
        levels, frame = expected.levels, first + row if settled else None
        searches.append(Search(probe, first + start, last, levels.gain, levels.offset, frame))
        state = replace(state, eager_searches=0 if settled else state.eager_searches + 1)
    return tuple(searches), state


def read_finding(
    state: ShiftSearch, finding: Finding, reference: Reference, shown_in: Sequence[int] = ()
) -> ShiftSearch:
    """The state after a destination's answer to one search. Raises `WireError` for a bad one.

    `shown_in` are the receiver's frames that show the probe's, if a lock that holds says so.
    """
    matches = unpack_matches(finding.data)
    if state.estimate.certain and shown_in and _is_echo(matches, state.estimate, shown_in):
        return _confirmed(state, shown_in[0])
    estimate, chroma = weigh_answer(state.estimate, finding.frame, matches), state.chroma
    best = matches.best[0]
    if estimate.usable and best.placement == estimate.placement:
        for probe in reference.probes(finding.frame, finding.frame):
            chroma = chroma.with_samples(matches.chroma, unpack_points(probe.data).chroma)
    return _confirmed(replace(state, estimate=estimate, chroma=chroma), best.frame)


def _is_echo(matches: Matches, estimate: ShiftEstimate, shown_in: Sequence[int]) -> bool:
    """True if the probe fits at the shift in use, and only slightly better at another time.

    In rolling credits it fits every frame at some shift, and best in the least compressed one.
    """
    best = matches.best[0]
    own = next((each for each in matches.best if each.placement == estimate.placement), best)
    is_good = own.error < min(_MAX_ECHO_RATIO * best.error, _MAX_ECHO_OF_CHANCE * matches.chance)
    return own is not best and is_good and own.frame in shown_in and best.frame not in shown_in


def _is_unsearched(
    state: ShiftSearch, probe: int, expected_s: float, span: tuple[float, float]
) -> bool:
    if probe not in state.searched:
        return not state.estimate.certain or expected_s > state.asked_s
    start_s, end_s = state.searched[probe]
    unsearched_s = max(start_s - span[0], 0) + max(span[1] - end_s, 0)
    return unsearched_s >= _MIN_UNSEARCHED_S or not start_s <= expected_s <= end_s


def _with_search(
    state: ShiftSearch, probe: int, expected_s: float, span: tuple[float, float], settled: bool
) -> ShiftSearch:
    start_s, end_s = state.searched.get(probe, span)
    others = [] if settled else [item for item in state.searched.items() if item[0] != probe]
    searched = dict(others[1 - _REMEMBERED_PROBES :])
    searched[probe] = min(start_s, span[0]), max(end_s, span[1])
    return replace(state, asked_s=max(expected_s, state.asked_s), searched=searched)


def _confirmed(state: ShiftSearch, frame: int) -> ShiftSearch:
    if state.estimate.in_doubt:
        return state
    return replace(state, confirmed_until=max(state.confirmed_until, frame + 1))
