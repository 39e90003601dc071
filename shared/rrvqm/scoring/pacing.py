"""How often a destination should send its batches."""

from rrvqm.extraction.tap import BATCH_S
from rrvqm.wire.messages import MAX_BATCH_S, Pace

_SETTLED_S = 3.0
"""A session must have been steady for this long, so that the pace does not change at every fault of
a bad link."""


class Pacer:
    """Halves the batches of a steady session, and restores them at its first doubt.

    It serves one connection, which begins at the usual pace.
    """

    def __init__(self) -> None:
        self._batch_s = BATCH_S
        self._steady_since_s: float | None = None

    def step(self, is_steady: bool, now_s: float) -> Pace | None:
        """Call it after each turn of the session. Returns the message to send, if any."""
        if not is_steady:
            self._steady_since_s = None
        elif self._steady_since_s is None:
            self._steady_since_s = now_s
        is_settled = self._steady_since_s is not None and now_s >= self._steady_since_s + _SETTLED_S
        before_s, self._batch_s = self._batch_s, MAX_BATCH_S if is_settled else BATCH_S
        return None if self._batch_s == before_s else Pace(self._batch_s)
