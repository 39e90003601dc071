"""Keeping a lock: following changes of delay, and telling them from damage."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from rrvqm.alignment.acquisition import MARGIN, around, shortlist
from rrvqm.alignment.matching import Fit, Flags, Pair, match, tolerance
from rrvqm.alignment.viterbi import MAX_COST, cheapest_path, relative_costs
from rrvqm.extraction.mapping import FRAME, Numbers, anchor_step, slots_of
from rrvqm.extraction.thresholds import FLAT_CONTRAST_LEVELS, MOTIONLESS_LEVELS
from rrvqm.wire.payloads import Floats

REACH = 2
"""Frames each way that are watched while all is well."""
_NEARBY_S = 1.0
_PRICE = 5.0
_LOYALTY = 0.08
"""Each frame's lean towards the lock, which outweighs an encoder's lag on slow video."""
_STARVED_LOYALTY = 0.45
"""The same when the picture is worse than it has been. A starved encoder lags by whole frames."""
_FAR_FRAMES = 12
_MOST_DOUBTED = 8
_UNLIKE = 0.55
"""A residual of this share of the contrast is a correlation of about 0.85."""


@dataclass(frozen=True, slots=True)
class Noise:
    """The residuals of well-matched thumbnails, which depend on the compression."""

    usual: float
    starved: float
    """Above this, the picture is much worse than it has been."""


@dataclass(frozen=True, slots=True)
class Course:
    """What is believed of each frame of a pair."""

    anchors: Numbers
    level: Floats
    """NaN where the source's frame is not at hand."""
    fresh: Flags
    """It fits the source, and is not a held picture."""
    lost: Flags
    """It moves, but does not fit: damaged, misplaced or another programme."""
    unlike: Flags
    """It is another scene than the source's, or moves in another way."""
    leap: Flags
    """It is another scene than the frame before."""
    doubted: Flags
    """Too near a change of anchor to say on which side it lies."""
    lead: Floats
    """Its say for its anchor against each of the `2 * REACH + 1` whole frames around it."""
    settled: int
    """From this frame on, later frames may yet change the belief."""


def follow(
    pair: Pair, anchor: int, noise: Noise, hints: Numbers, far: range | None, pinned: bool
) -> Course:
    """The frame before the pair's had `anchor`, which is kept if it is `pinned`.

    `hints` are anchors that were promising last time. If frames are lost, `far` is searched.
    """
    step = anchor_step(pair.signatures["time_s"], pair.fps)
    locked = np.array([anchor])
    if pinned:
        return _best_course(pair, locked, anchor, noise)
    course = _best_course(pair, around(locked, REACH, step), anchor, noise)
    astray = course.lost | np.isnan(course.level)
    calm = course.settled == len(pair.signatures) and (course.anchors == anchor).all()
    if calm and not astray.any():
        return course
    if far is not None:
        rows = np.flatnonzero(astray | (course.anchors != anchor))[-_FAR_FRAMES:]
        hints = np.append(hints, shortlist(pair, rows, far, 6))
    nearby = around(locked, max(REACH, round(_NEARBY_S * pair.fps)), step)
    return _best_course(pair, np.union1d(nearby, around(hints, REACH, step)), anchor, noise)


def is_steady(pair: Pair, anchor: int, noise: Noise) -> bool:
    """A quick look: whether every frame fits, and none has a better frame next to its own."""
    fit = match(pair, np.array([anchor - FRAME, anchor, anchor + FRAME]))
    rows = fit.level.tolist()
    lead = sum(min(before, after) - own for before, own, after in rows)
    return bool(lead >= -0.1 * noise.usual * len(rows)) and all(
        row[1] <= tolerance(noise.usual) for row in rows
    )


