"""Estimates a receiver's delay from its latest frames alone, by searching a range of anchors."""

from dataclasses import dataclass, replace

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from rrvqm.alignment.matching import Residuals, VideoPair, match, shared_motion, tolerance
from rrvqm.extraction.mapping import ONE_FRAME, Numbers, anchor_step, slots_of
from rrvqm.extraction.signature import FLAT_CONTRAST_LEVELS, MOTIONLESS_LEVELS
from rrvqm.jit import kernel
from rrvqm.wire.packing import Floats

# How much is searched.
_MIN_MATCH_S = 0.75
"""A lock needs this much matching video. Less can match by chance, and more delays the score."""
_MIN_MATCH_FRAMES = 3
"""It also needs this many frames, which matters only at very low frame rates."""
_MIN_FRAMES = 2
"""The fewest frames that can show any motion. Even the end of a clip needs this many."""
_SHORTLIST_FRAMES = 8
"""Only this many frames are tried against the whole range, which keeps a 60 s search cheap."""
_SHORTLIST_ANCHORS = 24
"""This many of the best anchors are then tried with every frame."""
REACH_FRAMES = 2
"""Each promising anchor is tried with its neighbours up to this far either way."""

# How far the best anchor must lead the others, in cost summed over the frames.
MAX_FRAME_COST = 1.5
"""No frame counts more than this against an anchor, so that one odd frame cannot move a lock."""
DECISIVE_LEAD_COST = 6.0
"""With this lead an anchor beats another beyond doubt. It takes four frames at the least."""
_TIED_LEAD_COST = DECISIVE_LEAD_COST / 4
"""Within this lead, a distant anchor fits as well as the best, and the nearer delay is taken."""
_STRONG_LEAD_COST, _STRONG_LEAD_COST_PER_FRAME = 2 * DECISIVE_LEAD_COST, 0.3
"""A lead above both of these identifies the video even when compression hides its motion."""
_MAX_DEFICIT_COST, _MAX_STILL_DEFICIT_COST = DECISIVE_LEAD_COST / 2, DECISIVE_LEAD_COST
"""A match that trails a neighbouring anchor by this much is rejected. Still video gets more room,
since its differences are noise."""
_PREFERRED_SLACK_COST = MAX_FRAME_COST / 2
"""When no anchor is decisive, the preferred one wins if its mean cost is this near the best."""
_REPEAT_DISTANCE_S = 0.5
"""A rival anchor nearer than this means slow motion. One further off means repeating content."""

# Whether the frames show the source's pictures at all.
_MAX_RESIDUAL_OF_CONTRAST = 0.5
"""A residual above this share of the picture's contrast means another picture."""
_CLOSE_RESIDUAL_OF_CONTRAST, _CLOSE_RESIDUAL_OF_MOTION = 0.2, 1.2
"""A residual within both of these shares is small enough to need no decisive lead."""
_MIN_SHARED_MOTION, _MIN_SHARED_MOTION_IF_STRONG = 0.8, 0.45
"""The share of their motion that the videos must have in common. It tells the same frames from the
same scene at another time."""
_STILL_SCENE_LEVELS = 1.0
"""A scene that varies less than this over time is still, and matches at any delay."""
_DAMAGED_PERCENTILE = 20
"""Under packet loss, this percentile of the residuals stands for the frames that are intact."""


@dataclass(frozen=True, slots=True)
class DelayEstimate:
    """The best anchor for a pair's frames, and how far it can be trusted."""

    anchor: int
    first_row: int
    """The pair's frames fit from this row on."""
    residual: float
    """The typical residual of those frames, in levels."""
    plausible: bool = False
    """They show the same pictures as the source, and not merely the same scene."""
    motion_matched: bool = False
    """They move, and in the same way as the source. A still scene matches at any delay."""
    certain: bool = False
    """They also rule out the neighbouring anchors, so the delay is known to the frame."""
    ambiguous: bool = False
    """The content repeats, so a distant anchor fits as well."""


@dataclass(frozen=True, slots=True)
class _Choice:
    anchor: int
    lead: float
    """How far the best anchor leads those one frame away, in cost."""
    repeats: bool


def search_delay(
    pair: VideoPair, anchors: range, preferred: int, accept_short: bool = False
) -> DelayEstimate | None:
    """Searches `anchors`. Among those that fit equally well, the nearest to `preferred` wins.

    Returns None if there is too little video with any detail. With `accept_short`, as at the end
    of a clip, two frames will do.
    """
    signatures, times = pair.signatures, pair.signatures["time_s"]
    detailed = signatures["thumbnail"].std(axis=1) >= FLAT_CONTRAST_LEVELS
    rows = np.flatnonzero(signatures["known"] & detailed)
    if len(rows) < _MIN_FRAMES:
        return None
    span_s = max(times[-1] - times[0], 1e-3)
    needed = max(_MIN_MATCH_FRAMES, round(_MIN_MATCH_S * (len(times) - 1) / span_s))
    if accept_short:
        needed = min(needed, max(_MIN_FRAMES, len(rows) // 2))
    promising = np.append(shortlist(pair, rows, anchors, _SHORTLIST_ANCHORS), preferred)
    tried = anchors_around(promising, REACH_FRAMES, anchor_step(times[rows], pair.fps))
    residuals = match(pair, tried, rows)
    choice = _choose(residuals, tried, preferred, needed, pair.fps)
    if choice is None:
        return None

    picture = residuals.picture[:, np.searchsorted(tried, choice.anchor)]
    start, residual = _matching_tail(picture, needed, pair.damaged)
    matching = rows[start:][np.isfinite(picture[start:])]
    estimate = DelayEstimate(choice.anchor, int(rows[min(start, len(rows) - 1)]), residual)
    contrast = float(np.median(residuals.contrast[-needed:]))
    if len(matching) < needed or residual > _MAX_RESIDUAL_OF_CONTRAST * contrast:
        return estimate
    return _graded(
        estimate, choice, structs.replace(pair, signatures=signatures[matching]), contrast
    )


def shortlist(pair: VideoPair, rows: Numbers, anchors: range, count: int) -> Numbers:
    """The `count` anchors that best suit a few frames, spread evenly over `rows`."""
    if not len(rows) or not anchors:
        return np.zeros(0, np.int64)
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, _SHORTLIST_FRAMES).round().astype(int))]
    tried = np.arange(anchors.start, anchors.stop, anchors.step)
    means = _column_means(match(pair, tried, rows).scaled_cost, min(_MIN_FRAMES, len(rows)))
    best = np.argsort(means, kind="stable")[:count]
    return tried[best[np.isfinite(means[best])]]


