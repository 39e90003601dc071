"""Correcting timestamps that are wrong for a few frames, while those around them are right."""

from collections.abc import Sequence
from typing import Generic, TypeVar

from rrvqm.media.timing.rates import ROUNDING_S

_T = TypeVar("_T")
_MAX_OUTLIER_FRAMES = 3
"""The most outliers in a row that are corrected. An uneven step delays this many frames."""
_STEP_TOLERANCE_FRAMES = 0.35
"""A step that differs from one frame period by no more than this is only jitter."""


class OutlierFilter(Generic[_T]):
    """Puts outlying timestamps back in line, and leaves real gaps and splices alone.

    A frame is held back only after an uneven step, until the next frames show which it was.
    """

    def __init__(self) -> None:
        self._last: float | None = None
        self._was_exact = True
        """True if the last step was exactly one frame period."""
        self._waiting: list[tuple[_T, float | None]] = []

    def add(self, item: _T, stamp: float | None, period_s: float) -> list[tuple[_T, float | None]]:
        """Takes an item, and returns those that are ready, in order, with their timestamps."""
        self._waiting.append((item, stamp))
        ready = []
        while self._waiting:
            stamps = self._corrected([stamp for _, stamp in self._waiting], period_s)
            if not stamps:
                break
            for corrected in stamps:
                ready.append((self._waiting.pop(0)[0], corrected))
                if corrected is not None and self._last is not None:
                    self._was_exact = abs(corrected - self._last - period_s) <= ROUNDING_S
                self._last = corrected
        return ready

    def release(self) -> list[tuple[_T, float | None]]:
        """Returns every item that is held back, with its timestamp unchanged."""
        ready, self._waiting = self._waiting, []
        self._last = ready[-1][1] if ready else self._last
        return ready

    def _corrected(self, stamps: Sequence[float | None], period_s: float) -> Sequence[float | None]:
        """The right values of the first few timestamps, or none if more are needed to tell."""
        known, last = [stamp for stamp in stamps if stamp is not None], self._last
        if last is None or len(known) < len(stamps):
            return stamps[:1]
        if abs((known[0] - last) / period_s - 1) <= _STEP_TOLERANCE_FRAMES:
            return stamps[:1]
        for count in range(1, len(known)):
            outliers, step_s = known[:count], (known[count] - last) / (count + 1)
            is_in_line = self._was_exact and abs(step_s - period_s) * (count + 1) <= ROUNDING_S
            is_out_of_order = not any(last < outlier < known[count] for outlier in outliers)
            if is_in_line or (
                is_out_of_order and step_s >= (1 - _STEP_TOLERANCE_FRAMES) * period_s
            ):
                return [last + step_s * (n + 1) for n in range(count)]
        return stamps[:1] if len(stamps) > _MAX_OUTLIER_FRAMES else []
