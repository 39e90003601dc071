"""The kernel for the colour feature: the mean Cb and Cr of each block in each frame."""

import numpy as np

from rrvqm.model.grid import BLOCK
from rrvqm.model.kernels.memory import Codes, Doubles, Floats, Indices, scratch
from rrvqm.model.kernels.simd import (
    LANES,
    NARROW,
    Vector,
    add_pairs,
    inline,
    load,
    routine,
    store,
    to_code,
)
from rrvqm.model.kernels.staging import RUN, Layouts, Staged, prefetch, stage
from rrvqm.model.kernels.words import load_words, pair_sums


def workspace(columns: int) -> tuple[Staged, Floats]:
    """The buffers that `chroma_codes` needs for rows of so many blocks."""
    pitch = -(-columns // LANES) * LANES * BLOCK + RUN
    return scratch("staged", (BLOCK, pitch), np.uint16), scratch("line", (pitch,), np.float32)


@inline
def _sum_down(staged: Staged, x: int, rows: int, down: int, cut_top: int) -> Vector:
    """The sums down the blocks of each pair of columns from `x` on, weighted as below."""
    pitch = staged.shape[1]
    first = last = total = pair_sums(load_words(staged, x))
    for row in range(1, rows):
        last = pair_sums(load_words(staged, row * pitch + x))
        total += last
    return total * down - (first * cut_top + last * (down - cut_top)) if cut_top else total * down


@inline
def _sum_blocks(
    plane: Layouts, down: int, across: int, y: int, x: int, count: int, staged: Staged, line: Floats
) -> None:
    """Write to `line` the sums of a row of `count` blocks that starts at luma pixel (y, x).

    A chroma sample covers `down` by `across` luma pixels. It counts once for each of those that is
    in the block, so a sample that straddles a block's edge is shared between two blocks.
    """
    top, cut_top = divmod(y, down)
    left, cut_left = divmod(x, across)
    rows = BLOCK // down + (1 if cut_top else 0)
    per_block = BLOCK // across
    columns = count * per_block + (1 if cut_left else 0)
    stage(plane, top, left, rows, columns, staged, 0)
    prefetch(plane, top + rows, left, BLOCK // down, columns)

    pairs = count * per_block // 2
    for at in range(0, pairs, NARROW):
        pair_sum = _sum_down(staged, 2 * at, rows, down, cut_top) * (across - cut_left)
        if cut_left:
            pair_sum += _sum_down(staged, 2 * at + 1, rows, down, cut_top) * cut_left
        store(line, at, pair_sum)
    while pairs > count:
        add_pairs(line, pairs)
        pairs //= 2


@routine
def chroma_codes(
    planes: Layouts,
    subsamplings: Indices,
    levels: Doubles,
    corner: tuple[int, int],
    shape: tuple[int, int],
    codes: Codes,
    staged: Staged,
    line: Floats,
) -> None:
    """Write one row of `codes` for each chroma plane.

    The blocks are `shape` (rows, columns), and start at the luma pixel `corner`. Each plane has a
    row (down, across) in `subsamplings` and a row (a, b) in `levels`. Its codes are `a * mean + b`,
    rounded. Up to 15 codes past the last are overwritten.
    """
    rows, columns = shape
    for plane in range(len(planes)):
        down, across = subsamplings[plane, 0], subsamplings[plane, 1]
        scale, offset = levels[plane, 0] / (BLOCK * BLOCK), levels[plane, 1]
        for row in range(rows):
            top = corner[0] + row * BLOCK
            _sum_blocks(planes[plane], down, across, top, corner[1], columns, staged, line)
            for at in range(0, columns, LANES):
                store(codes[plane], row * columns + at, to_code(load(line, at) * scale + offset))
