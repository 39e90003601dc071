"""Gives each new frame an anchor, following changes of delay and telling them from damage."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from rrvqm.alignment.delay_search import DECISIVE_LEAD_COST, REACH_FRAMES, anchors_around, shortlist
from rrvqm.alignment.fades import fading
from rrvqm.alignment.matching import Flags, Residuals, VideoPair, match, tolerance
from rrvqm.alignment.stillness import shown_motion, stands_still
from rrvqm.alignment.viterbi import MAX_FRAME_COST, cheapest_path, relative_costs
from rrvqm.extraction.mapping import ONE_FRAME, Numbers, anchor_step, slots_of
from rrvqm.extraction.thresholds import FLAT_CONTRAST_LEVELS, HELD_MOTION_RATIO, MOTIONLESS_LEVELS
from rrvqm.wire.payloads import Floats

# What is searched once frames stop matching.
_NEARBY_S = 1.0
"""Every anchor this near the lock is tried, since most changes are a few frames lost or added."""
_FAR_SEARCH_FRAMES, _FAR_SEARCH_ANCHORS = 12, 6
"""The whole range is shortlisted with this many of the latest frames, down to this many anchors."""

# What it takes to move the lock, in cost.
_CHANGE_COST = 5.0
"""The price of a change of anchor. It takes four frames at the least to pay it."""
_TENTATIVE_CHANGE_COST = _CHANGE_COST / 2
"""A change that would be taken at this price may yet happen, so its frames are not settled."""
_LOCK_BIAS_COST = 0.08
"""Each frame favours the lock by this much, which outweighs an encoder's lag on slow video."""
_STARVED_LOCK_BIAS_COST = 0.45
"""The same when the picture is worse than it has been. A starved encoder lags by whole frames."""
_PAST_SOURCE_LEAD_COST = 2 * DECISIVE_LEAD_COST
"""The lead needed where the lock points past the source's end, and so cannot be compared."""
_SETTLED_LEAD_COST = DECISIVE_LEAD_COST / 2
"""A new anchor that leads its neighbours by less than this may yet give way to one of them."""
_TIED_COST = 0.01
"""Anchors this near in total cost fit equally well, as happens when the content repeats."""
_MAX_DOUBTED_FRAMES = 8
"""Up to this many frames either side of a change are not scored. The less the change saves on each
frame, the less sure its position is, and the more of them are left out."""
_MIN_SAVING_COST = 0.1
"""A floor on that saving, which is a divisor."""

# Whether a frame counts as evidence, and whether a change is real.
_IN_STEP_CHANGE_RATIO, _IN_STEP_RESIDUAL_OF_CONTRAST = 0.5, 0.3
"""A damaged frame still counts if its change residual is within this share of an unrelated
video's, and its picture residual within this share of its contrast."""
_MIN_FADE_RATIO = 1.05
"""Unless the frames' contrast varies by this ratio, no fade is looked for."""
_HELD_RESIDUAL_RATIO = 1.5
"""A held frame does not count if it fits the lock within this multiple of its best residual."""
_REAL_CHANGE_RATIO = 0.45
"""Below this share of an unrelated video's change residual, the frames move with the source."""
_MOVING_PERCENTILE = 90
"""This percentile of the frames' changes stands for a new picture, though most may be repeats."""
_FROZEN_RANGE_LEVELS = 0.5
"""If no cell varies by this much, the picture is frozen and proves no change of delay."""
_PAST_SOURCE_SHARE = 0.5
"""Frames are past the source's end if the lock finds no source frame for over this share."""
_UNPROVED_TOLERANCE_SHARE = 0.5
"""A change without a decisive lead must fit within this share of the usual tolerance."""
_STEADY_SLACK_RATIO = 0.1
"""In the quick check, neighbours may fit better by this share of the typical residual."""

# Whether a frame is another programme's.
_OTHER_SCENE_RESIDUAL_OF_CONTRAST = 0.55
"""A residual of this share of the contrast is a correlation of about 0.85."""
_OTHER_MOTION_CHANGE_RATIO = 0.9
"""Above this share of an unrelated video's change residual, the motion is not the source's."""
_SCENE_CUT_MOTION_OF_CONTRAST = 0.3
"""A frame that differs from the one before by this share of its contrast begins a new scene."""


@dataclass(frozen=True, slots=True)
class ResidualNoise:
    """The residuals of well-matched thumbnails, in levels. They depend on the compression."""

    typical: float
    starved: float
    """Above this, the picture is much worse than it has lately been."""


@dataclass(frozen=True, slots=True)
class DelayPath:
    """The best anchor for each frame of a pair, and how each frame fits under it."""

    anchors: Numbers
    residual: Floats
    """In levels. NaN where the source's frame is not at hand."""
    matched: Flags
    """The frame fits the source, and is not a held picture."""
    lost: Flags
    """It moves, but does not fit: it is damaged, misaligned or another programme."""
    misfit: Flags
    """It has detail and is not held, but does not fit. Unlike a lost frame, it may be still."""
    unlike: Flags
    """It shows another scene than the source's, or moves in another way."""
    scene_cut: Flags
    """It shows another scene than the frame before."""
    in_fade: Flags
    """It fits a source that is fading, and so says nothing of the delay or the levels."""
    doubted: Flags
    """It is too near a change of anchor to say on which side it lies."""
    lead: Floats
    """Its anchor's lead in cost over each whole frame within `REACH_FRAMES`, itself included."""
    settled_rows: int
    """Later frames may yet change the anchors from this row on."""


