"""The inner loops of the luma kernel: each frame of a tile is filtered and added to its sums.

Each of the two 13x13 edge filters is separable: it has the taps in one direction, and a plain sum
in the other. A frame is filtered down, transposed block by block, and then filtered across. That
way a pixel's neighbours are always in other vectors, and never in other lanes of the same one.

The sums are kept for each lane, on the samples' own scale. Each sum of squares is in the row after
its plain sum. ATI is the absolute temporal information: the size of a pixel's change since the
frame before.
"""

import math

from rrvqm.model.constants import HV_ANGLE, TAPS
from rrvqm.model.grid import BLOCK, MARGIN
from rrvqm.model.kernels.memory import Floats
from rrvqm.model.kernels.simd import (
    LANES,
    NARROW,
    Vector,
    absolute,
    inline,
    load,
    load_narrow,
    splat,
    splat_narrow,
    sqrt,
    store,
    transpose,
    where_above,
)
from rrvqm.model.kernels.staging import RUN, Staged

WIDTH = 32 * BLOCK
"""The width of a tile, in pixels."""
# A tile's buffers start one block to the left of its first block.
PITCH = WIDTH + RUN
# The offsets of the three parts of `filtered`: the tile summed vertically, the tile filtered
# vertically with the taps, and the unfiltered tile of the frame before.
_SUMMED, _TAPPED, _BEFORE = (part * BLOCK * PITCH for part in range(3))
# Rows of the sums. The last four are for the upper half of the blocks, and repeat for the lower.
SI_SUM, _SI_SQUARED, HV_SUM, EDGE_SUM, Y_SUM, _Y_SQUARED, ATI_SUM, _ATI_SQUARED = range(8)
LOWER = 4

# Taking the first tap as the unit saves a multiplication.
TAP_UNIT = TAPS[0]
_TAP2, _TAP3, _TAP4, _TAP5, _TAP6 = (tap / TAP_UNIT for tap in TAPS[1:])
# |H * V| / SI^2 is |sin(2 * angle)| / 2, which is small near either axis.
_HV_LIMIT = math.sin(2 * HV_ANGLE) / 2

_Edges = tuple[Vector, Vector, Vector, Vector, Vector]
"""The sum of the 12 tapped columns before the next, then the sums from `SI_SUM` to `EDGE_SUM`."""


@inline
def _add_to(sums: Floats, row: int, column: int, value: Vector) -> None:
    at = row * PITCH + column
    store(sums, at, load_narrow(sums, at) + value)


@inline
def _taps(d1: Vector, d2: Vector, d3: Vector, d4: Vector, d5: Vector, d6: Vector) -> Vector:
    """The edge filter, from the differences of the pixels 1 to 6 away on either side."""
    return d1 + d2 * _TAP2 + d3 * _TAP3 + d4 * _TAP4 + d5 * _TAP5 + d6 * _TAP6


@inline
def _walk_down(staged: Staged, x: int, filtered: Floats, sums: Floats) -> None:
    """For one vector of columns, filter vertically, and add to the sums for contrast and ATI."""
    y0, y1, y2 = (
        load_narrow(staged, x),
        load_narrow(staged, x + PITCH),
        load_narrow(staged, x + 2 * PITCH),
    )
    y3, y4 = load_narrow(staged, x + 3 * PITCH), load_narrow(staged, x + 4 * PITCH)
    y5, y6 = load_narrow(staged, x + 5 * PITCH), load_narrow(staged, x + 6 * PITCH)
    y7, y8 = load_narrow(staged, x + 7 * PITCH), load_narrow(staged, x + 8 * PITCH)
    y9, y10 = load_narrow(staged, x + 9 * PITCH), load_narrow(staged, x + 10 * PITCH)
    y11 = load_narrow(staged, x + 11 * PITCH)
    twelve = (y0 + y1 + y2) + (y3 + y4 + y5) + (y6 + y7 + y8) + (y9 + y10 + y11)
    for half in range(2):
        y_sum = y_squared = ati_sum = ati_squared = splat_narrow(0.0)
        for row in range(4):
            at = x + (4 * half + row) * PITCH
            y12 = load_narrow(staged, at + 12 * PITCH)
            thirteen = twelve + y12
            twelve = thirteen - y0
            store(filtered, _SUMMED + at, thirteen)
            tapped = _taps(y7 - y5, y8 - y4, y9 - y3, y10 - y2, y11 - y1, y12 - y0)
            store(filtered, _TAPPED + at, tapped)

            ati = absolute(y6 - load_narrow(filtered, _BEFORE + at))
            store(filtered, _BEFORE + at, y6)
            y_sum += y6
            y_squared += y6 * y6
            ati_sum += ati
            ati_squared += ati * ati

            y0, y1, y2, y3, y4, y5 = y1, y2, y3, y4, y5, y6
            y6, y7, y8, y9, y10, y11 = y7, y8, y9, y10, y11, y12
        _add_to(sums, Y_SUM + half * LOWER, x, y_sum)
        _add_to(sums, _Y_SQUARED + half * LOWER, x, y_squared)
        _add_to(sums, ATI_SUM + half * LOWER, x, ati_sum)
        _add_to(sums, _ATI_SQUARED + half * LOWER, x, ati_squared)


