"""How good a fit of geometry is, from the errors that a destination reports with it.

A "ratio" is a fit's error over the error a little way off. It is near 1 where nothing fits.
"""

import math

from rrvqm.wire.messages import FitErrors, GeometryFit

_MAX_CELL_RATIO, _MAX_POINT_RATIO, _MAX_CELL_RATIO_WITH_POINTS = 0.4, 0.35, 0.55
"""A fit counts below the first, or below both of the others. Compression spoils the points long
before the cells, and a scene of fine texture on an even ground has little in its cells."""
_MAX_FAINT_RATIO, _MAX_FAINT_ERROR_LEVELS = 0.7, 2.0
"""In a scene of low contrast, the heaviest compression leaves that much error in the right
place."""
_MIN_EITHER_GAIN = 1.25
"""Compression alone seldom lets another geometry divide the error of either kind by this."""
_MAX_SPILL, _MAX_POINT_RATIO_WITH_SPILL = 0.12, 0.25
"""A chain adds little detail outside the source's frame, so a fit that says it does must be good.
On a pan, a frame from another time fits roughly, with an offset and a strip of new picture."""


def has_found(fit: GeometryFit) -> bool:
    """Whether a fit has placed the picture at all."""
    cells, points = _ratios(fit.errors, fit.displaced)
    if fit.spill > _MAX_SPILL and points > _MAX_POINT_RATIO_WITH_SPILL:
        return False
    # A routine check that the points pass does not go on to the cells.
    cells_agree = cells < _MAX_CELL_RATIO_WITH_POINTS or not fit.errors.cells
    most = _MAX_FAINT_RATIO if is_faint(fit.errors) else _MAX_CELL_RATIO
    return cells < most or (points < _MAX_POINT_RATIO and cells_agree)


def in_use_fits(fit: GeometryFit) -> bool:
    return _ratios(fit.in_use, fit.displaced)[0] < _MAX_CELL_RATIO


def is_promising(fit: GeometryFit) -> bool:
    """Whether a fit at a neighbouring delay might place the picture."""
    return _ratios(fit.errors, fit.displaced)[0] < _MAX_CELL_RATIO_WITH_POINTS


def is_faint(errors: FitErrors) -> bool:
    """Whether compression alone could leave those errors."""
    return 0 < errors.cells < _MAX_FAINT_ERROR_LEVELS


def is_clear(fit: GeometryFit) -> bool:
    """Whether the points fit too, as they do in a picture that is in place and little damaged."""
    return _ratios(fit.errors, fit.displaced)[1] < _MAX_POINT_RATIO


def _ratios(errors: FitErrors, over: FitErrors) -> tuple[float, float]:
    """For the cells and the points. It is infinite for a kind that was not compared."""
    cells, points = ((errors.cells, over.cells), (errors.points, over.points))
    return (
        cells[0] / cells[1] if min(cells) > 0 else math.inf,
        points[0] / points[1] if min(points) > 0 else math.inf,
    )


def gains_at_all(fit: GeometryFit) -> bool:
    """Whether the cells or the points fit clearly better than under the geometry in use."""
    return any(_MIN_EITHER_GAIN <= gain < math.inf for gain in _ratios(fit.in_use, fit.errors))


def fit_gain(fit: GeometryFit) -> float:
    """By how much the fit divides the errors of the geometry in use.

    The cells count for little unless the points gain too, as a fade or an overlay can spoil them.
    """
    cells, points = _ratios(fit.in_use, fit.errors)
    if math.isinf(cells) or math.isinf(points):
        return min(cells, points)
    return min(math.sqrt(cells * points), points * points)