def find_path(
    pair: VideoPair,
    anchor: int,
    noise: ResidualNoise,
    hints: Numbers | None = None,
    far: range | None = None,
    pinned: bool = False,
) -> DelayPath:
    """Follows the delay on from `anchor`, which held for the frame before the pair's.

    If frames do not fit, it also tries `hints`, which are anchors that were promising last time,
    and searches `far`. A `pinned` anchor never changes.
    """
    step = anchor_step(pair.signatures["time_s"], pair.fps)
    locked = np.array([anchor])
    if pinned:
        return _best_path(pair, locked, anchor, noise)
    path = _best_path(pair, anchors_around(locked, REACH_FRAMES, step), anchor, noise)
    misfit = path.lost | np.isnan(path.residual)
    unchanged = path.settled_rows == len(pair.signatures) and (path.anchors == anchor).all()
    if unchanged and not misfit.any():
        return path
    hints = locked[:0] if hints is None else hints
    if far is not None:
        rows = np.flatnonzero(misfit | (path.anchors != anchor))[-_FAR_SEARCH_FRAMES:]
        hints = np.append(hints, shortlist(pair, rows, far, _FAR_SEARCH_ANCHORS))
    nearby = anchors_around(locked, max(REACH_FRAMES, round(_NEARBY_S * pair.fps)), step)
    tried = np.union1d(nearby, anchors_around(hints, REACH_FRAMES, step))
    return _best_path(pair, tried, anchor, noise)


def is_steady(pair: VideoPair, anchor: int, noise: ResidualNoise) -> bool:
    """A quick check: True if every frame fits, and the neighbouring anchors fit no better."""
    rows = match(pair, np.array([anchor - ONE_FRAME, anchor, anchor + ONE_FRAME])).picture.tolist()
    lead = sum(min(before, after) - own for before, own, after in rows)
    return bool(lead >= -_STEADY_SLACK_RATIO * noise.typical * len(rows)) and all(
        row[1] <= tolerance(noise.typical) for row in rows
    )


def _best_path(pair: VideoPair, tried: Numbers, anchor: int, noise: ResidualNoise) -> DelayPath:
    fit, locked = match(pair, tried), int(np.searchsorted(tried, anchor))
    fit = replace(fit, motion=shown_motion(pair)[:, None])
    close, held = fit.picture <= tolerance(noise.typical), fit.held
    moving = ((fit.motion > MOTIONLESS_LEVELS) & (fit.contrast >= FLAT_CONTRAST_LEVELS))[:, 0]
    least = np.fmin.reduce(fit.picture, axis=1)
    # Damage leaves a large residual, but the picture still moves as the source's did.
    in_step = (fit.change < _IN_STEP_CHANGE_RATIO * fit.unrelated_change) & (
        fit.picture < _IN_STEP_RESIDUAL_OF_CONTRAST * fit.contrast
    )
    fits_lock = close[:, locked] | (fit.picture[:, locked] < _HELD_RESIDUAL_RATIO * least)
    # A frame that fits anywhere ranks all anchors, or the edge of fitting would pass for evidence.
    counted = moving & ~(held[:, locked] & fits_lock) & ((close | in_step) & ~held).any(axis=1)
    slots = slots_of(pair.signatures["time_s"][:, None], pair.fps, tried)
    in_fade = np.zeros(len(slots), np.bool_)
    if fit.contrast.max() > _MIN_FADE_RATIO * fit.contrast.min():
        in_fade = fading(pair.source, slots[:, locked]) & close[:, locked]
    fits = (counted & ~in_fade)[:, None] & ~held & np.isfinite(fit.picture)
    costs = relative_costs(fit.cost, fits)

    is_evidence = costs.max(axis=1, keepdims=True) > 0
    starved = (least[:, None] > noise.starved) | pair.damaged
    bias = np.where(
        starved | pair.is_split, np.float32(_STARVED_LOCK_BIAS_COST), np.float32(_LOCK_BIAS_COST)
    )
    biased = costs + bias * ((slots != slots[:, [locked]]) & is_evidence)
    columns = _cheapest(biased, tried, locked, _CHANGE_COST)
    tentative = _cheapest(biased, tried, locked, _TENTATIVE_CHANGE_COST)
    rows = np.arange(len(columns))
    unsettled = slots[rows, tentative] != slots[rows, columns]

    doubted = np.zeros(len(columns), np.bool_)
    for first, end in _changed_stretches(columns, locked):
        before, column = columns[first - 1] if first else locked, columns[first]
        totals, apart = costs[first:end].sum(axis=0), abs(tried - tried[column]) // ONE_FRAME
        margin = totals[(apart >= 1) & (apart <= REACH_FRAMES)].min(initial=np.inf) - totals[column]
        if not _is_real_change(pair, fit, slice(first, end), (before, column), margin, noise):
            columns[first:end] = before
            continue
        saving = (totals[before] - totals[column]) / max(
            np.count_nonzero(is_evidence[first:end]), 1
        )
        reach = min(math.ceil(MAX_FRAME_COST / max(saving, _MIN_SAVING_COST)), _MAX_DOUBTED_FRAMES)
        doubted[max(first - reach, 0) : first + reach - 1] = True
        unsettled[first] |= margin < _SETTLED_LEAD_COST

    on_path, contrast = (rows, columns), fit.contrast[:, 0]
    neighbours = tried[columns, None] + np.arange(-REACH_FRAMES, REACH_FRAMES + 1) * ONE_FRAME
    beside = np.searchsorted(tried, neighbours).clip(0, len(tried) - 1)
    lead = costs[rows[:, None], beside] - costs[on_path][:, None]
    residual = fit.picture[on_path]
    misfit = (residual > tolerance(noise.typical)) & (contrast >= FLAT_CONTRAST_LEVELS)
    if misfit.any():
        misfit &= ~stands_still(pair, fit.motion[:, 0], fit.source_motion[on_path])
    lost = moving & misfit
    other_scene = residual > _OTHER_SCENE_RESIDUAL_OF_CONTRAST * contrast
    other_motion = (fit.change > _OTHER_MOTION_CHANGE_RATIO * fit.unrelated_change)[on_path]
    detailed = contrast >= FLAT_CONTRAST_LEVELS
    return DelayPath(
        anchors=tried[columns],
        residual=residual,
        matched=close[on_path] & ~held[on_path],
        lost=lost,
        misfit=misfit,
        unlike=detailed & ~close[on_path] & (other_scene | (lost & other_motion)),
        scene_cut=fit.motion[:, 0] > _SCENE_CUT_MOTION_OF_CONTRAST * contrast,
        in_fade=in_fade,
        doubted=doubted & is_evidence[:, 0],
        lead=np.where(starved, np.maximum(lead, 0), lead),
        settled_rows=int(unsettled.argmax()) if unsettled.any() else len(columns),
    )


