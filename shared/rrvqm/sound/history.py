"""The recent sound of one end, indexed by cell, and where a receiver's cells lie in the source."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum

import numpy as np
from numpy.typing import NDArray

from rrvqm.extraction.signature import SignatureTrack
from rrvqm.model.kernels.simd import routine
from rrvqm.wire.messages import BLOCKS_PER_S, CELLS_PER_BLOCK, CELLS_PER_S, PackedSound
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


# --- Which moment of the source a receiver's picture shows ---

MIN_REPEAT_S = 4.5
"""If pictures repeat sooner than this, a lock on the wrong repeat could pass for an offset."""
_MAX_GAP_S = 2.5
"""Over a longer time without a matched picture, the receiver may have shown anything."""
_MAX_SPANS = 256
"""Each change of delay begins a span. This many cover the sound that is kept, even at five a
second."""


class Proof(Enum):
    """How well the picture shows its own delay."""

    NONE = "none"
    """The scene has never moved, so the delay may be anything."""
    ROUGH = "rough"
    """The picture is slow, still or frozen, or it repeats within `MIN_REPEAT_S`."""
    REPEATING = "repeating"
    """To the frame, but the content repeats, so a large offset may be a lock on another repeat."""
    EXACT = "exact"


@dataclass(slots=True)
class _Span:
    first_s: float
    mapping: object
    speed: float
    origin_s: float
    """The source's time at the receiver's time 0. Between two frame rates, it is a mean."""
    count: int = 1


class PictureTiming:
    def __init__(self) -> None:
        self.first = self.end = 0
        """The receiver's cells between which the pictures have been matched, without a long gap."""
        self.proof = Proof.NONE
        """Of the latest pictures."""
        self._spans: deque[_Span] = deque(maxlen=_MAX_SPANS)

    @property
    def is_empty(self) -> bool:
        return not self._spans

    def add(
        self, span_s: tuple[float, float], mapping: object, speed: float, origin_s: float
    ) -> None:
        """Over the receiver's `span_s`, its time `t` shows the source's `origin_s + speed * t`.

        Spans that have an equal `mapping` are joined.
        """
        if not self._spans or span_s[0] - self.end / CELLS_PER_S > _MAX_GAP_S:
            self._spans.clear()
            self.first = round(span_s[0] * CELLS_PER_S)
        self.end = max(self.end, round(span_s[1] * CELLS_PER_S))
        if self._spans and (last := self._spans[-1]).mapping == mapping:
            last.count += 1
            last.origin_s += (origin_s - last.origin_s) / last.count
        else:
            self._spans.append(_Span(span_s[0], mapping, speed, origin_s))

    def first_with(self, received: SoundHistory) -> int:
        """The first cell that has both the receiver's sound and a matched picture."""
        return max(received.first, self.first)

    def source_cell(self, at: int) -> float:
        """Where that cell of the receiver lies in the source. It must not be empty."""
        span = self._span_at(at)
        return span.origin_s * CELLS_PER_S + span.speed * at

    def source_cells(self, at: Cells) -> NDArray[np.float64]:
        """`source_cell` for some cells in rising order."""
        if (span := self._span_at(at.item(0))) is self._span_at(at.item(-1)):
            return span.origin_s * CELLS_PER_S + span.speed * at
        firsts, speeds, origins = np.array(
            [(span.first_s, span.speed, span.origin_s) for span in self._spans]
        ).T
        index = np.maximum(np.searchsorted(firsts * CELLS_PER_S, at, side="right") - 1, 0)
        found: NDArray[np.float64] = origins[index] * CELLS_PER_S + speeds[index] * at
        return found

    def _span_at(self, cell: int) -> _Span:
        for span in reversed(self._spans):
            if span.first_s * CELLS_PER_S <= cell:
                return span
        return self._spans[0]
