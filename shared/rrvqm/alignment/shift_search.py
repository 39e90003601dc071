"""The server's half of the spatial search: which probes a destination is asked to find.

The destination's half is `rrvqm.extraction.shift_search`.
"""

from collections.abc import Sequence

from msgspec import Struct, field
from msgspec.structs import replace

from rrvqm.alignment.levels import ChromaLevels, Levels
from rrvqm.alignment.matching import is_flat, is_held
from rrvqm.alignment.received import ReceivedFrames
from rrvqm.alignment.reference import Reference
from rrvqm.alignment.shift_estimate import ShiftEstimate, weigh_answer
from rrvqm.extraction.mapping import first_showing, slot_at
from rrvqm.wire.messages import Finding, Search
from rrvqm.wire.packing import unpack_matches, unpack_points
from rrvqm.wire.payloads import Matches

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

    estimate: ShiftEstimate = field(default=ShiftEstimate(), name="vote")
    chroma: ChromaLevels = ChromaLevels()
    confirmed_until: int = field(default=0, name="confirmed")
    """No probe has cast doubt on the placement before this frame of the receiver."""
    asked_s: float = -1e9
    """The timestamp of the last frame in which a probe was expected."""
    eager_searches: int = field(default=0, name="unsettled")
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


def read_answer(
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