def _best_course(pair: Pair, tried: Numbers, anchor: int, noise: Noise) -> Course:
    fit, usual = match(pair, tried), noise.usual
    locked = int(np.searchsorted(tried, anchor))
    close = fit.level <= tolerance(usual)
    stale = fit.stale
    lively = ((fit.motion > MOTIONLESS_LEVELS) & (fit.contrast >= FLAT_CONTRAST_LEVELS))[:, 0]
    # Damage leaves a large residual, but the picture still moves as the source's did.
    in_step = (fit.change < 0.5 * fit.swing) & (fit.level < 0.3 * fit.contrast)
    least = np.fmin.reduce(fit.level, axis=1)
    excused = stale[:, locked] & (close[:, locked] | (fit.level[:, locked] < 1.5 * least))
    # A frame that fits anywhere ranks all anchors, or the edge of fitting would pass for evidence.
    voting = lively & ~excused & ((close | in_step) & ~stale).any(axis=1)
    costs = relative_costs(fit.cost, voting[:, None] & ~stale & np.isfinite(fit.level))
    slots = slots_of(pair.signatures["time_s"][:, None], pair.fps, tried)
    says = costs.max(axis=1, keepdims=True) > 0
    starved = (least[:, None] > noise.starved) | pair.damaged
    loyalty = np.where(starved, np.float32(_STARVED_LOYALTY), np.float32(_LOYALTY))
    leaning = costs + loyalty * ((slots != slots[:, [locked]]) & says)

    path = _keep_nearest(cheapest_path(leaning, locked, _PRICE), leaning, tried, anchor)
    rash = _keep_nearest(cheapest_path(leaning, locked, _PRICE / 2), leaning, tried, anchor)
    rows = np.arange(len(path))
    unsettled = slots[rows, rash] != slots[rows, path]
    doubted = np.zeros(len(path), np.bool_)
    for first, end in _changed_stretches(path, locked):
        before = path[first - 1] if first else locked
        totals, column = costs[first:end].sum(axis=0), path[first]
        apart = abs(tried - tried[column]) // FRAME
        margin = totals[(apart >= 1) & (apart <= REACH)].min(initial=np.inf) - totals[column]
        # Past the source's end, nothing speaks against the lock, and any still picture would fit.
        unopposed = np.isnan(fit.level[first:end, before]).mean() > 0.5
        sharp = margin >= (2 * MARGIN if unopposed else MARGIN)
        if (unopposed and not sharp) or not _is_real(
            pair, fit, slice(first, end), column, usual, sharp
        ):
            path[first:end] = before
            continue
        gain = (totals[before] - totals[column]) / max(np.count_nonzero(says[first:end]), 1)
        reach = min(math.ceil(MAX_COST / max(gain, 0.1)), _MOST_DOUBTED)
        doubted[max(first - reach, 0) : first + reach - 1] = True
        unsettled[first] |= margin < MARGIN / 2

    on_path = rows, path
    beside = np.searchsorted(tried, tried[path, None] + np.arange(-REACH, REACH + 1) * FRAME)
    lead = costs[rows[:, None], beside.clip(0, len(tried) - 1)] - costs[on_path][:, None]
    level, held = fit.level[on_path], stale[on_path]
    lost = lively & ~held & (level > tolerance(usual))
    contrast = fit.contrast[:, 0]
    other_scene, other_motion = level > _UNLIKE * contrast, (fit.change > 0.9 * fit.swing)[on_path]
    return Course(
        anchors=tried[path],
        level=level,
        fresh=close[on_path] & ~held,
        lost=lost,
        unlike=(contrast >= FLAT_CONTRAST_LEVELS)
        & ~close[on_path]
        & (other_scene | (lost & other_motion)),
        leap=fit.motion[:, 0] > 0.3 * contrast,
        doubted=doubted & says[:, 0],
        lead=np.where(starved, np.maximum(lead, 0), lead),
        settled=int(unsettled.argmax()) if unsettled.any() else len(path),
    )


def _changed_stretches(path: Numbers, locked: int) -> list[tuple[int, int]]:
    starts = np.flatnonzero(np.diff(path, prepend=locked)).tolist()
    return list(pairwise([*starts, len(path)]))


def _keep_nearest(path: Numbers, costs: Floats, tried: Numbers, anchor: int) -> Numbers:
    """Content that repeats fits under many anchors; take the one that moves the lock least."""
    for first, end in _changed_stretches(path, int(np.searchsorted(tried, anchor))):
        totals = costs[first:end].sum(axis=0)
        chosen = path[first]
        repeats = (totals <= totals[chosen] + 0.01) & (abs(tried - tried[chosen]) >= FRAME)
        choices = np.append(chosen, np.flatnonzero(repeats))
        path[first:end] = choices[abs(tried[choices] - anchor).argmin()]
    return path


def _is_real(pair: Pair, fit: Fit, frames: slice, column: int, usual: float, sharp: bool) -> bool:
    """Whether the best anchor for some frames is the right one, and not just the least bad."""
    thumbnails = pair.signatures["thumbnail"][max(frames.start - 1, 0) : frames.stop]
    if np.ptp(thumbnails, axis=0).max() < 0.5:
        # A frozen picture matches wherever the source once stood still.
        return False
    level = fit.level[frames, column]
    known = np.isfinite(level)
    if not known.any():
        return False
    unexplained = np.median((fit.change / (fit.swing + 1e-3))[frames, column][known])
    if pair.damaged and not sharp:
        # Concealment shows old pictures, which match the source at other times.
        return False
    allowed = tolerance(usual) if sharp else tolerance(usual) / 2
    return bool(np.median(level[known]) <= allowed or unexplained < 0.45)
