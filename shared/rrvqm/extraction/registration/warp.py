"""Tells a picture that is turned or stretched unevenly from one that is damaged in place.

Both fit badly under any scale and offset. But a smooth warp makes the first fit well, and gains
almost nothing on the second. A warp is only looked for, and never undone.
"""

from collections.abc import Callable

import numpy as np

from rrvqm.extraction.registration.regression import Doubles, Samples, solve_moves

_SHAPES = 6
_CELL_STEPS, _POINT_STEPS = 4, 5
_MAX_ERROR_RATIO = 0.76
"""A warp is believed only if it brings the points' error below this share. On compression, blur
and noise its eight more terms gain a few per cent, and a fifth at worst."""
_PERCENTILE = 75
"""The geometry fits the middle of a stretched picture, so the median would understate the warp."""

Warp = Doubles
"""The coefficients of `shapes`, in the source's pixels: a row for down, and one for across."""


def displacements(warp: Warp, places: Doubles) -> Doubles:
    """How far down and across the warp moves each of the places."""
    moves: Doubles = (_shapes(places) * warp).sum(axis=2)
    return moves


def warp_pixels(
    cells: Callable[[Warp], Samples], points: Callable[[Warp], Samples], plain_error: float
) -> float:
    """How far the best warp typically moves the picture, or 0 if it explains nothing.

    The two functions sample the receiver under a warp. `plain_error` is the points' under none.
    """
    none = np.zeros((2, _SHAPES))
    # The cells lead from further off, but an overlay can mislead them.
    starts = none, _refined(cells, none, _CELL_STEPS)[1]
    error, warp = min(
        (_refined(points, start, _POINT_STEPS) for start in starts), key=lambda found: found[0]
    )
    if error > _MAX_ERROR_RATIO * plain_error:
        return 0.0
    samples = points(warp)
    moves = displacements(warp, samples.places[np.isfinite(samples.received)])
    return float(np.percentile(np.hypot(*moves.T), _PERCENTILE)) if len(moves) else 0.0


def _refined(sample: Callable[[Warp], Samples], warp: Warp, steps: int) -> tuple[float, Warp]:
    error = np.inf
    for _ in range(steps):
        samples = sample(warp)
        terms = samples.slopes[:, :, None] * _shapes(samples.places)
        error, step = solve_moves(samples, terms.reshape(len(terms), -1))
        warp = warp + step.reshape(warp.shape)
    return error, warp


def _shapes(places: Doubles) -> Doubles:
    """For each axis: an offset, a scale, a turn, a keystone and two bends."""
    down, across = (2 * places - 1).T
    return np.stack(
        [
            np.stack([own**0, own, other, own * other, own**2 - 1 / 3, own**3 - 0.6 * own], axis=1)
            for own, other in ((down, across), (across, down))
        ],
        axis=1,
    )