def _cheapest(costs: Floats, tried: Numbers, locked: int, change_cost: float) -> Numbers:
    """The cheapest path's columns. Where content repeats, it moves the lock as little as it can."""
    columns = cheapest_path(costs, locked, change_cost)
    for first, end in _changed_stretches(columns, locked):
        totals, chosen = costs[first:end].sum(axis=0), columns[first]
        repeats = (totals <= totals[chosen] + _TIED_COST) & (
            abs(tried - tried[chosen]) >= ONE_FRAME
        )
        choices = np.append(chosen, np.flatnonzero(repeats))
        columns[first:end] = choices[abs(tried[choices] - tried[locked]).argmin()]
    return columns


def _changed_stretches(columns: Numbers, locked: int) -> list[tuple[int, int]]:
    """The first and end row of each run of frames that begins with a change of anchor."""
    starts = np.flatnonzero(np.diff(columns, prepend=locked)).tolist()
    return list(pairwise([*starts, len(columns)]))


def _is_real_change(
    pair: VideoPair,
    fit: Residuals,
    rows: slice,
    columns: tuple[int, int],
    margin: float,
    noise: ResidualNoise,
) -> bool:
    """Whether the new anchor for some frames is the right one, and not just the least bad.

    `columns` are the old anchor's and the new one's. `margin` is the new one's lead in cost.
    """
    old, new = columns
    # Past the source's end, the lock cannot be checked, and any still picture would fit.
    past_source = np.isnan(fit.picture[rows, old]).mean() > _PAST_SOURCE_SHARE
    decisive = margin >= (_PAST_SOURCE_LEAD_COST if past_source else DECISIVE_LEAD_COST)
    # Concealment of packet loss shows old pictures, which match the source at other times.
    if (past_source or pair.damaged) and not decisive:
        return False
    # A frozen picture matches wherever the source once stood still.
    thumbnails = pair.signatures["thumbnail"][max(rows.start - 1, 0) : rows.stop]
    residual = fit.picture[rows, new]
    known = np.isfinite(residual)
    if np.ptp(thumbnails, axis=0).max() < _FROZEN_RANGE_LEVELS or not known.any():
        return False
    change, unrelated = fit.change[rows, new][known], fit.unrelated_change[rows, new][known]
    # Where both ends repeat a frame, as in a cadence, even a frozen picture changes as it should.
    moved = unrelated >= HELD_MOTION_RATIO * np.percentile(unrelated, _MOVING_PERCENTILE)
    change_ratio = np.median(change[moved] / (unrelated[moved] + 1e-3))
    allowed = tolerance(noise.typical) * (1 if decisive else _UNPROVED_TOLERANCE_SHARE)
    return bool(np.median(residual[known]) <= allowed or change_ratio < _REAL_CHANGE_RATIO)