@inline
def _column(filtered: Floats, at: int, column: int) -> Vector:
    """One column of the transposed blocks at `at`. Below 0 or above 7, it is in a neighbour."""
    return load_narrow(filtered, at + (column & 7) * PITCH + (column & -8))


@inline
def _change(filtered: Floats, at: int, column: int, reach: int) -> Vector:
    return _column(filtered, at, column + reach) - _column(filtered, at, column - reach)


@inline
def _add_column(filtered: Floats, x: int, column: int, least: float, so_far: _Edges) -> _Edges:
    """Finish both filters for one column of each block, and add its edges to `so_far`."""
    twelve, si_sum, squared_sum, hv_sum, edge_sum = so_far
    summed, tapped = _SUMMED + BLOCK + x, _TAPPED + BLOCK + x
    h = _taps(
        _change(filtered, summed, column, 1),
        _change(filtered, summed, column, 2),
        _change(filtered, summed, column, 3),
        _change(filtered, summed, column, 4),
        _change(filtered, summed, column, 5),
        _change(filtered, summed, column, 6),
    )
    v = twelve + _column(filtered, tapped, column + MARGIN)
    squared = h * h + v * v
    si = sqrt(squared)
    edge = where_above(squared, least, si, 0.0)
    return (
        v - _column(filtered, tapped, column - MARGIN),
        si_sum + si,
        squared_sum + squared,
        hv_sum + where_above(squared * _HV_LIMIT, absolute(h * v), edge, 0.0),
        edge_sum + edge,
    )


@inline
def _add_edges(filtered: Floats, x: int, least: float, sums: Floats) -> None:
    """For the blocks in one vector, filter horizontally, and add to the sums for si and hv."""
    zero = twelve = splat_narrow(0.0)
    for column in range(-MARGIN, MARGIN):
        twelve += _column(filtered, _TAPPED + BLOCK + x, column)
    # Unrolled by hand: LLVM leaves so long a loop rolled, and then computes addresses at run time.
    edges = _add_column(filtered, x, 0, least, (twelve, zero, zero, zero, zero))
    edges = _add_column(filtered, x, 1, least, edges)
    edges = _add_column(filtered, x, 2, least, edges)
    edges = _add_column(filtered, x, 3, least, edges)
    edges = _add_column(filtered, x, 4, least, edges)
    edges = _add_column(filtered, x, 5, least, edges)
    edges = _add_column(filtered, x, 6, least, edges)
    _, si_sum, squared_sum, hv_sum, edge_sum = _add_column(filtered, x, 7, least, edges)
    _add_to(sums, SI_SUM, x, si_sum)
    _add_to(sums, _SI_SQUARED, x, squared_sum)
    _add_to(sums, HV_SUM, x, hv_sum)
    _add_to(sums, EDGE_SUM, x, edge_sum)


@inline
def start_sums(before: Staged, filtered: Floats, sums: Floats) -> None:
    """Begin a tile: clear its sums, and keep `before` for the first frame's ATI.

    `before` is the tile in the frame before the slice, without the margins above and below.
    """
    for at in range(0, sums.size, LANES):
        store(sums, at, splat(0.0))
    for at in range(0, BLOCK * PITCH, LANES):
        store(filtered, _BEFORE + at, load(before, at))


@inline
def add_frame(staged: Staged, blocks: int, least: float, filtered: Floats, sums: Floats) -> None:
    """Filter one frame of a tile, and add it to the sums.

    `least` is the square of the threshold for an edge, in units of `TAP_UNIT`.
    """
    for x in range(0, (blocks + 2) * BLOCK, NARROW):
        _walk_down(staged, x, filtered, sums)
    for x in range(0, (blocks + 2) * BLOCK, NARROW):
        transpose(filtered, _SUMMED + x, PITCH)
        transpose(filtered, _TAPPED + x, PITCH)
    for x in range(0, blocks * BLOCK, NARROW):
        _add_edges(filtered, x, least, sums)
