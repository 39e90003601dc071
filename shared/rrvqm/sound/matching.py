"""How well a receiver's envelope fits the source's at each lag, and if it is the same sound."""

from typing import Self

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from rrvqm.jit import kernel
from rrvqm.model.kernels.simd import routine
from rrvqm.sound.history import SILENT_DB, Levels, Mask, cells

_SYLLABLE_CELLS, _PHRASE_CELLS = cells(0.31), cells(2.01)
"""A contour is measured against the mean over about a syllable, which neither a fade nor a
compressor alters."""
_PHRASE_SHARE = 0.25
"""This share of the mean over a phrase is added to that, so that noise in a pause counts little."""
_FAINT_AMPLITUDE = 10 ** (SILENT_DB / 20) / 10
"""And so is this, for a pause that is longer than a phrase."""
CONTEXT_CELLS = _PHRASE_CELLS // 2
"""A contour depends on the envelope this far each way."""
STEADY_RMS = 0.1
"""A contour that varies by less than this is steady, as that of a tone or a hiss is. Speech has
about 0.5."""
NEAR_CELLS = cells(2.5)
"""Among lags that fit equally well, one that is within this of the picture is believed."""
MATCHING_DISTANCE = 0.3
"""Contours that are no further apart than this fit each other."""

Contour = NDArray[np.float32]
"""The relative change of amplitude in each cell. It is NaN at and near an unknown cell."""


def contour(envelope: Levels) -> Contour:
    """The quick rises and falls of an envelope, whatever its level."""
    changes = np.empty(len(envelope), np.float32)
    _contour(np.power(10, envelope / 20), changes)
    return changes


@kernel
def _contour(amplitudes: NDArray[np.float32], changes: Contour) -> None:
    # Running sums, which go on for the length of the context before and after the cells.
    totals = np.zeros(len(amplitudes) + 2 * CONTEXT_CELLS + 1)
    counts = np.zeros(len(totals))
    total = count = 0.0
    for cell in range(len(amplitudes) + CONTEXT_CELLS):
        if cell < len(amplitudes) and not np.isnan(amplitudes[cell]):
            total += amplitudes[cell]
            count += 1
        totals[cell + CONTEXT_CELLS + 1], counts[cell + CONTEXT_CELLS + 1] = total, count
    for cell in range(len(amplitudes)):
        start = cell + CONTEXT_CELLS - _SYLLABLE_CELLS // 2
        end, phrase_end = start + _SYLLABLE_CELLS, cell + _PHRASE_CELLS
        near = (totals[end] - totals[start]) / _SYLLABLE_CELLS
        phrase = (totals[phrase_end] - totals[cell]) / (counts[phrase_end] - counts[cell])
        change = (amplitudes[cell] - near) / (near + _PHRASE_SHARE * phrase + _FAINT_AMPLITUDE)
        changes[cell] = change if counts[end] - counts[start] == _SYLLABLE_CELLS else np.nan


class Fit(Struct, frozen=True):
    """Sums over the cells that both contours have, for each lag from `-reach` to `reach`."""

    products: NDArray[np.float32]
    received_energy: NDArray[np.float32]
    source_energy: NDArray[np.float32]
    overlap: NDArray[np.float32]
    correlation: NDArray[np.float32]
    """The products over the geometric mean of the two energies."""

    @classmethod
    def of(cls, received: Contour, source: Contour) -> Self:
        """`source` covers the same time as `received`, and the reach more at each end."""
        sums = np.empty((5, len(source) - len(received) + 1), np.float32)
        _sum_at_each_lag(received, source, sums)
        return cls(sums[0], sums[1], sums[2], sums[3], sums[4])

    @property
    def lags(self) -> NDArray[np.int64]:
        reach = len(self.overlap) // 2
        return np.arange(-reach, len(self.overlap) - reach)

    def within(self, reach: int, lag: int = 0) -> Mask:
        """True for each lag that is no more than `reach` from `lag`."""
        mask, place = np.zeros(len(self.overlap), np.bool_), len(self.overlap) // 2 + lag
        mask[max(place - reach, 0) : max(place + reach + 1, 0)] = True
        return mask

    def distance(self, min_overlap: float) -> NDArray[np.float32]:
        """0 for equal contours and for two steady ones, and about 1 for unrelated ones.

        It is infinite at a lag that has fewer than `min_overlap` cells to compare.
        """
        energy = self.received_energy + self.source_energy
        scale = energy + 2 * STEADY_RMS**2 * np.maximum(self.overlap, 1)
        return np.where(self.overlap >= min_overlap, (energy - 2 * self.products) / scale, np.inf)


