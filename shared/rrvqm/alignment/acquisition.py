"""Finding the delay with nothing to go on."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rrvqm.alignment.matching import Pair, match, shared_motion, tolerance
from rrvqm.alignment.viterbi import MAX_COST, middle_of_least
from rrvqm.extraction.mapping import FRAME, Numbers, anchor_step, slots_of
from rrvqm.extraction.thresholds import FLAT_CONTRAST_LEVELS, MOTIONLESS_LEVELS
from rrvqm.wire.payloads import Floats

MARGIN = 6.0
"""The lead in cost, summed over frames, by which an anchor beats a rival beyond doubt."""
ENOUGH_S = 0.75
_SHORTLIST_FRAMES = 8
_SHORTLIST = 24
_REPEAT_S = 0.5
"""A rival nearer than this is slow motion; one further off is content that repeats."""
_STILL = 1.0
"""Levels of variation over time, under which a scene is still."""


@dataclass(frozen=True, slots=True)
class Guess:
    """The best anchor for the latest frames."""

    anchor: int
    start: int
    """The first of the pair's frames from which it fits."""
    level: float
    """The usual residual of those frames."""
    plausible: bool = False
    """They show the same pictures as the source, and not merely the same scene."""
    firm: bool = False
    """They move, and in the same way. A still scene matches at any delay."""
    certain: bool = False
    """They also rule out the neighbouring anchors."""
    ambiguous: bool = False


def shortlist(pair: Pair, rows: Numbers, anchors: range, count: int) -> Numbers:
    """The `count` anchors that suit a few of the frames in `rows` best."""
    if not len(rows) or not anchors:
        return np.zeros(0, np.int64)
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, _SHORTLIST_FRAMES).round().astype(int))]
    tried = np.arange(anchors.start, anchors.stop, anchors.step)
    means = _means(match(pair, tried, rows).scaled_cost, min(2, len(rows)))
    best = np.argsort(means, kind="stable")[:count]
    return tried[best[np.isfinite(means[best])]]


def around(anchors: Numbers, reach: int, step: int) -> Numbers:
    """All within `reach` frames of any of `anchors`, ascending."""
    return np.unique(anchors[:, None] + np.arange(-reach * FRAME, reach * FRAME + 1, step))


def guess(pair: Pair, anchors: range, preferred: int, last_chance: bool) -> Guess | None:
    """Searches `anchors`. Of those that fit alike, the nearest to `preferred` wins.

    None if there is too little video; with `last_chance`, any amount will do.
    """
    times = pair.signatures["time_s"]
    rows = np.flatnonzero(
        pair.signatures["known"]
        & (pair.signatures["thumbnail"].std(axis=1) >= FLAT_CONTRAST_LEVELS)
    )
    if len(rows) < 2:
        return None
    enough = max(3, round(ENOUGH_S * (len(times) - 1) / max(times[-1] - times[0], 1e-3)))
    enough = min(enough, max(2, len(rows) // 2)) if last_chance else enough
    listed = shortlist(pair, rows, anchors, _SHORTLIST)
    tried = around(np.append(listed, preferred), 2, anchor_step(times[rows], pair.fps))
    fit = match(pair, tried, rows)
    cost = fit.scaled_cost
    means = _means(cost, enough)
    if not np.isfinite(means.min()):
        return None
    best = middle_of_least(means)

    # Held frames look late, and would vote for too long a delay.
    voting = ~fit.stale[:, best] & (fit.motion[:, 0] > MOTIONLESS_LEVELS)
    leads = np.nansum((cost - cost[:, [best]])[voting].clip(-MAX_COST, MAX_COST), axis=0)
    rivals = (leads < MARGIN) & np.isfinite(cost - cost[:, [best]]).any(axis=0)
    repeats = (
        rivals & np.isfinite(means) & (abs(tried - tried[best]) > _REPEAT_S * pair.fps * FRAME)
    )
    neighbours = abs(tried - tried[best]) // FRAME == 1
    lead = float(leads[neighbours].min())
    if lead >= MARGIN:
        choices = np.append(tried[repeats & (leads <= MARGIN / 4)], tried[best])
    else:
        as_good = rivals & (means < means[best] + MAX_COST / 2)
        choices = np.append(tried[as_good & (tried == preferred)], tried[best])
    anchor = int(choices[abs(choices - preferred).argmin()])

    start, usual = _stretch_that_fits(
        fit.level[:, np.searchsorted(tried, anchor)], enough, pair.damaged
    )
    fitting = rows[start:][np.isfinite(fit.level[start:, np.searchsorted(tried, anchor)])]
    first, contrast = int(rows[min(start, len(rows) - 1)]), float(np.median(fit.contrast[-enough:]))
    if len(fitting) < enough or usual > 0.5 * contrast:
        return Guess(anchor, first, usual)
    own = replace(pair, signatures=pair.signatures[fitting])
    size, share = shared_motion(own, slots_of(times[fitting], pair.fps, anchor))
    sharp, close = lead >= MARGIN, usual <= min(1.2 * size, 0.2 * contrast)
    very_sharp = lead >= (MARGIN if pair.damaged else max(2 * MARGIN, 0.3 * len(fitting)))
    same = (share >= 0.8 and (sharp or close)) or (share >= 0.45 and very_sharp)
    return Guess(
        anchor,
        first,
        usual,
        plausible=(same and lead > -MARGIN / 2) or (size <= _STILL and lead > -MARGIN),
        firm=same and (sharp or size > _STILL),
        certain=same and sharp,
        ambiguous=same and sharp and bool(repeats.any()),
    )


def _means(cost: Floats, least: int) -> NDArray[np.float64]:
    """Of each column, over the frames at hand; infinite if there are fewer than `least`."""
    counts = np.isfinite(cost).sum(axis=0)
    totals = np.nansum(cost, axis=0, dtype=np.float64)
    return np.where(counts >= least, totals / np.maximum(counts, 1), np.inf)


def _stretch_that_fits(level: Floats, enough: int, damaged: bool) -> tuple[int, float]:
    """The row after the last misfit, and the usual residual. Damage excuses misfits."""
    known = level[np.isfinite(level)]
    if damaged:
        return 0, float(np.percentile(known, 20))
    usual = float(np.median(known[-enough:]))
    misfits = np.flatnonzero(level > tolerance(usual))
    return int(misfits[-1]) + 1 if len(misfits) else 0, usual
