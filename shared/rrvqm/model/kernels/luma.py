"""The kernel for the three luma features: si, hv and ct_ati.

It takes one tile at a time through all the frames of a slice. A tile is a row of blocks that is
short enough to stay in the cache. `filters` keeps several sums for each block. They are added up,
and scaled, only once at the end of the tile.
"""

import numpy as np

from rrvqm.model.constants import (
    CT_ATI_FLOOR,
    EDGE_THRESHOLD,
    HV_FLOOR,
    SI_GAIN_FLOOR,
    SI_LOSS_FLOOR,
)
from rrvqm.model.grid import BLOCK, MARGIN
from rrvqm.model.kernels.filters import (
    ATI_SUM,
    EDGE_SUM,
    FILTERED_ROWS,
    HV_SUM,
    LINE,
    LOWER,
    MAX_WORD_DEPTH,
    PITCH,
    SI_SUM,
    SIDE,
    STAGED_ROWS,
    TAP_UNIT,
    Y_SUM,
    filter_across,
    filter_down,
    start_sums,
)
from rrvqm.model.kernels.memory import Codes, Floats, Indices, scratch
from rrvqm.model.kernels.simd import (
    LANES,
    Vector,
    add_pairs,
    evens,
    inline,
    larger,
    load,
    log,
    odds,
    routine,
    shared,
    store,
    to_code,
)
from rrvqm.model.kernels.staging import RUN, Layouts, Staged, is_inside, prefetch, stage, stage_run
from rrvqm.model.kernels.words import WORDS

_ROWS = BLOCK + 2 * MARGIN
SI, HV, CT_ATI = 0, 1, 2
LUMA_PLANES = 6
"""The number of luma rows of codes: si, hv, and ct_ati for each of a block's four quarters."""


def workspace() -> tuple[Staged, Floats, Floats]:
    """The buffers that one call of `luma_codes` needs."""
    return (
        scratch("staged", (STAGED_ROWS, PITCH), np.uint16),
        scratch("filtered", (FILTERED_ROWS, LINE), np.float32),
        scratch("sums", (2 * LOWER, LINE), np.float32),
    )


@inline
def _variance(sums: Floats, row: int, x: int, count: int, scale: float) -> Vector:
    """The variance of `count` values, from their sums in `row` and sums of squares in the next."""
    mean = load(sums, row * LINE + x) * (1 / count)
    return (load(sums, (row + 1) * LINE + x) * (1 / count) - mean * mean) * (scale * scale)


@inline
def _ct_ati(sums: Floats, half: int, x: int, frames: int, moves: int, scale: float) -> Vector:
    """ln(contrast * ati / 9), with both floors applied, for 16 quarters of blocks."""
    unit = scale / CT_ATI_FLOOR
    contrast = larger(_variance(sums, Y_SUM + half * LOWER, x, 16 * frames, unit), 1.0)
    motion = larger(_variance(sums, ATI_SUM + half * LOWER, x, 16 * moves, unit), 1.0)
    return log(contrast * motion) * 0.5


