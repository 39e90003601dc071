"""Gives each new frame an anchor, following changes of delay and telling them from damage."""

import math
from itertools import pairwise

import numpy as np

from rrvqm.alignment.delay.frame_fit import (
    DelayPath,
    describe_path,
    weigh_frames,
    with_shown_motion,
)
from rrvqm.alignment.delay.search import (
    DECISIVE_LEAD_COST,
    MAX_FRAME_COST,
    REACH_FRAMES,
    anchors_around,
    middle_of_least,
    shortlist,
)
from rrvqm.alignment.matching import ResidualNoise, Residuals, VideoPair, match, tolerance
from rrvqm.extraction.mapping import ONE_FRAME, Numbers, anchor_step
from rrvqm.extraction.signature import HELD_MOTION_RATIO
from rrvqm.jit import kernel
from rrvqm.wire.packing import Floats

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

# Whether a change is real.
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
    locked = np.array([anchor])
    if pinned:
        return _best_path(pair, locked, anchor, noise)
    step, reach = anchor_step(pair.signatures["time_s"], pair.fps), REACH_FRAMES * ONE_FRAME
    path = _best_path(pair, np.arange(anchor - reach, anchor + reach + 1, step), anchor, noise)
    is_settled = path.settled_rows == len(pair.signatures)
    if is_settled and not (path.has_lost_frames or np.count_nonzero(path.anchors != anchor)):
        return path
    hints = locked[:0] if hints is None else hints
    if far is not None:
        misfit = path.lost | np.isnan(path.residual)
        rows = np.flatnonzero(misfit | (path.anchors != anchor))[-_FAR_SEARCH_FRAMES:]
        hints = np.append(hints, shortlist(pair, rows, far, _FAR_SEARCH_ANCHORS))
    nearby = anchors_around(locked, max(REACH_FRAMES, round(_NEARBY_S * pair.fps)), step)
    tried = np.union1d(nearby, anchors_around(hints, REACH_FRAMES, step))
    return _best_path(pair, tried, anchor, noise)


def is_steady(pair: VideoPair, anchor: int, noise: ResidualNoise) -> bool:
    """A quick check: True if every frame fits, and the neighbouring anchors fit no better."""
    rows = match(pair, np.array([anchor - ONE_FRAME, anchor, anchor + ONE_FRAME])).picture.tolist()
    lead, limit = 0.0, tolerance(noise.typical)
    for before, own, after in rows:
        if not own <= limit:
            return False
        lead += (after if after < before else before) - own
    return lead >= -_STEADY_SLACK_RATIO * noise.typical * len(rows)


def _best_path(pair: VideoPair, tried: Numbers, anchor: int, noise: ResidualNoise) -> DelayPath:
    fit, locked = with_shown_motion(match(pair, tried), pair), int(tried.searchsorted(anchor))
    weighed = weigh_frames(pair, fit, tried, locked, noise)
    costs, is_evidence = weighed.costs, weighed.is_evidence
    columns = _cheapest(weighed.biased, tried, locked, _CHANGE_COST)
    tentative = _cheapest(weighed.biased, tried, locked, _TENTATIVE_CHANGE_COST)
    unsettled = [
        row
        for row in (tentative != columns).nonzero()[0].tolist()
        if weighed.slots[row, tentative[row]] != weighed.slots[row, columns[row]]
    ]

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
        near = slice(max(first - reach, 0), first + reach - 1)
        doubted[near] = is_evidence[near]
        if margin < _SETTLED_LEAD_COST:
            unsettled.append(first)
    doubts = doubted, min(unsettled, default=len(columns))
    return describe_path(pair, fit, weighed, tried, columns, noise, doubts)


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
    if columns.tolist().count(locked) == len(columns):
        return []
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


@kernel
def cheapest_path(costs: Floats, start: int, price: float) -> Numbers:
    """Chooses a column for each row of `costs`, by Viterbi's method.

    The path begins in column `start`, or in any if that is -1. Among equally cheap paths it takes
    the one that changes last, and changes to the middle of a run of equally cheap columns.
    """
    frames, columns = costs.shape
    totals = np.zeros(columns)
    if start >= 0:
        totals += price
        totals[start] = 0
    came_from = np.empty((frames, columns), np.int64)
    for frame in range(frames):
        best = middle_of_least(totals)
        changed = totals[best] + price
        for column in range(columns):
            changes = changed <= totals[column] + 1e-6
            came_from[frame, column] = best if changes else column
            totals[column] = (changed if changes else totals[column]) + costs[frame, column]
    path = np.empty(frames, np.int64)
    column = middle_of_least(totals)
    for frame in range(frames - 1, -1, -1):
        path[frame] = column
        column = came_from[frame, column]
    return path