def anchors_around(anchors: Numbers, reach_frames: int, step: int) -> Numbers:
    """Every anchor within `reach_frames` of any of `anchors`, in steps of `step`, ascending."""
    reach = reach_frames * ONE_FRAME
    return np.unique(anchors[:, None] + np.arange(-reach, reach + 1, step))


def _choose(
    residuals: Residuals, tried: Numbers, preferred: int, needed: int, fps: float
) -> _Choice | None:
    """Returns None if the source is at hand for fewer than `needed` frames under every anchor."""
    cost = residuals.scaled_cost
    means = _column_means(cost, needed)
    if not np.isfinite(means.min()):
        return None
    best = middle_of_least(means)
    excess, distance = cost - cost[:, [best]], abs(tried - tried[best])

    # Held frames look late, and would count for too long a delay.
    counted = ~residuals.held[:, best] & (residuals.motion[:, 0] > MOTIONLESS_LEVELS)
    leads = np.nansum(excess[counted].clip(-MAX_FRAME_COST, MAX_FRAME_COST), axis=0)
    rivals = (leads < DECISIVE_LEAD_COST) & np.isfinite(excess).any(axis=0)
    repeats = rivals & np.isfinite(means) & (distance > _REPEAT_DISTANCE_S * fps * ONE_FRAME)
    lead = float(leads[distance // ONE_FRAME == 1].min())
    if lead >= DECISIVE_LEAD_COST:
        as_good = repeats & (leads <= _TIED_LEAD_COST)
    else:
        as_good = rivals & (means < means[best] + _PREFERRED_SLACK_COST) & (tried == preferred)
    choices = np.append(tried[as_good], tried[best])
    return _Choice(int(choices[abs(choices - preferred).argmin()]), lead, bool(repeats.any()))


def _graded(
    estimate: DelayEstimate, choice: _Choice, matching: VideoPair, contrast: float
) -> DelayEstimate:
    """Says how far an estimate can be trusted, from the frames that match under it."""
    times, lead = matching.signatures["time_s"], choice.lead
    motion, shared = shared_motion(matching, slots_of(times, matching.fps, estimate.anchor))
    decisive, still = lead >= DECISIVE_LEAD_COST, motion <= _STILL_SCENE_LEVELS
    close = estimate.residual <= min(
        _CLOSE_RESIDUAL_OF_MOTION * motion, _CLOSE_RESIDUAL_OF_CONTRAST * contrast
    )
    strong_lead = max(_STRONG_LEAD_COST, _STRONG_LEAD_COST_PER_FRAME * len(times))
    strong = decisive if matching.damaged else lead >= strong_lead
    same_frames = (shared >= _MIN_SHARED_MOTION and (decisive or close)) or (
        shared >= _MIN_SHARED_MOTION_IF_STRONG and strong
    )
    return replace(
        estimate,
        plausible=(same_frames and lead > -_MAX_DEFICIT_COST)
        or (still and lead > -_MAX_STILL_DEFICIT_COST),
        motion_matched=same_frames and (decisive or not still),
        certain=same_frames and decisive,
        ambiguous=same_frames and decisive and choice.repeats,
    )


def _column_means(cost: Floats, min_frames: int) -> NDArray[np.float64]:
    """The mean of each column's finite values, or infinity if it has fewer than `min_frames`."""
    counts = np.isfinite(cost).sum(axis=0)
    totals = np.nansum(cost, axis=0, dtype=np.float64)
    return np.where(counts >= min_frames, totals / np.maximum(counts, 1), np.inf)


def _matching_tail(picture: Floats, needed: int, damaged: bool) -> tuple[int, float]:
    """The row after the last frame that does not match, and the typical residual.

    Under packet loss, frames are expected not to match, so the tail starts at the first row.
    """
    known = picture[np.isfinite(picture)]
    if damaged:
        return 0, float(np.percentile(known, _DAMAGED_PERCENTILE))
    typical = float(np.median(known[-needed:]))
    misfits = np.flatnonzero(picture > tolerance(typical))
    return int(misfits[-1]) + 1 if len(misfits) else 0, typical


@kernel
def middle_of_least(totals: NDArray[np.float64]) -> int:
    """The index of the lowest total, or of the middle of the first run of equally low ones."""
    first = 0
    for column in range(len(totals)):
        if totals[column] < totals[first]:
            first = column
    end = first + 1
    while end < len(totals) and totals[end] == totals[first]:
        end += 1
    return (first + end) // 2
