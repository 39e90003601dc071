"""Which of a frame's blocks are scored, and where each lies on the damage map.

Blocks are held in flat arrays, in reading order.
"""

import functools
from dataclasses import dataclass

import numpy as np

from rrvqm.geometry import Region
from rrvqm.model.features import padded
from rrvqm.model.grid import BLOCK, scored_region
from rrvqm.model.kernels.memory import Bytes, Floats, aligned_zeros
from rrvqm.model.values import DAMAGE_COLUMNS, DAMAGE_ROWS


@dataclass(frozen=True, slots=True)
class ValidBlocks:
    """The blocks inside a valid region. Threads share the arrays, so they are never written to."""

    count: int
    mask: Floats
    """1 for a block that is scored, otherwise 0. It is padded like a row of codes."""
    cells: Bytes
    """For each block, the cell of the damage map that holds its centre."""

    def as_tuple(self) -> tuple[Floats, int, Bytes]:
        """The form that kernels take."""
        return self.mask, self.count, self.cells


@functools.lru_cache(maxsize=32)
def mask_blocks(width: int, height: int, window: Region) -> ValidBlocks:
    """The blocks of a frame that lie in `window`, which is given in rows and columns of blocks."""
    region = scored_region(width, height)
    centres_y = np.arange(region.top + BLOCK // 2, region.bottom, BLOCK)
    centres_x = np.arange(region.left + BLOCK // 2, region.right, BLOCK)
    cell_rows = centres_y * DAMAGE_ROWS // height
    cell_columns = centres_x * DAMAGE_COLUMNS // width
    cells = (cell_rows[:, None] * DAMAGE_COLUMNS + cell_columns).astype(np.uint8)
    mask = aligned_zeros(padded(cells.size), np.float32)
    as_grid = mask[: cells.size].reshape(cells.shape)
    as_grid[window.top : window.bottom, window.left : window.right] = 1
    return ValidBlocks(window.height * window.width, mask, cells.ravel())
