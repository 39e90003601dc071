"""The inner loops of the luma kernel: each frame of a tile is filtered and added to its sums.

Each of the two 13x13 edge filters is separable: it has the taps in one direction, and a plain sum
in the other. A frame is filtered down, transposed in quarters of blocks, and then filtered across.
That way a pixel's neighbours are always in other vectors, and never in other lanes of the same one.

The sums are on the samples' own scale. They have four lanes for each block, and one set of rows for
the upper half of the blocks and another for the lower. Each sum of squares is in the row after its
plain sum. ATI is the absolute temporal information: the size of a pixel's change since the frame
before.

Sums of samples are taken in 16-bit integers, unless the video is too deep for that to be exact.
"""

import math

from rrvqm.model.constants import HV_ANGLE, TAPS
from rrvqm.model.grid import BLOCK, MARGIN
from rrvqm.model.kernels.memory import Floats
from rrvqm.model.kernels.simd import (
    LANES,
    NARROW,
    Vector,
    Vectors,
    absolute,
    add_square,
    inline,
    load_narrow,
    splat,
    splat_narrow,
    sqrt,
    store,
    where_above,
)
from rrvqm.model.kernels.staging import RUN, Staged
from rrvqm.model.kernels.words import (
    WORDS,
    distance,
    left_halves,
    load_rows,
    pair_squares,
    pair_sums,
    right_halves,
    store_rows,
    total_pair_squares,
    transposed,
    unbiased,
)

TILE_BLOCKS = 30
"""With a block of margin on either side, a tile is a whole number of vectors. A longer tile would
waste less on those margins, but its buffers would not stay in the first-level cache."""
PITCH = (TILE_BLOCKS + 2) * BLOCK + RUN
"""The samples in a staged row. It starts one block to the left of the tile, and has room for a run
that ends beyond the tile's margin."""
SIDE = BLOCK // 2
"""The side of a quarter of a block, and so the lanes that half a block takes once transposed."""
LINE = PITCH // 2
"""The floats in a row of the filtered tile or of the sums."""
STAGED_ROWS = BLOCK + 2 * MARGIN + BLOCK
"""The tile with its margins above and below, and then the tile in the frame before."""
_BEFORE = (BLOCK + 2 * MARGIN) * PITCH
MAX_WORD_DEPTH = 12
"""The sum of 13 samples of this many bits still fits in 16."""

# For each half of the blocks, `filtered` has 8 rows for the tile summed vertically, and 8 for the
# tile filtered vertically with the taps. A row holds one column of every block.
FILTERED_ROWS = 4 * BLOCK
_SUMMED, _TAPPED, _HALF = 0, BLOCK * LINE, 2 * BLOCK * LINE
# Rows of the sums. They repeat from `LOWER` on, for the lower half of the blocks.
SI_SUM, _SI_SQUARED, HV_SUM, EDGE_SUM, Y_SUM, _Y_SQUARED, ATI_SUM, _ATI_SQUARED, LOWER = range(9)

# Taking the first tap as the unit saves a multiplication.
TAP_UNIT = TAPS[0]
_TAP2, _TAP3, _TAP4, _TAP5, _TAP6 = (tap / TAP_UNIT for tap in TAPS[1:])
# |H * V| / SI^2 is |sin(2 * angle)| / 2, which is small near either axis.
_HV_LIMIT = math.sin(2 * HV_ANGLE) / 2


@inline
def _add_to(sums: Floats, at: int, values: Vectors) -> None:
    """Add four vectors to four rows of the sums."""
    old = load_rows(sums, at, LINE)
    new = old[0] + values[0], old[1] + values[1], old[2] + values[2], old[3] + values[3]
    store_rows(sums, at, LINE, new)


@inline
def _taps(y: Vectors) -> Vector:
    """The edge filter at the middle of 13 lines."""
    near = (y[7] - y[5]) + (y[8] - y[4]) * _TAP2 + (y[9] - y[3]) * _TAP3
    return near + (y[10] - y[2]) * _TAP4 + (y[11] - y[1]) * _TAP5 + (y[12] - y[0]) * _TAP6


