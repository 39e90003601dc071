"""Which blocks and frames a `compact` slice carries.

Each feature has a fixed pattern of blocks, spread evenly over the frame. Each use of a pattern
rotates it along the blocks' reading order by a new amount, so all blocks are equally likely.

Both ends must choose the same blocks on any machine, so only integer arithmetic is used. A change
to any number here needs a new `FEATURE_VERSION`.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rrvqm.errors import SettingError
from rrvqm.geometry import VideoFormat
from rrvqm.model.grid import BLOCK, scored_region, slice_frames
from rrvqm.model.kernels.memory import Indices
from rrvqm.wire.spec import calibration_bps

_MIN_SLICE_BYTES = 400
"""A budget that leaves a slice less than this is refused, as its sample would be too small."""
_MAX_SAMPLE_BLOCKS = 16_384
"""The most blocks in a pattern. A larger sample would cost more than `full`, and be no better."""
_SPREAD_BLOCKS = 400
_EXTREME_BLOCKS = 1200
"""How many blocks of a frame chroma_spread and chroma_extreme each aim to sample. On a small
budget, fewer frames are sampled rather than fewer blocks in each."""
_UNGROUPED_FRAME_BLOCKS = 2 * _EXTREME_BLOCKS
"""A frame with no more blocks than this is covered well enough without grouping them."""

_COLOUR_BLOCK_BYTES = 4
"""What a block costs in a frame where both colour parameters sample it, at two bytes each."""
_FULL_LUMA_BLOCK_BYTES = 3
"""What a luma block costs when it also carries ct_ati, which adds one byte to its two."""
_MIN_ROOM_PER_LUMA_BLOCK_BYTES = 4
"""Twice a luma block's own two bytes, so that luma leaves half of a small budget for the rest."""
_LUMA_BLOCKS_PER_ROOT_BYTE = 11
"""Luma blocks for each unit of the square root of a slice's bytes. More would make the luma
parameters more accurate, at the cost of the agent's time and of the colour samples."""
_CT_ATI_SHARE_DIVISOR = 16
"""ct_ati aims at a sixteenth of a slice's bytes. More would come out of the colour samples."""
_MAX_CT_ATI_EVERY = 4
"""At least one luma block in this many carries ct_ati, so that its sample grows with luma's."""
_SPREAD_SHARE_DIVISOR = 3
"""chroma_spread gets a third of the colour samples. chroma_extreme needs the rest, because it
depends on the few worst blocks."""


class Draw(NamedTuple):
    """The random choices for one slice.

    `luma` is the rotation of the luma pattern. `spread` and `extreme` hold a (frame, rotation) for
    each frame in which that colour parameter is sampled.
    """

    luma: int
    spread: list[tuple[int, int]]
    extreme: list[tuple[int, int]]


