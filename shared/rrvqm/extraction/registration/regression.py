"""The robust linear fit behind each step of the search for geometry.

A source's samples are explained by the receiver's, their slopes, and terms for levels and blur.
The slopes' coefficients say how far each edge has to move: a Gauss-Newton step. Levels and blur are
fitted alongside so that they are not mistaken for a move.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rrvqm.extraction.signature import MAX_GAIN, MIN_GAIN
from rrvqm.geometry import VideoFormat
from rrvqm.jit import kernel

Doubles = NDArray[np.float64]
Edges = Doubles
"""Top, left, bottom and right of the source's frame, in the receiver's pixels."""

_EDGES = 4
_REWEIGHTINGS = 3
"""Rounds of each fit. The next step starts from its weights, so a few are enough."""
_OUTLIER_ERRORS = 4.0
"""A sample's weight falls to a quarter at this multiple of the typical error, so that an overlay, a
moving object in the wrong frame, or a damaged part hardly counts."""
_FIRST_OUTLIER_ERRORS = 3 * _OUTLIER_ERRORS
"""The same before the gain is known, which leaves larger differences in the brightest samples."""
_DEVIATION_OF_ERROR = 1.9
"""The standard deviation of Gaussian noise, over the geometric mean of its size."""
_DAMPING = 1e-4
"""Added to the equations, so that an edge which the picture does not show stays where it is."""
_MIN_SHOWN_SHARE = 0.25


@dataclass(frozen=True, slots=True)
class Samples:
    """The receiver's luma at places where the source's is known. Each array has a row for each."""

    source: Doubles
    received: Doubles
    """NaN where the receiver does not show the place."""
    slopes: Doubles
    """The rise in luma for a move of one source pixel down, and across."""
    places: Doubles
    """How far down and across the source's frame each lies, from 0 to 1."""
    others: Doubles
    """Further terms, such as those that explain blur. There may be no columns."""
    displaced: Doubles
    """How much the luma changes some way off, down and across."""
    noise_levels: float
    """The rounding of the source's samples. Smaller errors mean nothing."""


@dataclass(frozen=True, slots=True)
class Solution:
    step: Doubles
    """How far each edge should move, in the source's pixels."""
    information: Doubles
    """The inverse of the step's covariance, if the samples' errors were independent."""
    error: float
    """The geometric mean of the differences before that step, in levels."""
    displaced_error: float
    """What it would be some way off."""
    weights: Doubles
    count: int
    """How many of the samples the receiver shows."""


def solve(samples: Samples, weights: Doubles | None = None, moves: bool = True) -> Solution:
    """`weights` are those of an earlier solution. Unless it `moves`, only levels are fitted."""
    terms, detail = _terms(samples)
    terms[:, :_EDGES] *= moves
    if weights is None:
        # An overlay's edges are steep, so a move would explain it away before it was found out.
        weights = _first_weights(samples, detail)
        _fitted(terms[:, _EDGES:], samples, detail, weights)
    else:
        weights = weights.copy()
    found, normal, residuals = _fitted(terms, samples, detail, weights)
    gain = min(max(float(found[_EDGES]), 1 / MAX_GAIN), 1 / MIN_GAIN)
    unmoved = residuals + terms[:, :_EDGES] @ found[:_EDGES]
    displaced = gain * np.hypot(*samples.displaced.T)
    noise = _DEVIATION_OF_ERROR * _typical(residuals, detail, samples.noise_levels)
    ours, others = slice(_EDGES), slice(_EDGES, None)
    shared = normal[ours, others] @ np.linalg.solve(normal[others, others], normal[others, ours])
    return Solution(
        step=found[ours] / gain,
        information=(normal[ours, ours] - shared) * (gain / noise) ** 2,
        error=_typical(unmoved, detail, samples.noise_levels),
        displaced_error=_typical(np.hypot(unmoved, displaced), detail, samples.noise_levels),
        weights=weights,
        count=int(np.count_nonzero(detail)),
    )


def _solve_moves(samples: Samples, moves: Doubles) -> tuple[float, Doubles]:
    """Fits other moves than those of the four edges, given as a column of slopes for each.

    Returns the error that is left, and how far to go along each. The error is infinite if the
    receiver shows too few of the samples.
    """
    terms, detail = _terms(samples)
    terms = np.hstack([terms[:, _EDGES:], np.where(detail[:, None] > 0, moves, 0.0)])
    found, _, residuals = _fitted(terms, samples, detail, _first_weights(samples, detail))
    gain = min(max(float(found[0]), 1 / MAX_GAIN), 1 / MIN_GAIN)
    is_shown = np.count_nonzero(detail) > _MIN_SHOWN_SHARE * len(detail)
    error = _typical(residuals, detail, samples.noise_levels) if is_shown else np.inf
    return error, found[-moves.shape[1] :] / gain