@inline
def _finish(
    sums: Floats,
    blocks: int,
    frames: int,
    moves: int,
    scale: float,
    steps: tuple[float, float, float],
    codes: Codes,
    at: int,
) -> None:
    """Turn a tile's sums into the codes of its blocks, and write them from column `at` on."""
    # Four lanes for each half of a block become one, or one for each quarter.
    for row in range(len(sums)):
        add_pairs(sums[row], blocks * SIDE)
        if row % LOWER < Y_SUM:
            add_pairs(sums[row], blocks * SIDE // 2)
    for row in range(Y_SUM):
        for x in range(0, blocks, LANES):
            store(sums[row], x, load(sums[row], x) + load(sums[LOWER + row], x))
    si_scale = scale * TAP_UNIT
    pixels = BLOCK * BLOCK * frames
    for x in range(0, blocks, LANES):
        variance = _variance(sums, SI_SUM, x, pixels, si_scale / SI_LOSS_FLOOR)
        si = log(larger(variance, (SI_GAIN_FLOOR / SI_LOSS_FLOOR) ** 2)) * 0.5
        store(codes[SI], at + x, to_code(si * (1 / steps[SI])))

        hv = load(sums, HV_SUM * LINE + x) * (si_scale / pixels)
        hv_bar = load(sums, EDGE_SUM * LINE + x) * (si_scale / pixels) - hv
        ratio = log(larger(hv, HV_FLOOR) / larger(hv_bar, HV_FLOOR))
        store(codes[HV], at + x, to_code(ratio * (1 / steps[HV])))

        for half in range(2):
            first = _ct_ati(sums, half, 2 * x, frames, moves, scale) * (1 / steps[CT_ATI])
            second = _ct_ati(sums, half, 2 * x + LANES, frames, moves, scale) * (1 / steps[CT_ATI])
            store(codes[CT_ATI + 2 * half], at + x, to_code(evens(first, second)))
            store(codes[CT_ATI + 2 * half + 1], at + x, to_code(odds(first, second)))


@shared
def _stage_tile(plane: Layouts, pieces: Indices, margin: int, staged: Staged) -> None:
    """Copy a tile to `staged`, with `margin` rows above and below."""
    columns = (pieces[0, 2] + 2) * BLOCK
    for piece in range(len(pieces)):
        top, left = pieces[piece, 0] - margin, pieces[piece, 1] - BLOCK
        stage(plane, top, left, BLOCK + 2 * margin, columns, staged, piece * columns)


@inline
def _prefetch_tile(plane: Layouts, pieces: Indices, first: int, rows: int) -> None:
    """Prefetch some of a tile's rows. Row 0 is the top of its blocks."""
    for piece in range(len(pieces)):
        top, left = pieces[piece, 0] + first, pieces[piece, 1] - BLOCK
        columns = (pieces[piece, 2] + 2) * BLOCK
        prefetch(plane, top, left, rows, columns if columns > RUN else RUN)


@inline
def _stage_and_filter_down(
    plane: Layouts, pieces: Indices, blocks: int, is_deep: bool, staged: Staged, filtered: Floats
) -> None:
    """Where it can, this stages one run ahead of the filter, which hides the time of the copy."""
    top, left, columns = pieces[0, 0] - MARGIN, pieces[0, 1] - BLOCK, (blocks + 2) * BLOCK
    in_runs = len(pieces) == 1 and is_inside(plane, top, left, _ROWS, (columns + RUN - 1) & -RUN)
    if not in_runs:
        _stage_tile(plane, pieces, MARGIN, staged)
    for x in range(-RUN, columns, WORDS):
        if in_runs and not x & (RUN - 1) and x + RUN < columns:
            stage_run(plane, top, left + x + RUN, _ROWS, staged, x + RUN)
        if x >= 0:
            filter_down(staged, x, is_deep, filtered)


@routine
def luma_codes(
    planes: Layouts,
    moves: int,
    tiles: Indices,
    scale: float,
    depth: int,
    steps: tuple[float, float, float],
    codes: Codes,
    staged: Staged,
    filtered: Floats,
    sums: Floats,
) -> None:
    """Write the codes of each tile's blocks, in order, to the first six rows of `codes`.

    - `planes` are the frame before the slice, and then the slice's own frames.
    - `moves` is how many of the differences between them count for ATI.
    - `tiles` has the shape (tiles, pieces, 3). A piece is (top, left, blocks). A tile's pieces have
      equal lengths, and are laid side by side, two blocks apart.
    - `scale` converts a difference of samples to the 8-bit studio scale, and `depth` is their bits.

    Up to 15 codes past the last are overwritten.
    """
    least = (EDGE_THRESHOLD / (scale * TAP_UNIT)) ** 2
    is_deep, done = depth > MAX_WORD_DEPTH, 0
    # In a grid of tiles, all but the lowest rows were read for the tile above.
    first_new, new_rows = (MARGIN, BLOCK // 2) if tiles.shape[1] == 1 else (-MARGIN, _ROWS // 2)
    for tile in range(len(tiles)):
        blocks = tiles.shape[1] * (tiles[tile, 0, 2] + 2) - 2
        pieces, following = tiles[tile], tiles[tile + 1 if tile + 1 < len(tiles) else tile]
        _stage_tile(planes[0], pieces, 0, staged)
        _prefetch_tile(planes[0], following, 0, BLOCK)
        start_sums(staged, sums)
        for frame in range(1, len(planes)):
            plane = planes[frame]
            _stage_and_filter_down(plane, pieces, blocks, is_deep, staged, filtered)
            for half in range(2):
                _prefetch_tile(plane, following, first_new + half * new_rows, new_rows)
                filter_across(staged, half, blocks, least, is_deep, filtered, sums)
        _finish(sums, blocks, len(planes) - 1, moves, scale, steps, codes, done)
        done += blocks
