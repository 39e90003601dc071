"""Acquisition: looks for a lock in a receiver's latest frames, or for a more certain one."""

from dataclasses import dataclass, replace

import numpy as np

from rrvqm.alignment.delay.search import (
    DECISIVE_LEAD_COST,
    MAX_FRAME_COST,
    DelayEstimate,
    anchors_around,
    middle_of_least,
    search_delay,
)
from rrvqm.alignment.geometry.estimate import needs_fits
from rrvqm.alignment.inputs import Inputs, Rate
from rrvqm.alignment.levels import Levels, fit_levels, median_levels, pinned_levels
from rrvqm.alignment.matching import VideoPair, match
from rrvqm.alignment.state import AlignmentState, shift_is_pinned
from rrvqm.detection.mismatch import UNMATCHED_S
from rrvqm.extraction.mapping import ONE_FRAME, anchor_step, slots_of

_PROVISIONAL_INTERVAL_S = 0.5
"""The time between searches under an uncertain lock. Scores flow meanwhile, so there is no rush."""
_MISMATCH_INTERVAL_S = 1.0
"""The time between searches for a receiver that has long matched nothing, to bound its cost."""
_PIN_SLACK_FRAMES = 2
"""The clocks wander by a frame or so, and a lock on a pinned delay must not follow them."""
_PINNED_RESIDUAL_LEVELS = 1.0
"""Under a pinned delay nothing is matched, so the typical residual starts at this. Tracking then
refines it."""
_MAX_RESIDUAL_FOR_LEVELS = 0.3
"""Levels are fitted only within this share of the contrast. Levels that were fitted to the wrong
pictures would hide the right ones from the probes."""
_MIN_SPAN_FOR_RATE_S = 2.2
"""Over this long, film that is sped up parts by two frames from film with frames repeated."""


@dataclass(frozen=True, slots=True)
class AcquisitionFinding:
    """The outcome of one search."""

    estimate: DelayEstimate
    rate: Rate
    levels: Levels
    first_frame: int
    """The receiver's frames fit the estimate from this one on."""
    can_lock: bool
    """The frames match, and their place is known well enough to score them."""
    next_search_s: float | None
    """The timestamp before which another search is not worth its cost, if there is one."""


def is_needed(state: AlignmentState, inputs: Inputs) -> bool:
    """False once the lock is certain. A pinned delay is always followed, as the pin may change."""
    return state.lock is None or not state.lock.certain or inputs.pins.delay_s is not None


def searchable_frames(state: AlignmentState, inputs: Inputs) -> range:
    """The recent frames whose signatures were taken under the present placement."""
    received = inputs.received
    if not len(inputs.reference.track.signatures):
        return range(0)
    first = max(received.recent_from, received.placed_from, state.placed_from)
    return range(first, received.track.end)


def acquire(state: AlignmentState, inputs: Inputs, frames: range) -> AcquisitionFinding | None:
    """Searches `frames`, which are not empty. Returns None if too few of them have any detail."""
    rates, received = inputs.possible_rates, inputs.received
    searches = []
    for rate in rates:
        timed = replace(inputs, rate=rate)
        pair = timed.pair(frames.start, frames.stop)
        if (estimate := _estimate(state, timed, pair)) is not None:
            searches.append((rate, pair, estimate))
    if not searches:
        return None
    rate, pair, estimate = searches[0]
    if len(searches) > 1:
        lead = _lead(*searches[1][1:], over=searches[0][1:])
        rate, pair, estimate = searches[lead > 0]
        estimate = replace(estimate, certain=estimate.certain and abs(lead) >= DECISIVE_LEAD_COST)
    times = pair.signatures["time_s"][estimate.first_row :]
    rate_is_known = (
        len(rates) == 1
        or received.stopped
        or bool(len(times) and np.ptp(times) >= _MIN_SPAN_FOR_RATE_S)
    )
    return AcquisitionFinding(
        estimate,
        rate,
        pinned_levels(_levels_under(estimate, pair), inputs.pins),
        first_frame=frames.start + estimate.first_row,
        can_lock=estimate.plausible and rate_is_known and _is_placed(state, inputs, estimate),
        next_search_s=_next_search_s(state, estimate, pair),
    )