def _first_weights(samples: Samples, detail: Doubles) -> Doubles:
    """From the plain differences. In a faint scene, an overlay would ruin even a first fit."""
    differences = np.where(detail > 0, samples.source - samples.received, 0.0)
    if detail.any():
        differences -= np.median(differences[detail > 0])
    scale = _FIRST_OUTLIER_ERRORS * _typical(differences, detail, samples.noise_levels)
    weights: Doubles = 1 / (1 + (differences / scale) ** 2) ** 2
    return weights


def _terms(samples: Samples) -> tuple[Doubles, Doubles]:
    """The terms of the fit, and each sample's detail: 0 if it is not shown, and up to 1."""
    shown = np.isfinite(samples.received + samples.slopes.sum(axis=1))
    luma = samples.received - (samples.received[shown].mean() if shown.any() else 0.0)
    terms = np.column_stack(
        [
            samples.slopes * (1 - samples.places),
            samples.slopes * samples.places,
            luma,
            np.ones(len(luma)),
            samples.others,
        ]
    )
    terms[~shown] = 0
    steepness = np.where(shown, np.hypot(*samples.slopes.T) + 1e-9, 0.0)
    return terms, steepness / (steepness + steepness.sum() / max(shown.sum(), 1) + 1e-9)


def _fitted(
    terms: Doubles, samples: Samples, detail: Doubles, weights: Doubles
) -> tuple[Doubles, Doubles, Doubles]:
    """The coefficients, the normal matrix and the residuals. It updates `weights`."""
    count = terms.shape[1]
    found, normal, residuals = np.zeros(count), np.empty((count, count)), np.zeros(len(terms))
    _reweighted_fit(
        np.ascontiguousarray(terms.T),
        np.where(detail > 0, samples.source, 0.0),
        detail,
        samples.noise_levels,
        weights,
        (found, normal, residuals),
    )
    return found, normal, residuals


@kernel
def _typical(differences: Doubles, detail: Doubles, noise_levels: float) -> float:
    """The geometric mean of their sizes, which a minority of large ones hardly raises.

    Each counts by its detail. A flat area fits at any geometry, and would make all else an outlier.
    """
    logs, counted = 0.0, 1e-9
    for n in range(len(differences)):
        if detail[n] > 0:
            logs += detail[n] * np.log(abs(differences[n]) + noise_levels)
            counted += detail[n]
    return float(np.exp(logs / counted))


@kernel(fastmath={"reassoc", "contract"})
def _reweighted_fit(
    terms: Doubles,
    targets: Doubles,
    detail: Doubles,
    noise_levels: float,
    weights: Doubles,
    results: tuple[Doubles, Doubles, Doubles],
) -> None:
    """`terms` has a row for each term, and is 0 for samples that are not shown."""
    found, normal, residuals = results
    count, size = terms.shape
    work, weighted = np.empty((count, count + 1)), np.empty(size)
    for _ in range(_REWEIGHTINGS):
        for i in range(count):
            for n in range(size):
                weighted[n] = weights[n] * terms[i, n]
            for j in range(i, count + 1):
                other, total = terms[j] if j < count else targets, 0.0
                for n in range(size):
                    total += weighted[n] * other[n]
                work[i, j] = total + (_DAMPING * size if i == j else 0.0)
                if j < count:
                    normal[i, j] = normal[j, i] = work[j, i] = work[i, j]
        for i in range(count):  # Gauss-Jordan. The matrix is positive definite, so needs no pivots.
            for j in range(count):
                factor = work[j, i] / work[i, i] if j != i else 0.0
                for k in range(i, count + 1):
                    work[j, k] -= factor * work[i, k]
        for n in range(size):
            residuals[n] = targets[n]
        for i in range(count):
            found[i] = work[i, count] / work[i, i]
            for n in range(size):
                residuals[n] -= found[i] * terms[i, n]
        scale = _OUTLIER_ERRORS * _typical(residuals, detail, noise_levels)
        for n in range(size):
            weights[n] = 1 / (1 + (residuals[n] / scale) ** 2) ** 2


# --- Telling a picture that is turned or stretched unevenly from one that is damaged in place ---
# Both fit badly under any scale and offset. But a smooth warp makes the first fit well, and gains
# almost nothing on the second. A warp is only looked for, and never undone.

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
        error, step = _solve_moves(samples, terms.reshape(len(terms), -1))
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
