"""Fitting the 2010 model's v4 and v5 to measured points, by least squares on MOS."""

import math
from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rrvqm.errors import InputError
from rrvqm.geometry import VideoFormat
from rrvqm.parametric import scope
from rrvqm.parametric.curves import Shape, mos_2010
from rrvqm.parametric.estimate import MAX_BITRATE_BPS, V4_RANGE, V5_RANGE

_Vector = NDArray[np.float64]

_LOWEST, _HIGHEST = np.log([V4_RANGE, V5_RANGE]).T
"""The bounds of (ln v4, ln v5). The fit works in logarithms, which keeps both positive."""
_DIFFERENCE_STEP = 1e-6
"""The step of the finite differences from which slopes are taken."""
_CONVERGED_STEP = 1e-9
"""The fit ends when a step would change neither logarithm by this much."""
_MAX_ITERATIONS = 200
"""The fit ends after this many steps even if it has not converged."""


class Point(NamedTuple):
    """One measured encode."""

    bitrate_bps: float
    mos: float


class Fit(NamedTuple):
    shape: Shape
    rms_error: float
    """The root mean square distance of the points from the fitted curve, in MOS."""


def fit_shape(points: Sequence[Point], codec: str, video: VideoFormat) -> Fit:
    """The v4 and v5 of equation 12 that best fit encodes of one codec and size.

    Raises InputError if the points are off their scales, or do not fix a rising curve.
    """
    known = scope.known_codec(codec)
    if known is None:
        raise InputError(f"the model can be fitted for mpeg2 and h264, not {codec}")
    _check(points)
    factor = scope.format_factor(video) / 1e6
    measured = np.array([point.mos for point in points])

    def errors(logarithms: _Vector) -> _Vector:
        shape = Shape(*np.exp(logarithms).tolist())
        predicted = [mos_2010(known, factor * point.bitrate_bps, shape) for point in points]
        return np.asarray(np.minimum(predicted, 5) - measured)

    # Far from the points the curve is flat and gives no direction, so start from a coarse grid.
    grid = product(np.linspace(_LOWEST[0], _HIGHEST[0], 24), np.log([0.5, 1, 2, 4]))
    start = min(map(np.array, grid), key=lambda guess: float(np.linalg.norm(errors(guess))))
    best = _descend(errors, start)
    if np.any(best <= _LOWEST) or np.any(best >= _HIGHEST):
        raise InputError("the points do not follow a curve that rises with the bit rate")
    return Fit(Shape(*np.exp(best).tolist()), math.sqrt(np.mean(errors(best) ** 2)))


def _check(points: Sequence[Point]) -> None:
    for bitrate_bps, mos in points:
        if not (1 <= bitrate_bps <= MAX_BITRATE_BPS and 1 <= mos <= 5):
            raise InputError(f"{bitrate_bps:g} bit/s with MOS {mos:g} is off the scale")
    if len({point.bitrate_bps for point in points if 1 < point.mos < 5}) < 2:
        raise InputError("a fit needs two or more bit rates whose MOS is between 1 and 5")


def _descend(errors: Callable[[_Vector], _Vector], guess: _Vector) -> _Vector:
    """Minimise the squared `errors` by Levenberg-Marquardt, within the coefficients' bounds."""
    damping = 1e-3
    current = errors(guess)
    for _ in range(_MAX_ITERATIONS):
        nudges = np.eye(2) * _DIFFERENCE_STEP
        slopes = np.array([errors(guess + nudge) - current for nudge in nudges])
        slopes /= _DIFFERENCE_STEP
        step = np.linalg.solve(slopes @ slopes.T + damping * np.eye(2), -slopes @ current)
        if np.abs(step).max() < _CONVERGED_STEP:
            break
        trial = np.clip(guess + step, _LOWEST, _HIGHEST)
        remaining = errors(trial)
        if remaining @ remaining < current @ current:
            guess, current, damping = trial, remaining, max(damping / 4, 1e-9)
        else:
            damping *= 4
    return guess
