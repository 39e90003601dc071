"""The robust linear fit behind each step of the search for geometry.

A source's samples are explained by the receiver's, their slopes, and terms for levels and blur.
The slopes' coefficients say how far each edge has to move: a Gauss-Newton step. Levels and blur are
fitted alongside so that they are not mistaken for a move.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rrvqm.extraction.thresholds import MAX_GAIN, MIN_GAIN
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


def solve_moves(samples: Samples, moves: Doubles) -> tuple[float, Doubles]:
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
