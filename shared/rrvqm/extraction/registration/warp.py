"""Tells a picture that is turned or stretched unevenly from one that is damaged in place.

Both fit badly under any scale and offset. But a smooth warp makes the first fit well, and gains
almost nothing on the second. A warp is only looked for, and never undone.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rrvqm.extraction.registration.regression import Doubles, Edges, Samples, solve_moves
from rrvqm.geometry import VideoFormat

_SHAPES, _PLAIN_SHAPES = 6, 2
_CELL_STEPS, _POINT_STEPS = 4, 5
_MAX_ERROR_RATIO = 0.76
"""A warp is believed only if it brings the points' error below this share. On compression, blur
and noise its eight more terms gain a few per cent, and a fifth at worst."""
_MIN_KEPT_SHARE = 0.93
"""A warp must keep this share of the points in view. Pushing out those under a ticker is no
gain."""
_PERCENTILE = 75
"""The geometry fits the middle of a stretched picture, so the median would understate the warp."""

Warp = Doubles
"""The coefficients of `_shapes`, in the source's pixels: a row for down, and one for across."""


@dataclass(frozen=True, slots=True)
class WarpFit:
    coefficients: Warp
    error: float
    """The points' error under it."""
    pixels: float
    """How far it typically moves the picture, beyond an offset and a scale."""

    def explains(self, plain_error: float) -> bool:
        return self.error <= _MAX_ERROR_RATIO * plain_error


def displacements(warp: Warp, places: Doubles) -> Doubles:
    """How far down and across the warp moves each of the places."""
    moves: Doubles = (_shapes(places) * warp).sum(axis=2)
    return moves


def moved_edges(warp: Warp, edges: Edges, video: VideoFormat) -> Edges:
    """The edges after the warp's offset and scale, without the rest of it."""
    pitch = (edges[2:] - edges[:2]) / video.shape
    offsets, scales = warp[:, :_PLAIN_SHAPES].T * pitch
    moved: Edges = edges + np.concatenate([offsets - scales, offsets + scales])
    return moved if (moved[2:] - moved[:2] > video.shape * pitch / 2).all() else edges


def best_warp(cells: Callable[[Warp], Samples], points: Callable[[Warp], Samples]) -> WarpFit:
    """The two functions sample the receiver under a warp."""
    none = np.zeros((2, _SHAPES))
    # The cells lead from further off, but an overlay can mislead them.
    starts = none, _refined(cells, none, _CELL_STEPS)[1]
    error, warp = min(
        (_refined(points, start, _POINT_STEPS) for start in starts), key=lambda found: found[0]
    )
    plain, samples = points(none), points(warp)
    shown = np.isfinite(samples.received)
    if shown.sum() <= _MIN_KEPT_SHARE * np.isfinite(plain.received).sum():
        return WarpFit(none, np.inf, 0.0)
    moves = displacements(warp * (np.arange(_SHAPES) >= _PLAIN_SHAPES), samples.places[shown])
    return WarpFit(warp, error, float(np.percentile(np.hypot(*moves.T), _PERCENTILE)))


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
