"""Decides whether two contours are the same sound.

Other sound with the same rhythm can correlate well, and the same sound through a compressor badly.
What tells them apart is whether one lag stands out from all the others.
"""

import numpy as np

from rrvqm.detection.sound.history import SILENT_DB, Levels, cells
from rrvqm.detection.sound.matching import (
    MATCHING_DISTANCE,
    NEAR_CELLS,
    STEADY_RMS,
    Contour,
    Fit,
    peaks,
)

MIN_DROPOUT_CELLS = cells(0.3)
"""A shorter silence is never a dropout. One of 0.5 s leaves a little less than that silent."""
_EDGE_CELLS = cells(0.2)
"""A dropout changes the contour for this long on each side."""
_MIN_HEARD_CELLS = cells(2.0)
"""Less sound than this, apart from its silences, is not called other sound."""
_MIN_OVERLAP_SHARE = 0.5
"""A lag is judged only if the source has this share of the receiver's sound."""

# For sound that varies at both ends.
_VARIED_RMS = 1.2 * STEADY_RMS
_SAME_CORRELATION = 0.92
"""This shows the same sound, at however many lags. A codec leaves more."""
_OTHER_CORRELATION, _OTHER_LOOP_CORRELATION = 0.88, 0.6
"""Under the first, sound is other sound unless a lag stands out. In an exact loop none can, so
there it has to be under the second."""
_LOOP_CORRELATION = 0.95
"""A source that fits itself this well at another lag is an exact loop."""
_DISTINCT_CORRELATION, _DISTINCT_FACTOR = 0.6, 1.5
"""A lag stands out if it has this correlation, and the next best leaves this many times as much
unexplained."""
_KEPT_LAG_CELLS, _KEPT_MARGIN = 5, 0.02
"""Nor is it other sound if it fits as well at its last lag as at any. That is no chance, though in
processed music the other beats may fit nearly as well."""
_FLATTENED_RMS_SHARE, _FLATTENED_CORRELATION = 0.5, 0.3
"""That fit must be as good as one that stands out, unless a limiter has flattened the contour to
under this share of the source's. Then this correlation is enough."""

# For sound that is steady at either end.
_OTHER_DISTANCE = 0.45


def is_same_sound(
    mine: Contour, others: Contour, fit: Fit, envelope: Levels, last_lag: int
) -> bool | None:
    """None if it is not clear. `fit` is that of the contours, and `envelope` is the receiver's."""
    if (found := _compare(mine, others, fit, last_lag)) is not False:
        return found
    # A dropout alone may be what keeps the two from fitting.
    silent = np.convolve(envelope < SILENT_DB, np.ones(MIN_DROPOUT_CELLS), "same")
    spread = np.ones(MIN_DROPOUT_CELLS + 2 * _EDGE_CELLS)
    heard = np.where(np.convolve(silent >= MIN_DROPOUT_CELLS, spread, "same"), np.nan, mine)
    if np.isfinite(heard).sum() < _MIN_HEARD_CELLS:
        return None
    is_whole = not (silent >= MIN_DROPOUT_CELLS).any()
    if not is_whole and _compare(heard, others, Fit.of(heard, others), last_lag):
        return None
    return False


def _compare(mine: Contour, others: Contour, fit: Fit, last_lag: int) -> bool | None:
    is_judged = fit.overlap >= max(_MIN_OVERLAP_SHARE * int(np.count_nonzero(np.isfinite(mine))), 1)
    is_near = is_judged & (fit.within(NEAR_CELLS) | fit.within(NEAR_CELLS, last_lag))
    if not np.count_nonzero(is_near):
        return None
    correlation = np.where(is_judged, fit.correlation, -1)
    if np.count_nonzero(correlation >= _SAME_CORRELATION):
        return True
    distance = np.where(is_near, fit.distance(1), np.inf)
    at = int(distance.argmin())
    if min(fit.received_energy[at], fit.source_energy[at]) < _VARIED_RMS**2 * fit.overlap[at]:
        if distance[at] <= MATCHING_DISTANCE:
            return True
        if distance[at] <= _OTHER_DISTANCE:
            return None
    best = float(correlation[is_near].max())
    if best >= _DISTINCT_CORRELATION and 1 - _second_peak(correlation) >= _DISTINCT_FACTOR * (
        1 - best
    ):
        return True
    kept = correlation[fit.within(_KEPT_LAG_CELLS, last_lag)].max(initial=0)
    is_flattened = fit.received_energy[at] < _FLATTENED_RMS_SHARE**2 * fit.source_energy[at]
    least = _FLATTENED_CORRELATION if is_flattened else _DISTINCT_CORRELATION
    if best >= _OTHER_CORRELATION or kept >= max(best - _KEPT_MARGIN, least):
        return None
    itself = Fit.of(others[len(fit.lags) // 2 :][: len(mine)], others)
    repeats = np.where(itself.overlap >= _MIN_OVERLAP_SHARE * len(mine), itself.correlation, -1)
    is_loop = _second_peak(repeats) >= _LOOP_CORRELATION
    return None if is_loop and best >= _OTHER_LOOP_CORRELATION else False


def _second_peak(correlation: Contour) -> float:
    heights = np.sort(peaks(correlation)[1])
    return float(heights[-2]) if len(heights) > 1 else 0.0