def slide(source: NDArray[np.float32] | Mask, received: NDArray[np.float32] | Mask) -> Contour:
    """The sum of products at each lag. Late sound fits an earlier part of the source."""
    return np.correlate(source.astype(np.float32), received.astype(np.float32))[::-1]


def peaks(values: NDArray[np.float32]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The place and the height of each local maximum, from a parabola through three values."""
    places, heights = np.empty(len(values)), np.empty(len(values))
    count = _find_peaks(values, places, heights)
    return places[:count], heights[:count]


@routine
def _find_peaks(
    values: NDArray[np.float32], places: NDArray[np.float64], heights: NDArray[np.float64]
) -> int:
    count = 0
    for at in range(1, len(values) - 1):
        before, middle, after = values[at - 1], values[at], values[at + 1]
        if middle > before and middle >= after and min(before, after) > -1:
            shift = (after - before) / (2 * (2 * middle - before - after))
            places[count], heights[count] = at + shift, middle + shift * (after - before) / 4
            count += 1
    return count


# --- The kernel that compares two contours at every lag ---

_ROUNDING_SHARE = 1e-12
"""An energy is a difference of running sums, whose rounding is below this share of their total.
Adding that much keeps the correlation of a steady stretch from being divided by nothing."""
_MIN_NORM = 1e-9
"""A floor on the divisor of a correlation, for contours that are 0 throughout."""

_Totals = NDArray[np.float64]


@kernel
def _sum_at_each_lag(received: Contour, source: Contour, sums: NDArray[np.float32]) -> None:
    """Fills the rows of `sums` with the fields of a `Fit`. Late sound fits an earlier source.

    Only the products need every pair of cells. The other sums are differences of running sums, over
    each unbroken run of the received cells that are known.
    """
    own, own_energy, _ = _running_sums(received)
    other, other_energy, other_count = _running_sums(source)
    starts = sums.shape[1]
    products, totals = np.empty(starts, np.float32), np.zeros((3, starts))
    _slide(own, other, products)
    for first, end in _known_runs(received):
        for start in range(starts):
            totals[1, start] += other_energy[start + end] - other_energy[start + first]
            totals[2, start] += other_count[start + end] - other_count[start + first]
    for first, end in _known_runs(source):
        for start in range(max(first - len(own), 0), min(end, starts)):
            since, until = max(first - start, 0), min(end - start, len(own))
            totals[0, start] += own_energy[until] - own_energy[since]
    for start in range(starts):
        lag = starts - 1 - start
        energy = totals[0, start] + _ROUNDING_SHARE * own_energy[-1]
        source_energy = totals[1, start] + _ROUNDING_SHARE * other_energy[-1]
        sums[0, lag], sums[1, lag], sums[2, lag] = products[start], energy, source_energy
        sums[3, lag] = totals[2, start]
        sums[4, lag] = products[start] / max(np.sqrt(energy * source_energy), _MIN_NORM)


@kernel
def _running_sums(values: Contour) -> tuple[Contour, _Totals, _Totals]:
    """The values with 0 for NaN, and before each cell the energy and the count of known cells."""
    filled = np.empty(len(values), np.float32)
    energies, counts = np.zeros(len(values) + 1), np.zeros(len(values) + 1)
    energy = count = 0.0
    for cell in range(len(values)):
        is_known = not np.isnan(values[cell])
        filled[cell] = values[cell] if is_known else 0
        energy += filled[cell] * filled[cell]
        count += is_known
        energies[cell + 1], counts[cell + 1] = energy, count
    return filled, energies, counts


@kernel
def _known_runs(values: Contour) -> list[tuple[int, int]]:
    runs, first = [], 0
    for cell in range(len(values) + 1):
        if cell == len(values) or np.isnan(values[cell]):
            if cell > first:
                runs.append((first, cell))
            first = cell + 1
    return runs


@kernel(fastmath=True)
def _slide(own: Contour, other: Contour, products: NDArray[np.float32]) -> None:
    for start in range(len(products)):
        total, part = np.float32(0), other[start:]
        for cell in range(len(own)):
            total += own[cell] * part[cell]
        products[start] = total


# --- Whether two contours are the same sound ---
# Other sound with the same rhythm can correlate well, and the same sound through a compressor
# badly. What tells them apart is whether one lag stands out from all the others.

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
