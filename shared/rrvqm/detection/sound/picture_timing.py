"""Which moment of the source a receiver's picture shows, at each moment of the receiver."""

from collections import deque
from dataclasses import dataclass
from enum import Enum

import numpy as np
from numpy.typing import NDArray

from rrvqm.detection.sound.history import Cells, SoundHistory
from rrvqm.wire.sound import CELLS_PER_S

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
