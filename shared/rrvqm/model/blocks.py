"""Which of a frame's blocks are scored, and where each lies on the damage map.

Blocks are held in flat arrays, in reading order.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rrvqm.geometry import Region, VideoFormat
from rrvqm.model.features import padded
from rrvqm.model.grid import BLOCK, blocks_touching, scored_region, valid_blocks
from rrvqm.model.kernels.memory import Bytes, Floats, aligned_zeros
from rrvqm.model.values import DAMAGE_COLUMNS, DAMAGE_ROWS


@dataclass(frozen=True, slots=True)
class ValidBlocks:
    """The blocks that are scored. Threads share the arrays, so they are never written to."""

    count: int
    mask: Floats
    """1 for a block that is scored, otherwise 0. It is padded like a row of codes."""
    cells: Bytes
    """For each block, the cell of the damage map that holds its centre."""

    def as_tuple(self) -> tuple[Floats, int, Bytes]:
        """The form that kernels take."""
        return self.mask, self.count, self.cells


@functools.lru_cache(maxsize=1024)
def scored_blocks(
    width: int, height: int, valid: Region | None, ignored: tuple[Region, ...] = ()
) -> ValidBlocks | None:
    """The blocks inside `valid` and clear of every `ignored` rectangle, or None if there are none.

    A block is taken together with its filter's margin. The regions are in pixels.
    """
    window = valid_blocks(scored_region(width, height), valid)
    blocks = None if window is None else _mask_blocks(width, height, window, ignored)
    return blocks if blocks is not None and blocks.count else None


@functools.lru_cache(maxsize=256)
def _mask_blocks(
    width: int, height: int, window: Region, ignored: tuple[Region, ...]
) -> ValidBlocks:
    """`window` is in rows and columns of blocks, so valid regions that differ little share one."""
    region = scored_region(width, height)
    centres_y = np.arange(region.top + BLOCK // 2, region.bottom, BLOCK)
    centres_x = np.arange(region.left + BLOCK // 2, region.right, BLOCK)
    cell_rows = centres_y * DAMAGE_ROWS // height
    cell_columns = centres_x * DAMAGE_COLUMNS // width
    cells = (cell_rows[:, None] * DAMAGE_COLUMNS + cell_columns).astype(np.uint8)
    mask = aligned_zeros(padded(cells.size), np.float32)
    as_grid = mask[: cells.size].reshape(cells.shape)
    as_grid[window.top : window.bottom, window.left : window.right] = 1
    for rectangle in ignored:
        as_grid[blocks_touching(region, rectangle)] = 0
    return ValidBlocks(int(np.count_nonzero(as_grid)), mask, cells.ravel())


def ignore_problem(
    video: VideoFormat, valid: Region | None, ignored: Sequence[Region]
) -> str | None:
    """Why the rectangles cannot be what was meant for a source scored as `video`, or None."""
    frame = Region(0, 0, video.height, video.width)
    for region in ignored:
        inside = region & frame
        if min(inside.height, inside.width) <= 0:
            sides = f"{region.top},{region.left},{region.bottom},{region.right}"
            return (
                f"ignore={sides} lies outside the source's frame, which is scored at "
                f"{video.width}x{video.height}; it takes TOP,LEFT,BOTTOM,RIGHT"
            )
    return nothing_left(video, valid, ignored)


def nothing_left(video: VideoFormat, valid: Region | None, ignored: Sequence[Region]) -> str | None:
    """A message if there are rectangles, and no block of the valid region lies clear of them."""
    if ignored and scored_blocks(video.width, video.height, valid, tuple(ignored)) is None:
        return "the ignore rectangles leave nothing to score; make them smaller"
    return None
