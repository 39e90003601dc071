"""Turns the sound that comes with an agent's frames into the blocks of its batches.

Where sound is missing from video that plays on, the blocks are silent. Where the agent cannot know,
as across a lost signal or a splice, there are no blocks. Sound that cannot be decoded has blocks
that say only that.

The power of the mix is that of (L + R) / 2 plus 5% of that of (L - R) / 2, for the stereo downmix
of ITU-R BS.775, from 100 to 3,500 Hz.
"""

import math
from collections import deque
from itertools import groupby

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from rrvqm.picture import MAX_CHANNELS, MAX_LATE_S, STEPS_PER_S, Frame, SoundPiece
from rrvqm.wire.messages import (
    BLOCKS_PER_S,
    CELLS_PER_S,
    MAX_BATCH_RUNS,
    MAX_RUN_BLOCKS,
    PackedSound,
)
from rrvqm.wire.sound_packing import BLOCK, FLOOR_DB, Blocks, pack_sound

_CELL_STEPS, _BLOCK_STEPS = STEPS_PER_S // CELLS_PER_S, STEPS_PER_S // BLOCKS_PER_S
_WEIGHTS = np.hanning(3 * _CELL_STEPS + 2)[1:-1].astype(np.float32)
"""A cell is the mean power under this window, which is three cells long. With a shorter one, the
envelope of a low note would depend on where the cells happen to fall."""
_WEIGHTS /= _WEIGHTS.sum()
_MARGIN_STEPS = _CELL_STEPS
_MAX_SEAM_STEPS = 5
"""A hole this short comes from rounding or drift of the timestamps, and is closed."""
_WAIT_S = 3.0
"""Sound counts as missing once the video is this far past it, and `_LATENESS_FACTOR` times as far
as it has ever been behind. The pieces that follow a splice can be held back for half of this."""
_LATENESS_FACTOR = 1.5
_WAIT_AT_END_S = 1.0
"""In place of `_WAIT_S` at the last frame. The two tracks of a file seldom end together."""
_SPLICE_REACH_S = 2.5
"""A hole that lies within this time of a splice or a break is put down to that."""
_MAX_STEP_S = 30.0
"""After a longer step between two frames, the envelope starts afresh."""
_LOUDNESS, _CHANNELS = 1 + MAX_CHANNELS, 2 + MAX_CHANNELS
"""The columns that follow a piece's own: its loudness as a power, and its number of channels."""

_Steps = NDArray[np.float32]


