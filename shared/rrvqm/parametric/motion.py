"""Motion as the 2010 paper measures it: the SAD per pixel left after block matching.

Each 8x8 luma block of a frame is compared with every whole-pixel position within `SEARCH_RANGE`
in the next frame, and the smallest sum of absolute differences is kept. Blocks nearer than that
to an edge are left out, since their match may have left the picture. Frames are taken at their
own size and rate; the paper's were 720x576.
"""

from collections import deque
from collections.abc import Iterable
from itertools import pairwise
from statistics import fmean

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from rrvqm.errors import InputError
from rrvqm.extraction.slicer import SliceFrames
from rrvqm.jit import kernel
from rrvqm.picture import Picture

BLOCK = 8
SEARCH_RANGE = 16
"""How far a block is searched for, in pixels each way."""
LIVE_BLOCKS = 32
"""The blocks that a source agent samples at a time. Few are enough, as it samples often."""
CLIP_BLOCKS = 512
"""The blocks that are sampled in each pair of a file's frames."""

_WINDOW = BLOCK + 2 * SEARCH_RANGE
_POSITIONS = 2 * SEARCH_RANGE + 1
_MATCHED_DEPTH = 10
"""Deeper samples lose their low bits, so that a block's SAD fits 16 bits."""
_BLOCKS_AT_ONCE = 256
"""Search windows are copied this many at a time, which bounds the memory for a large frame."""
_R2_STEPS = np.array([[0.7548776662466927], [0.5698402909980532]])
"""The steps of the R2 low-discrepancy sequence. Any run of consecutive multiples of them, modulo 1,
covers the unit square evenly."""

_WINDOW_SLICES = 40
"""The mean covers this many slices, about 8 s, as does the live bit rate that it is used with."""


def frame_sad(previous: Picture, current: Picture) -> float:
    """The SAD per pixel over every block, on the 8-bit studio scale.

    Raises InputError if the pictures differ in size, or are under 40 pixels a side.
    """
    rows, columns = np.indices(_grid(previous, current)).reshape(2, -1)
    return _mean_sad(previous, current, rows, columns)


def sampled_sad(previous: Picture, current: Picture, seed: int, blocks: int = LIVE_BLOCKS) -> float:
    """An unbiased estimate of `frame_sad`, at a cost that does not depend on the frame's size.

    Consecutive seeds take different blocks, and together cover the picture evenly. Raises as
    `frame_sad` does.
    """
    height, width = _grid(previous, current)
    if height * width <= blocks:
        return frame_sad(previous, current)
    first = seed % (1 << 24) * blocks
    down, across = np.arange(first, first + blocks) * _R2_STEPS % 1
    rows, columns = (down * height).astype(np.intp), (across * width).astype(np.intp)
    return _mean_sad(previous, current, rows, columns)


def clip_sad(pictures: Iterable[Picture]) -> float:
    """The mean SAD per pixel of a clip, from `CLIP_BLOCKS` blocks of every pair of frames.

    Raises InputError if it has no two successive frames that can be matched.
    """
    total, pairs = 0.0, 0
    for previous, current in pairwise(pictures):
        if can_match(previous, current):
            total += sampled_sad(previous, current, pairs, CLIP_BLOCKS)
            pairs += 1
    if not pairs:
        raise InputError(f"measuring motion needs two frames of at least {_WINDOW}x{_WINDOW}")
    return total / pairs


def can_match(previous: Picture, current: Picture) -> bool:
    """Whether the SAD between two pictures can be measured."""
    return previous.y.shape == current.y.shape and min(current.y.shape) >= _WINDOW


def _grid(previous: Picture, current: Picture) -> tuple[int, int]:
    """Rows and columns of the blocks whose whole search window is inside the frame."""
    if not can_match(previous, current):
        raise InputError(
            f"measuring motion needs two frames of one size, at least {_WINDOW}x{_WINDOW}, "
            f"not {previous.width}x{previous.height} and {current.width}x{current.height}"
        )
    return (current.height - _WINDOW) // BLOCK + 1, (current.width - _WINDOW) // BLOCK + 1


def _mean_sad(
    previous: Picture, current: Picture, rows: NDArray[np.intp], columns: NDArray[np.intp]
) -> float:
    total = 0
    for start in range(0, len(rows), _BLOCKS_AT_ONCE):
        tops = rows[start : start + _BLOCKS_AT_ONCE] * BLOCK
        lefts = columns[start : start + _BLOCKS_AT_ONCE] * BLOCK
        blocks = _squares(previous, tops + SEARCH_RANGE, lefts + SEARCH_RANGE, BLOCK)
        total += _sum_of_best_matches(blocks, _squares(current, tops, lefts, _WINDOW))
    studio_levels = current.luma_levels[0] * 2.0 ** (current.depth - _MATCHED_DEPTH)
    return total * studio_levels / (len(rows) * BLOCK * BLOCK)


def _squares(
    picture: Picture, tops: NDArray[np.intp], lefts: NDArray[np.intp], side: int
) -> NDArray[np.int16]:
    """Squares of luma at the matched depth, each flattened: (count, side * side)."""
    squares = sliding_window_view(picture.y, (side, side))[tops, lefts].reshape(len(tops), -1)
    if picture.depth > _MATCHED_DEPTH:
        return (squares >> (picture.depth - _MATCHED_DEPTH)).astype(np.int16)
    return squares.astype(np.int16) << (_MATCHED_DEPTH - picture.depth)


@kernel
def _sum_of_best_matches(blocks: NDArray[np.int16], windows: NDArray[np.int16]) -> int:
    """The sum, over the blocks, of each one's smallest SAD at any position in its window."""
    # In a flattened window, position (dy, dx) is just the offset dy * _WINDOW + dx. One long
    # loop over all offsets vectorises well; those that wrap round a row are ignored afterwards.
    sums = np.empty(_POSITIONS * _WINDOW - BLOCK + 1, np.uint16)
    total = 0
    for index in range(len(blocks)):
        sums[:] = 0
        for row in range(BLOCK):
            _add_row(sums, blocks[index, row * BLOCK :], windows[index, row * _WINDOW :])
        best = sums[0]
        for dy in range(_POSITIONS):
            line = sums[dy * _WINDOW :]
            for dx in range(_POSITIONS):
                best = min(best, line[dx])
        total += best
    return total


@kernel
def _add_row(sums: NDArray[np.uint16], row: NDArray[np.int16], window: NDArray[np.int16]) -> None:
    """Add the absolute differences of one row of a block to its sum at every offset."""
    for offset in range(len(sums)):
        total = sums[offset]
        for column in range(BLOCK):
            difference = np.int16(window[offset + column] - row[column])
            total = np.uint16(total + max(difference, np.int16(-difference)))
        sums[offset] = total


class LiveMotion:
    def __init__(self) -> None:
        self._sads: deque[float] = deque(maxlen=_WINDOW_SLICES)

    @property
    def sad(self) -> float | None:
        """The mean SAD per pixel of the recent slices, or None if none could be measured."""
        return fmean(self._sads) if self._sads else None

    def add(self, frames: SliceFrames) -> None:
        # Each slice uses another pair. With a fixed pair, video in which every frame is shown
        # twice could read as still, or as twice as fast.
        place = frames.index % len(frames.pictures)
        before, after = (frames.previous, *frames.pictures)[place : place + 2]
        assert after is not None
        if before is not None and can_match(before, after):
            self._sads.append(sampled_sad(before, after, frames.index))
