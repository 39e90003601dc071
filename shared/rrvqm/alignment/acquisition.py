"""Acquisition: looks for a lock in a receiver's latest frames, or for a more certain one."""

from dataclasses import dataclass

from rrvqm.alignment.delay_search import DelayEstimate, search_delay
from rrvqm.alignment.inputs import Inputs
from rrvqm.alignment.levels import Levels, fit_levels, median_levels
from rrvqm.alignment.matching import VideoPair
from rrvqm.alignment.pins import pinned_levels, shift_is_pinned
from rrvqm.alignment.state import AlignmentState
from rrvqm.detection.mismatch import UNMATCHED_S
from rrvqm.extraction.mapping import ONE_FRAME, slots_of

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


@dataclass(frozen=True, slots=True)
class AcquisitionFinding:
    """The outcome of one search."""

    estimate: DelayEstimate
    levels: Levels
    first_frame: int
    """The receiver's frames fit the estimate from this one on."""
    can_lock: bool
    """The frames match, and the shift is known well enough to score them."""
    next_search_s: float | None
    """The timestamp before which another search is not worth its cost, if there is one."""


def is_needed(state: AlignmentState, inputs: Inputs) -> bool:
    """False once the lock is certain. A pinned delay is always followed, as the pin may change."""
    return state.lock is None or not state.lock.certain or inputs.pins.delay_s is not None


def searchable_frames(state: AlignmentState, inputs: Inputs) -> range:
    """The recent frames whose signatures were taken under the present placement."""
    received = inputs.received
    if not len(inputs.reference.track.signatures) or inputs.unscorable_reason:
        return range(0)
    first = max(received.recent_from, received.placed_from, state.shift.estimate.first_frame)
    return range(first, received.track.end)


def acquire(state: AlignmentState, inputs: Inputs, frames: range) -> AcquisitionFinding | None:
    """Searches `frames`, which are not empty. Returns None if too few of them have any detail."""
    pair = inputs.pair(frames.start, frames.stop)
    estimate = _estimate(state, inputs, pair)
    if estimate is None:
        return None
    # When the video has stopped, no probe can be answered, and a certain delay has to do.
    shift_is_known = (
        state.shift.estimate.usable
        or shift_is_pinned(inputs.pins)
        or (inputs.received.stopped and estimate.certain)
    )
    return AcquisitionFinding(
        estimate,
        pinned_levels(_levels_under(estimate, pair), inputs.pins),
        first_frame=frames.start + estimate.first_row,
        can_lock=estimate.plausible and shift_is_known,
        next_search_s=_next_search_s(state, estimate, pair),
    )


def _estimate(state: AlignmentState, inputs: Inputs, pair: VideoPair) -> DelayEstimate | None:
    lock, reference, latest = state.lock, inputs.reference, pair.signatures[-1]
    time_s, seen_s = float(latest["time_s"]), float(latest["seen_s"])
    if inputs.pins.delay_s is not None:
        anchor = reference.anchor_at(time_s, seen_s - inputs.pins.delay_s)
        if lock is not None and abs(anchor - lock.mapping.anchor) <= _PIN_SLACK_FRAMES * ONE_FRAME:
            anchor = lock.mapping.anchor
        return DelayEstimate(
            anchor, 0, _PINNED_RESIDUAL_LEVELS, plausible=True, motion_matched=True, certain=True
        )
    if lock is not None:
        preferred = lock.mapping.anchor
    else:
        preferred = reference.anchor_at(time_s, seen_s - (state.delay_s or 0.0))
    return search_delay(pair, inputs.plausible_anchors(latest), preferred, inputs.received.stopped)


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