def _is_placed(state: AlignmentState, inputs: Inputs, estimate: DelayEstimate) -> bool:
    """Whether the shift or the geometry is known well enough to score by."""
    geometry = state.geometry.estimate
    if inputs.received.stopped and estimate.certain and not (geometry.misfits or geometry.warps):
        # No search can be answered any more, and a certain delay has to do.
        return True
    if needs_fits(geometry, inputs.reference.spec.format) and not geometry.usable:
        return False
    return state.is_registered or state.shift.estimate.usable or shift_is_pinned(inputs.pins)


def _lead(pair: VideoPair, estimate: DelayEstimate, over: tuple[VideoPair, DelayEstimate]) -> float:
    """By how much the frames fit better at one rate than at another, in cost."""
    own, other = (match(p, np.array([e.anchor])).cost for p, e in ((pair, estimate), over))
    return float(np.nansum((other - own).clip(-MAX_FRAME_COST, MAX_FRAME_COST)))


def _estimate(state: AlignmentState, inputs: Inputs, pair: VideoPair) -> DelayEstimate | None:
    lock, reference, latest = state.lock, inputs.reference, pair.signatures[-1]
    time_s, seen_s = float(latest["time_s"]), float(latest["seen_s"])
    if inputs.pins.delay_s is not None:
        anchor = reference.anchor_at(time_s, seen_s - inputs.pins.delay_s, inputs.fps)
        if lock is not None and abs(anchor - lock.mapping.anchor) <= _PIN_SLACK_FRAMES * ONE_FRAME:
            anchor = lock.mapping.anchor
        elif pair.weave:
            # The clocks cannot say which two frames make one of the source's.
            tried = anchors_around(
                np.array([anchor]), 1, anchor_step(pair.signatures["time_s"], pair.fps)
            )
            costs = match(pair, tried).cost
            totals = costs[np.isfinite(costs).all(axis=1)].sum(axis=0, dtype=np.float64)
            anchor = int(tried[middle_of_least(totals)])
        return DelayEstimate(
            anchor, 0, _PINNED_RESIDUAL_LEVELS, plausible=True, motion_matched=True, certain=True
        )
    if lock is not None and lock.mapping.rate == inputs.rate:
        preferred = lock.mapping.anchor
    else:
        preferred = reference.anchor_at(time_s, seen_s - (state.delay_s or 0.0), inputs.fps)
    anchors = inputs.plausible_anchors(latest, state.delay_s)
    return search_delay(pair, anchors, preferred, inputs.received.stopped)


def _next_search_s(state: AlignmentState, estimate: DelayEstimate, pair: VideoPair) -> float | None:
    latest, since_s = pair.signatures[-1], state.unmatched_since_s
    time_s, seen_s = float(latest["time_s"]), float(latest["seen_s"])
    if state.lock is not None:
        return time_s + _PROVISIONAL_INTERVAL_S
    if since_s is not None and seen_s - since_s > UNMATCHED_S:
        return time_s if estimate.plausible else time_s + _MISMATCH_INTERVAL_S
    return None


def _levels_under(estimate: DelayEstimate, pair: VideoPair) -> Levels:
    signatures = pair.signatures[estimate.first_row :]
    if not len(signatures):
        return Levels()
    if estimate.residual > _MAX_RESIDUAL_FOR_LEVELS * signatures["thumbnail"].std(axis=1).mean():
        return Levels()
    source = pair.source.take(slots_of(signatures["time_s"], pair.fps, estimate.anchor))
    fits = fit_levels(signatures["thumbnail"], source["thumbnail"], pair.weights, pair.damaged)
    return median_levels(fits[source["known"]]) or Levels()
