"""The kernel that compares two contours at every lag. A contour is NaN where it is not known."""

import numpy as np
from numpy.typing import NDArray

from rrvqm.jit import kernel

_ROUNDING_SHARE = 1e-12
"""An energy is a difference of running sums, whose rounding is below this share of their total.
Adding that much keeps the correlation of a steady stretch from being divided by nothing."""
_MIN_NORM = 1e-9
"""A floor on the divisor of a correlation, for contours that are 0 throughout."""

Values = NDArray[np.float32]
Totals = NDArray[np.float64]


@kernel
def sum_at_each_lag(received: Values, source: Values, sums: Values) -> None:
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
def _running_sums(values: Values) -> tuple[Values, Totals, Totals]:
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
def _known_runs(values: Values) -> list[tuple[int, int]]:
    runs, first = [], 0
    for cell in range(len(values) + 1):
        if cell == len(values) or np.isnan(values[cell]):
            if cell > first:
                runs.append((first, cell))
            first = cell + 1
    return runs


@kernel(fastmath=True)
def _slide(own: Values, other: Values, products: Values) -> None:
    for start in range(len(products)):
        total, part = np.float32(0), other[start:]
        for cell in range(len(own)):
            total += own[cell] * part[cell]
        products[start] = total
