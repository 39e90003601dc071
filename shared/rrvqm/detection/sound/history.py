"""The recent sound of one end, indexed by cell."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from rrvqm.extraction.track import SignatureTrack
from rrvqm.model.kernels.simd import routine
from rrvqm.wire.sound import BLOCKS_PER_S, CELLS_PER_BLOCK, CELLS_PER_S, PackedSound
from rrvqm.wire.sound_packing import BLOCK, Blocks, unpack_sound

SILENT_DB = -60.0
"""Below this level there is no sound. It is above the hiss of a muted analogue output."""
CLEAR_DB = -50.0
"""Above this level there certainly is sound. An encoder may drop what is fainter than this."""
_MIN_HEARD_CELLS = CELLS_PER_BLOCK // 2
"""This many cells of one block must have sound, so that the click of a plug does not count."""
_ENVELOPE, _CHANNELS, _LOUDNESS = -1, -2, -3
"""What can be looked up for a cell, besides the level of a channel."""

Levels = NDArray[np.float32]
"""A level in dB for each cell, which is NaN where it is not known."""
Cells = NDArray[np.int64]
Mask = NDArray[np.bool_]


def cells(seconds: float) -> int:
    return round(seconds * CELLS_PER_S)


def has_sound(blocks: Blocks) -> bool:
    return bool(((blocks["envelope"] >= CLEAR_DB).sum(axis=1) >= _MIN_HEARD_CELLS).any())


class SoundHistory:
    def __init__(self, keep_s: float) -> None:
        self._track = SignatureTrack(round(keep_s * BLOCKS_PER_S), BLOCK)
        self.has_had_sound = False
        self.undecodable = ""
        """The name of the codec, if the latest sound could not be decoded."""

    @property
    def first(self) -> int:
        return self._track.first * CELLS_PER_BLOCK

    @property
    def end(self) -> int:
        return self._track.end * CELLS_PER_BLOCK

    @property
    def is_empty(self) -> bool:
        return self.first == self.end

    def add(self, runs: Iterable[PackedSound]) -> None:
        """Raises `WireError`."""
        for run in runs:
            self._track.put(run.first, blocks := unpack_sound(run))
            self.undecodable = run.undecodable
            self.has_had_sound = self.has_had_sound or (run.channels > 0 and has_sound(blocks))

    def envelope(self, at: Cells) -> Levels:
        return self._values(at, _ENVELOPE)

    def level(self, at: Cells, channel: int) -> Levels:
        """One channel's level, which is the same for all the cells of a block."""
        return self._values(at, channel)

    def channels(self, at: Cells) -> NDArray[np.float32]:
        return self._values(at, _CHANNELS)

    def loudness(self, at: Cells) -> Levels:
        """The momentary loudness, interpolated in power between the middles of the blocks."""
        return self._values(at, _LOUDNESS)

    def _values(self, at: Cells, kind: int) -> Levels:
        values = np.empty(len(at), np.float32)
        _look_up(self._track.signatures, self.first, at, kind, values)
        return values


@routine
def _look_up(blocks: Blocks, first: int, at: Cells, kind: int, values: Levels) -> None:
    """`blocks` begin at the cell `first`. `kind` is a channel, or one of the other values."""
    for index in range(len(at)):
        cell = at[index] - first - (CELLS_PER_BLOCK // 2 if kind == _LOUDNESS else 0)
        row, place = cell // CELLS_PER_BLOCK, cell % CELLS_PER_BLOCK
        if not (0 <= row < len(blocks) and blocks[row]["known"]):
            values[index] = np.nan
        elif kind == _ENVELOPE:
            values[index] = blocks[row]["envelope"][place]
        elif kind == _CHANNELS:
            values[index] = blocks[row]["channels"]
        elif kind == _LOUDNESS:
            power = 10 ** (blocks[row]["loudness"] / 10)
            if place and row + 1 < len(blocks) and blocks[row + 1]["known"]:
                rise = 10 ** (blocks[row + 1]["loudness"] / 10) - power
                power += 0 if np.isnan(rise) else rise * place / CELLS_PER_BLOCK
            values[index] = 10 * np.log10(power)
        else:
            values[index] = blocks[row]["levels"][kind]
