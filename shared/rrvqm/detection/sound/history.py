"""The recent sound of one end, indexed by cell."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from rrvqm.extraction.track import SignatureTrack
from rrvqm.wire.sound import BLOCKS_PER_S, CELLS_PER_BLOCK, CELLS_PER_S, PackedSound
from rrvqm.wire.sound_packing import BLOCK, Blocks, unpack_sound

SILENT_DB = -60.0
"""Below this level there is no sound. It is above the hiss of a muted analogue output."""
CLEAR_DB = -50.0
"""Above this level there certainly is sound. An encoder may drop what is fainter than this."""
_MIN_HEARD_CELLS = CELLS_PER_BLOCK // 2
"""This many cells of one block must have sound, so that the click of a plug does not count."""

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
            self.has_had_sound = self.has_had_sound or (run.channels > 0 and has_sound(blocks))

    def envelope(self, at: Cells) -> Levels:
        return self._values(at, "envelope", at % CELLS_PER_BLOCK)

    def level(self, at: Cells, channel: int) -> Levels:
        """One channel's level, which is the same for all the cells of a block."""
        return self._values(at, "levels", channel)

    def channels(self, at: Cells) -> NDArray[np.float32]:
        return self._values(at, "channels")

    def loudness(self, at: Cells) -> Levels:
        """The momentary loudness, interpolated in power between the middles of the blocks."""
        before = at - CELLS_PER_BLOCK // 2
        share = (before % CELLS_PER_BLOCK / CELLS_PER_BLOCK).astype(np.float32)
        earlier, later = (
            10 ** (self._values(before + step, "loudness") / 10) for step in (0, CELLS_PER_BLOCK)
        )
        levels: Levels = 10 * np.log10(earlier + share * np.nan_to_num(later - earlier))
        return levels

    def _values(self, at: Cells, name: str, column: Cells | int | None = None) -> Levels:
        blocks = self._track.signatures
        if not len(blocks):
            return np.full(len(at), np.nan, np.float32)
        rows = at // CELLS_PER_BLOCK - self._track.first
        inside = np.minimum(np.maximum(rows, 0), len(blocks) - 1)
        values = blocks[name][inside] if column is None else blocks[name][inside, column]
        return np.where((inside == rows) & blocks["known"][inside], values, np.float32(np.nan))
