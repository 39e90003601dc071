"""Mends timestamps that are wrong for a frame or a few, while those around them are right."""

from collections.abc import Sequence
from typing import Generic, TypeVar

from rrvqm.media.timing.rates import ROUNDING_S

_T = TypeVar("_T")
_MAX_STRAYS = 3
"""So many in a row can be mended. It is also how many frames an uneven step holds back."""
_UNEVEN = 0.35
"""The share of a frame by which a step may differ from one frame and still be even."""


class OutlierFilter(Generic[_T]):
    """Holds a frame back only after an uneven step, until the next ones show what that was."""

    def __init__(self) -> None:
        self._last: float | None = None
        self._was_exact = True
        """The last step was exactly one frame."""
        self._waiting: list[tuple[_T, float | None]] = []

    def add(self, item: _T, stamp: float | None, period_s: float) -> list[tuple[_T, float | None]]:
        """The items that are ready, in order, each with its timestamp in seconds."""
        self._waiting.append((item, stamp))
        ready = []
        while self._waiting:
            stamps = self._settled([stamp for _, stamp in self._waiting], period_s)
            if not stamps:
                break
            for settled in stamps:
                ready.append((self._waiting.pop(0)[0], settled))
                if settled is not None and self._last is not None:
                    self._was_exact = abs(settled - self._last - period_s) <= ROUNDING_S
                self._last = settled
        return ready

    def release(self) -> list[tuple[_T, float | None]]:
        """All that is held, as it is."""
        ready, self._waiting = self._waiting, []
        self._last = ready[-1][1] if ready else self._last
        return ready

    def _settled(self, stamps: Sequence[float | None], period_s: float) -> Sequence[float | None]:
        """The right values of the first few stamps. Empty if that takes more to tell."""
        known, last = [stamp for stamp in stamps if stamp is not None], self._last
        if last is None or len(known) < len(stamps):
            return stamps[:1]
        if abs((known[0] - last) / period_s - 1) <= _UNEVEN:
            return stamps[:1]
        for count in range(1, len(known)):
            outliers, step_s = known[:count], (known[count] - last) / (count + 1)
            is_in_line = self._was_exact and abs(step_s - period_s) * (count + 1) <= ROUNDING_S
            is_out_of_order = not any(last < stray < known[count] for stray in outliers)
            if is_in_line or (is_out_of_order and step_s >= (1 - _UNEVEN) * period_s):
                return [last + step_s * (n + 1) for n in range(count)]
        return stamps[:1] if len(stamps) > _MAX_STRAYS else []