@dataclass(frozen=True, slots=True)
class Plan:
    """How a budget is divided among the features.

    `luma`, `spread` and `extreme` are patterns of block numbers, and are never written to. `blocks`
    and `frames` count all those of a frame and of a slice.
    """

    blocks: int
    frames: int
    luma: Indices
    ct_ati_every: int
    """One in this many of the luma blocks also carries ct_ati, for one of its quarters."""
    spread: Indices
    spread_frames: int
    extreme: Indices
    """Shape (groups, members). A group is sent as one sum, with alternating signs."""
    extreme_frames: int

    @property
    def ct_ati_count(self) -> int:
        return -(-len(self.luma) // self.ct_ati_every)

    @property
    def luma_bytes(self) -> int:
        return 2 * len(self.luma) + self.ct_ati_count

    @property
    def nbytes(self) -> int:
        colours = self.spread_frames * len(self.spread) + self.extreme_frames * len(self.extreme)
        return self.luma_bytes + 2 * colours

    def draw(self, seed: int, index: int) -> Draw:
        """The choices for slice `index`, which depend on nothing but it and the run's `seed`."""
        key = _scramble(_scramble(seed) + index)
        phase = _scramble(key) % self.frames

        def uses(count: int, first_use: int) -> list[tuple[int, int]]:
            return [
                ((n * self.frames + phase) // count, _scramble(key + first_use + n) % self.blocks)
                for n in range(count)
            ]

        spread = uses(self.spread_frames, 1)
        return Draw(key % self.blocks, spread, uses(self.extreme_frames, 1 + self.frames))


@functools.lru_cache(maxsize=64)
def make_plan(video: VideoFormat, budget_bps: int) -> Plan:
    """The plan for a format. Raises `SettingError` if the budget is too small to be useful."""
    region = scored_region(video.width, video.height)
    shape = region.height // BLOCK, region.width // BLOCK
    blocks, frames = math.prod(shape), slice_frames(video.fps)
    room = _bytes_per_slice(video, budget_bps)

    # Luma blocks take most of the agent's time, and a small sample of them is already accurate. So
    # their number grows only as the square root of the budget, until colour has all it can use.
    most = min(blocks, _MAX_SAMPLE_BLOCKS)
    all_colour = _COLOUR_BLOCK_BYTES * frames * most
    usual_luma = min(
        room // _MIN_ROOM_PER_LUMA_BLOCK_BYTES, _LUMA_BLOCKS_PER_ROOT_BYTE * math.isqrt(room)
    )
    luma = min(most, max(usual_luma, (room - all_colour) // _FULL_LUMA_BLOCK_BYTES))
    ct_ati_every = max(1, min(_MAX_CT_ATI_EVERY, _CT_ATI_SHARE_DIVISOR * luma // room))
    colours = (room - 2 * luma + -luma // ct_ati_every) // 2

    spread_frames, spread = _share_out(
        colours // _SPREAD_SHARE_DIVISOR, frames, _SPREAD_BLOCKS, most
    )
    colours -= spread_frames * spread
    members = _group_size(blocks, frames, colours)
    extreme_frames, groups = _share_out(
        colours, frames, _EXTREME_BLOCKS // members, most // members
    )
    grouped = _pattern(shape, groups * members)
    shuffle = np.argsort(_scramble(np.arange(len(grouped), dtype=np.uint64)))
    return Plan(
        blocks,
        frames,
        _pattern(shape, luma),
        ct_ati_every,
        _pattern(shape, spread),
        spread_frames,
        grouped[shuffle].reshape(groups, members),
        extreme_frames,
    )


def _bytes_per_slice(video: VideoFormat, budget_bps: int) -> int:
    """The payload that the budget allows for each slice, once calibration has had its share."""
    bps_per_byte = 8 * video.fps / slice_frames(video.fps)
    least_bps = calibration_bps(video.fps) + math.ceil(_MIN_SLICE_BYTES * bps_per_byte)
    if budget_bps < least_bps:
        raise SettingError(
            f"a budget of {budget_bps / 1000:g}k is too small at {float(video.fps):.5g} fps: "
            f"the least is {math.ceil(least_bps / 1000)}k"
        )
    return math.floor((budget_bps - calibration_bps(video.fps)) / bps_per_byte)


def _group_size(blocks: int, frames: int, samples: int) -> int:
    """How many blocks to sum in each sample of chroma_extreme: 1, 2 or 4.

    Larger groups cover more blocks, but blur the result. So this is the smallest size with which
    `samples` cover `_EXTREME_BLOCKS` blocks in half of the frames.
    """
    if blocks <= _UNGROUPED_FRAME_BLOCKS:
        return 1
    for members in 1, 2:
        if samples * members >= _EXTREME_BLOCKS * frames / 2:
            return members
    return 4


def _share_out(samples: int, frames: int, wanted: int, most: int) -> tuple[int, int]:
    """Divide `samples` among frames, as (frames sampled, samples in each).

    Each frame gets `wanted` samples if there are enough for that, and never more than `most`.
    """
    sampled_frames = max(1, min(frames, samples // min(wanted, most)))
    return sampled_frames, min(most, samples // sampled_frames)


def _pattern(shape: tuple[int, int], count: int) -> Indices:
    """`count` different blocks, one from each of as many equal, nearly square parts.

    They are equally spaced on a path that crosses the frame in bands, a column at a time.
    """
    rows, columns = shape
    band_rows = math.isqrt(rows * columns // count)
    along = np.arange(count, dtype=np.int64) * (rows * columns) // count
    band, within = np.divmod(along, band_rows * columns)
    height = np.minimum(band_rows, rows - band * band_rows)
    column, row = np.divmod(within, height)
    # Each column is rotated at random, or the sample could line up with a codec's macroblock rows.
    turn = _scramble((band * columns + column).astype(np.uint64)) >> np.uint64(32)
    chosen: Indices = (band * band_rows + (row + turn.astype(np.int64)) % height) * columns + column
    return chosen


def _scramble(word: Any) -> Any:
    """The SplitMix64 hash of an int, or of each uint64 in an array. It is one-to-one."""
    all_bits = (1 << 64) - 1
    word = (word + 0x9E3779B97F4A7C15) & all_bits
    word = ((word ^ (word >> 30)) * 0xBF58476D1CE4E5B9) & all_bits
    word = ((word ^ (word >> 27)) * 0x94D049BB133111EB) & all_bits
    return word ^ (word >> 31)
