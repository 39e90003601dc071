"""Finds the cheapest way to give each frame an anchor, when each change of anchor has a price."""

import numpy as np
from numpy.typing import NDArray

from rrvqm.extraction.mapping import Numbers
from rrvqm.jit import kernel
from rrvqm.wire.payloads import Floats

MAX_FRAME_COST = 1.5
"""No frame counts more than this against an anchor, so that one odd frame cannot move a lock."""


@kernel
def cheapest_path(costs: Floats, start: int, price: float) -> Numbers:
    """Chooses a column for each row of `costs`, by Viterbi's method.

    The path begins in column `start`, or in any if that is -1. Among equally cheap paths it takes
    the one that changes last, and changes to the middle of a run of equally cheap columns.
    """
    frames, columns = costs.shape
    totals = np.zeros(columns)
    if start >= 0:
        totals += price
        totals[start] = 0
    came_from = np.empty((frames, columns), np.int64)
    for frame in range(frames):
        best = middle_of_least(totals)
        changed = totals[best] + price
        for column in range(columns):
            changes = changed <= totals[column] + 1e-6
            came_from[frame, column] = best if changes else column
            totals[column] = (changed if changes else totals[column]) + costs[frame, column]
    path = np.empty(frames, np.int64)
    column = middle_of_least(totals)
    for frame in range(frames - 1, -1, -1):
        path[frame] = column
        column = came_from[frame, column]
    return path


@kernel
def middle_of_least(totals: NDArray[np.float64]) -> int:
    """The index of the lowest total, or of the middle of the first run of equally low ones."""
    first = 0
    for column in range(len(totals)):
        if totals[column] < totals[first]:
            first = column
    end = first + 1
    while end < len(totals) and totals[end] == totals[first]:
        end += 1
    return (first + end) // 2
