"""Checks the best fit against other explanations of the same frames.

When a whole picture moves steadily, as on a pan or in rolling credits, a frame from another time
fits as well at another offset. And a picture that fits badly may be warped, or merely misfitted.
"""

from collections.abc import Sequence

import numpy as np

from rrvqm.extraction.mapping import HALF_FRAME, ONE_FRAME
from rrvqm.extraction.registration.fine import Fitter, Trial
from rrvqm.extraction.registration.regression import Doubles, Edges
from rrvqm.extraction.registration.warp import moved_edges

_TIED_MISFIT = 0.2
"""Fits this near are as good as each other. An encoder's frame types differ by as much."""
_SAME_PIXELS = 0.7
"""Two geometries whose centres are this near each other are one, in the receiver's pixels."""
_MAX_OFF_CENTRE_SHARE = 0.1
"""A picture that is no further from the centre than this may be centred, at another time."""
_UNWARPED_ERROR_RATIO = 0.1
"""Below this share of a chance match's error, there is too little left for a warp to explain."""


def likeliest(
    fitter: Fitter, trials: Sequence[Trial], unmoved: Trial, anchors: Sequence[int]
) -> tuple[Trial, Doubles]:
    """Of the fits that tie, the one that is centred, or else the one with the geometry in use.

    `trials` are the best first. `unmoved` is the best under the geometry in use. It also returns
    how far the ties are spread down and across, which is 0 along an axis that is centred.
    """
    best, middle = trials[0], np.array(fitter.size) / 2
    off = _centre(best.edges) - middle
    off[np.abs(off) > _MAX_OFF_CENTRE_SHARE * np.array(fitter.size)] = 0
    expected = [unmoved]
    if len(anchors) > 1 and np.abs(off).max() > _SAME_PIXELS:
        expected.insert(0, fitter.best(best.edges - np.tile(off, 2), anchors, moves=False))
    chosen = best
    for each in expected:
        if abs(each.anchor - best.anchor) >= HALF_FRAME:
            trial = fitter.best(each.edges, [each.anchor])
            has_stayed = np.abs(_centre(trial.edges) - _centre(each.edges)).max() <= _SAME_PIXELS
            if has_stayed and trial.misfit <= best.misfit + _TIED_MISFIT:
                chosen = trial
                break
        elif np.abs(_centre(each.edges) - _centre(best.edges)).max() <= _SAME_PIXELS:
            break
    ties = [_centre(t.edges) for t in trials if t.misfit <= best.misfit + _TIED_MISFIT]
    spread = np.abs(ties - _centre(chosen.edges)).max(axis=0)
    is_sure = (spread <= _SAME_PIXELS) | (np.abs(_centre(chosen.edges) - middle) <= _SAME_PIXELS)
    return chosen, np.where(is_sure, 0.0, spread)


def without_warp(fitter: Fitter, found: Trial, anchor: int) -> tuple[Trial, float]:
    """The fit, or a better one that the search for a warp led to, and how far it is warped.

    `anchor` is the one that the server expected.
    """
    if found.errors.points <= _UNWARPED_ERROR_RATIO * found.displaced.points:
        return found, 0.0
    tried = found
    warp = fitter.warp(tried)
    if not warp.explains(found.errors.points) and abs(found.anchor - anchor) >= ONE_FRAME:
        # On a pan, a warp can make another frame fit better than the right one.
        warp = fitter.warp(tried := fitter.best(found.edges, [anchor]))
    if not warp.explains(found.errors.points):
        return found, 0.0
    again = fitter.best(moved_edges(warp.coefficients, tried.edges, fitter.video), [tried.anchor])
    if again.cells and again.points and not warp.explains(again.errors.points):
        return again, 0.0
    return found, warp.pixels


def _centre(edges: Edges) -> Doubles:
    return (edges[:2] + edges[2:]) / 2