@inline
def _tapped(y: Vectors) -> Vectors:
    """The edge filter at the 8 lines of a block, from those and the 6 on either side."""
    first = _taps(y[0:13]), _taps(y[1:14]), _taps(y[2:15]), _taps(y[3:16])
    second = _taps(y[4:17]), _taps(y[5:18]), _taps(y[6:19]), _taps(y[7:20])
    return first + second


@inline
def _summed(y: Vectors) -> Vectors:
    """The sum of the 13 lines around each of the same 8."""
    s0 = y[0] + y[1] + y[2] + y[3] + y[4] + y[5] + y[6] + y[7] + y[8] + y[9] + y[10] + y[11] + y[12]
    s1 = s0 - y[0] + y[13]
    s2 = s1 - y[1] + y[14]
    s3 = s2 - y[2] + y[15]
    s4 = s3 - y[3] + y[16]
    s5 = s4 - y[4] + y[17]
    s6 = s5 - y[5] + y[18]
    return s0, s1, s2, s3, s4, s5, s6, s6 - y[6] + y[19]


@inline
def _rows(staged: Staged, x: int) -> Vectors:
    """The 8 rows of the blocks from sample `x` on, and the 6 above and below them."""
    top = load_rows(staged, x, PITCH)
    upper = load_rows(staged, x + 4 * PITCH, PITCH) + load_rows(staged, x + 8 * PITCH, PITCH)
    lower = load_rows(staged, x + 12 * PITCH, PITCH) + load_rows(staged, x + 16 * PITCH, PITCH)
    rows: Vectors = top + upper + lower
    return rows


@inline
def _half_blocks(filtered: Floats, at: int) -> Vectors:
    columns: Vectors = load_rows(filtered, at, LINE) + load_rows(filtered, at + 4 * LINE, LINE)
    return columns


@inline
def _columns(filtered: Floats, at: int) -> Vectors:
    """The 8 columns of the half blocks to the right of `at`, and the 6 on either side of them."""
    columns = _half_blocks(filtered, at)[2:] + _half_blocks(filtered, at + SIDE)
    return columns + _half_blocks(filtered, at + 2 * SIDE)[:6]


@inline
def _store_columns(filtered: Floats, at: int, rows: Vectors) -> None:
    """Store 8 rows of 4 columns, transposed, to both halves of `filtered`."""
    store_rows(filtered, at, LINE, transposed(rows[:4]))
    store_rows(filtered, at + _HALF, LINE, transposed(rows[4:]))


@inline
def filter_down(staged: Staged, x: int, is_deep: bool, filtered: Floats) -> None:
    """Filter the blocks in one word vector vertically. Their sums may keep the words' bias."""
    left, right = x >> 1, (x >> 1) + SIDE * LINE
    # The rows are loaded again for each use, since all their forms would not fit the registers.
    if is_deep:
        _store_columns(filtered, _SUMMED + left, _summed(unbiased(left_halves(_rows(staged, x)))))
        _store_columns(filtered, _SUMMED + right, _summed(unbiased(right_halves(_rows(staged, x)))))
    else:
        summed = _summed(_rows(staged, x))
        _store_columns(filtered, _SUMMED + left, left_halves(summed))
        _store_columns(filtered, _SUMMED + right, right_halves(summed))
    _store_columns(filtered, _TAPPED + left, _tapped(left_halves(_rows(staged, x))))
    _store_columns(filtered, _TAPPED + right, _tapped(right_halves(_rows(staged, x))))


@inline
def _moments(y: Vectors) -> Vectors:
    """The sum of four rows of words and the sum of their squares, for each pair of columns."""
    return pair_sums(y[0] + y[1] + y[2] + y[3]), total_pair_squares(y)