class EnvelopeMaker:
    """Give it every frame with `push`, and `take` the blocks for each batch."""

    def __init__(self) -> None:
        self._steps: list[_Steps] = []
        self._block = 0
        """The next block. `_steps` begin a margin before it."""
        self._end = 0
        """The step that follows `_steps`."""
        self._frame_s: float | None = None
        self._splice_s = 0.0
        self._lateness_s: float | None = None
        """The furthest that sound has been behind its video. None until some has come."""
        self._packed: deque[PackedSound] = deque(maxlen=MAX_RUN_BLOCKS)

    def push(self, frame: Frame, time_s: float) -> None:
        """`time_s` is the frame's time on the clock of the agent's signatures."""
        if (sound := frame.sound) is None:
            return
        if self._frame_s is None or frame.after_break or time_s - self._frame_s > _MAX_STEP_S:
            self._splice_s = time_s
            self._skip_to(time_s)
        elif sound.is_spliced:
            self._splice_s = time_s
        self._frame_s = time_s
        if sound.undecodable:
            self._add_undecodable(sound.undecodable, time_s)
            return
        for piece in sound.pieces:
            late_s = -piece.start_s - piece.length_s
            if time_s + piece.start_s >= self._splice_s:
                self._lateness_s = max(self._lateness_s or 0.0, late_s)
            self._add(piece, time_s + piece.start_s)
        wait_s = _WAIT_AT_END_S if sound.is_last else _WAIT_S
        if self._lateness_s is not None:
            wait_s = min(wait_s + _LATENESS_FACTOR * self._lateness_s, MAX_LATE_S)
        elif not sound.is_last:
            wait_s = MAX_LATE_S if sound.has_track else _WAIT_S
        if time_s - wait_s > max(self._end / STEPS_PER_S, self._splice_s + _SPLICE_REACH_S):
            self._add_silence(time_s if sound.is_last else time_s - wait_s)

    def take(self) -> tuple[PackedSound, ...]:
        self._pack()
        return tuple(self._packed.popleft() for _ in range(min(len(self._packed), MAX_BATCH_RUNS)))

    def _add(self, piece: SoundPiece, start_s: float) -> None:
        power, hole = piece.power, round(start_s * STEPS_PER_S) - self._end
        if hole > _MAX_SEAM_STEPS:
            edges_s = self._end / STEPS_PER_S, start_s
            if all(abs(edge_s - self._splice_s) <= _SPLICE_REACH_S for edge_s in edges_s):
                self._skip_to(start_s)
            else:
                self._add_silence(start_s)
            hole = round(start_s * STEPS_PER_S) - self._end
        power = np.vstack([power[:1].repeat(hole, axis=0), power]) if hole > 0 else power[-hole:]
        steps = np.zeros((len(power), _CHANNELS + 1), np.float32)
        steps[:, : power.shape[1]] = power
        steps[:, _LOUDNESS] = 10 ** (piece.loudness_lufs / 10)
        steps[:, _CHANNELS] = power.shape[1] - 1
        self._append(steps)

    def _add_undecodable(self, codec: str, until_s: float) -> None:
        self._pack()
        first, self._splice_s = self._block, until_s
        self._skip_to(until_s)
        last = self._packed[-1] if self._packed else None
        if last and last.undecodable == codec and last.first + last.count == first:
            first = self._packed.pop().first
        if count := min(self._block - first, MAX_RUN_BLOCKS):
            self._packed.append(PackedSound(self._block - count, count, undecodable=codec))

    def _add_silence(self, until_s: float) -> None:
        self._append(np.zeros((round(until_s * STEPS_PER_S) - self._end, _CHANNELS + 1), "f4"))

    def _append(self, steps: _Steps) -> None:
        self._steps.append(steps)
        self._end += len(steps)
        if self._end - self._block * _BLOCK_STEPS > _MAX_STEP_S * STEPS_PER_S:
            self._pack()

    def _skip_to(self, time_s: float) -> None:
        """Leaves out the blocks up to the first that lies wholly after that time."""
        self._pack()
        block = math.ceil((time_s * STEPS_PER_S + _MARGIN_STEPS) / _BLOCK_STEPS)
        self._block = max(block, self._block)
        self._steps, self._end = [], self._block * _BLOCK_STEPS - _MARGIN_STEPS

    def _pack(self) -> None:
        count = (self._end - _MARGIN_STEPS) // _BLOCK_STEPS - self._block
        if count <= 0:
            return
        steps, length = np.concatenate(self._steps), count * _BLOCK_STEPS
        blocks = _blocks_of(steps, count)
        first = 0
        for _, run in groupby(blocks["channels"].tolist()):
            end = first + len(list(run))
            for start in range(first, end, MAX_RUN_BLOCKS):
                part = blocks[start : min(start + MAX_RUN_BLOCKS, end)]
                self._packed.append(pack_sound(self._block + start, part))
            first = end
        self._block += count
        self._steps = [steps[length:]]


def _blocks_of(steps: _Steps, count: int) -> Blocks:
    """The first `count` blocks of steps that begin a margin before them."""
    blocks, length = np.zeros(count, BLOCK), count * _BLOCK_STEPS
    within = steps[_MARGIN_STEPS : _MARGIN_STEPS + length].reshape(count, _BLOCK_STEPS, -1)
    blocks["channels"] = channels = within[:, :, _CHANNELS].max(axis=1)
    if channels.any():  # A block without channels is sent without its levels.
        windows = sliding_window_view(steps[: length + 2 * _MARGIN_STEPS, 0], len(_WEIGHTS))
        levels = _decibels(within.mean(axis=1))
        blocks["envelope"] = _decibels(windows[::_CELL_STEPS] @ _WEIGHTS).reshape(count, -1)
        blocks["levels"], blocks["loudness"] = levels[:, 1:_LOUDNESS], levels[:, _LOUDNESS]
    return blocks


def _decibels(power: _Steps) -> _Steps:
    levels: _Steps = 10 * np.log10(np.maximum(power, 10 ** (FLOOR_DB / 10)))
    return levels
