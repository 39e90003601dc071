"""From pictures to the integer codes of a slice's features.

A code is a feature rounded to a whole number of steps, whose size the profile chooses. An array of
codes has one row for each feature, and one column for each block in reading order:

| Row | Feature | What is coded |
|---|---|---|
| 0 | Spatial information | ln(si / 12), with si floored at 8 |
| 1 | Horizontal and vertical edges, over diagonal ones | ln(hv / hv_bar) |
| 2 to 5 | Contrast times motion, in each quarter of the block | ln(contrast * ati / 9) |
| 6 on | Colour, in two rows for each frame | Cb - 128, then Cr - 128 |
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rrvqm.geometry import Correction, Region
from rrvqm.model.grid import BLOCK
from rrvqm.model.kernels import chroma, luma
from rrvqm.model.kernels.filters import TILE_BLOCKS
from rrvqm.model.kernels.memory import Codes, Colours, Indices
from rrvqm.model.kernels.simd import LANES
from rrvqm.model.kernels.staging import describe, readable
from rrvqm.picture import Picture, Plane

_PIECES = (TILE_BLOCKS + 2) // 3
"""How many separate blocks fit in a tile, when each has a block of margin on either side."""


class Steps(NamedTuple):
    """What one unit of each code stands for.

    `si` must divide ln(12 / 8), so that both floors of si, 8 and 12, are exact codes.
    """

    si: float
    hv: float
    ct_ati: float
    chroma: float


@dataclass(frozen=True, slots=True)
class SliceFeatures:
    """A decoded slice. It is never written to, so one can serve many comparisons at once."""

    index: int
    codes: Codes
    colours: Colours = field(default_factory=lambda: np.empty(0, np.int8))
    """Only in `compact`, whose colour samples come from other blocks than those in `codes`."""

    @property
    def nbytes(self) -> int:
        return self.codes.nbytes + self.colours.nbytes


def padded(blocks: int) -> int:
    """The length of a row of codes for so many blocks.

    It is a whole number of pairs of vectors, with room to store a vector at the last block.
    """
    return ((blocks + LANES) // (2 * LANES) + 1) * 2 * LANES


@functools.lru_cache(maxsize=16)
def region_tiles(region: Region) -> Indices:
    """The tiles that cover a region in reading order, in the form that `luma_codes` takes."""
    tile_width = TILE_BLOCKS * BLOCK
    tops, lefts = np.mgrid[
        region.top : region.bottom : BLOCK, region.left : region.right : tile_width
    ]
    blocks = np.minimum(region.right - lefts, tile_width) // BLOCK
    return np.stack([tops, lefts, blocks], axis=-1).reshape(-1, 1, 3).astype(np.int64)


def write_luma(
    codes: Codes,
    tiles: Indices,
    steps: Steps,
    pictures: Sequence[Picture],
    previous: Picture | None,
    correction: Correction,
) -> None:
    """Fill the first six rows of `codes` for the blocks of `tiles`."""
    # With no frame before it, the first is compared with itself, which adds nothing to the sums.
    frames = [previous or pictures[0], *pictures]
    moves = len(pictures) if previous else max(len(pictures) - 1, 1)
    planes, scale, depth = _on_one_scale(frames)
    luma.luma_codes(
        describe(planes),
        moves,
        tiles + np.array([correction.shift_y, correction.shift_x, 0]),
        scale / correction.gain,
        depth,
        (steps.si, steps.hv, steps.ct_ati),
        codes,
        *luma.workspace(),
    )


def sampled_luma(
    region: Region,
    blocks: Indices,
    steps: Steps,
    pictures: Sequence[Picture],
    previous: Picture | None,
    correction: Correction,
) -> Codes:
    """The six luma rows of codes for the given `blocks` of a region, numbered in reading order."""
    count = -(-len(blocks) // _PIECES)
    rows, columns = np.divmod(np.resize(blocks, (count, _PIECES)), region.width // BLOCK)
    corners = region.top + BLOCK * rows, region.left + BLOCK * columns
    tiles = np.stack([*corners, np.ones_like(rows)], axis=-1)
    per_tile = 3 * _PIECES - 2
    codes = np.empty((luma.LUMA_PLANES, padded(count * per_tile)), np.int16)
    write_luma(codes, tiles, steps, pictures, previous, correction)
    by_tile = codes[:, : count * per_tile].reshape(luma.LUMA_PLANES, count, per_tile)
    return by_tile[:, :, ::3].reshape(luma.LUMA_PLANES, -1)[:, : len(blocks)]


def write_chroma(
    codes: Codes, region: Region, step: float, pictures: Sequence[Picture], correction: Correction
) -> None:
    """Fill two rows of `codes` for each picture, for all of a region's blocks."""
    shape = region.height // BLOCK, region.width // BLOCK
    corner = region.top + correction.shift_y, region.left + correction.shift_x
    planes = [readable(plane) for picture in pictures for plane in (picture.cb, picture.cr)]
    subsamplings = np.array([picture.chroma_step for picture in pictures], np.int64)
    levels = (np.array([picture.chroma_levels for picture in pictures]) - (0, 128)) / step
    chroma.chroma_codes(
        describe(planes),
        subsamplings.repeat(2, axis=0),
        levels.repeat(2, axis=0),
        corner,
        shape,
        codes,
        *chroma.workspace(shape[1]),
    )


def _on_one_scale(pictures: Sequence[Picture]) -> tuple[list[Plane], float, int]:
    """The luma planes on one common scale, the size of its unit in studio levels, and its bits."""
    levels = {picture.luma_levels for picture in pictures}
    if len(levels) == 1:
        first = pictures[0]
        return [readable(picture.y) for picture in pictures], first.luma_levels[0], first.depth
    # The depth or range changed in the slice. That is rare enough to be converted the slow way.
    planes: list[Plane] = []
    for picture in pictures:
        scale, offset = picture.luma_levels
        studio = picture.y * np.float32(256 * scale) + np.float32(256 * offset)
        planes.append(np.rint(studio).clip(0, 65535).astype(np.uint16))
    return planes, 1 / 256, 16