@inline
def _deep_moments(y: Vectors) -> Vectors:
    return (
        pair_sums(y[0]) + pair_sums(y[1]) + pair_sums(y[2]) + pair_sums(y[3]),
        pair_squares(y[0]) + pair_squares(y[1]) + pair_squares(y[2]) + pair_squares(y[3]),
    )


@inline
def _add_contrast_and_ati(staged: Staged, half: int, at: int, is_deep: bool, sums: Floats) -> None:
    """Add to the sums from `Y_SUM` on, and keep the samples for the next frame's ATI."""
    x = half * SIDE * PITCH + 2 * at + BLOCK
    y, before = load_rows(staged, MARGIN * PITCH + x, PITCH), load_rows(staged, _BEFORE + x, PITCH)
    store_rows(staged, _BEFORE + x, PITCH, y)
    upper = distance(y[0], before[0]), distance(y[1], before[1])
    lower = distance(y[2], before[2]), distance(y[3], before[3])
    first = (half * LOWER + Y_SUM) * LINE + at
    if is_deep:
        _add_to(sums, first, _deep_moments(y) + _deep_moments(upper + lower))
    else:
        _add_to(sums, first, _moments(y) + _moments(upper + lower))


@inline
def _add_column(so_far: Vectors, h: Vector, v: Vector, least: float) -> Vectors:
    """Add the edges in one column of each block to the sums from `SI_SUM` to `EDGE_SUM`."""
    si_sum, squared_sum, hv_sum, edge_sum = so_far
    squared = add_square(h * h, v)
    si = sqrt(squared)
    on_axis = where_above(squared * _HV_LIMIT, absolute(h * v), si, 0.0)
    return (
        si_sum + si,
        squared_sum + squared,
        hv_sum + where_above(squared, least, on_axis, 0.0),
        edge_sum + where_above(squared, least, si, 0.0),
    )


@inline
def _add_edges(filtered: Floats, half: int, at: int, least: float, sums: Floats) -> None:
    """Add to the sums for si and hv, once both filters are finished."""
    zero = splat_narrow(0.0)
    edges = zero, zero, zero, zero
    for column in range(BLOCK):
        first = half * _HALF + column * LINE + at
        h, v = load_narrow(filtered, _SUMMED + first), load_narrow(filtered, _TAPPED + first)
        edges = _add_column(edges, h, v, least)
    _add_to(sums, (half * LOWER + SI_SUM) * LINE + at, edges)


@inline
def start_sums(staged: Staged, sums: Floats) -> None:
    """Begin a tile: clear its sums, and keep the staged tile for the first frame's ATI."""
    for at in range(0, sums.size, LANES):
        store(sums, at, splat(0.0))
    for at in range(0, 2 * PITCH, WORDS):
        store_rows(staged, _BEFORE + at, 2 * PITCH, load_rows(staged, at, 2 * PITCH))


@inline
def filter_across(
    staged: Staged,
    half: int,
    blocks: int,
    least: float,
    is_deep: bool,
    filtered: Floats,
    sums: Floats,
) -> None:
    """Finish the upper or lower half of a tile that is filtered down, and add it to the sums.

    `least` is the square of the threshold for an edge, in units of `TAP_UNIT`. `is_deep` says that
    the samples have more than `MAX_WORD_DEPTH` bits.
    """
    # The results go one block to the left of their input, where nothing more will be read.
    for at in range(half * _HALF, half * _HALF + blocks * SIDE, NARROW):
        # The sums come first, since they are one long chain that the taps can overlap.
        store_rows(filtered, _TAPPED + at, LINE, _summed(_columns(filtered, _TAPPED + at)))
        store_rows(filtered, _SUMMED + at, LINE, _tapped(_columns(filtered, _SUMMED + at)))
    # This loop waits for its square roots, so the integer sums cost little here.
    for at in range(0, blocks * SIDE, NARROW):
        _add_edges(filtered, half, at, least, sums)
        _add_contrast_and_ati(staged, half, at, is_deep, sums)
