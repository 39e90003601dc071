"""How long to wait before connecting to an input again."""

_DELAYS_S = (0.25, 0.5, 1.0, 2.0)
"""The time from one attempt to the next after each failure in a row. The last delay repeats."""


class Backoff:
    """Delays count from an attempt's start, so one that has itself waited is retried at once."""

    def __init__(self) -> None:
        self._failures = 0
        self._next_s = 0.0

    def begin_attempt(self, now_s: float) -> None:
        self._next_s = now_s + _DELAYS_S[min(self._failures, len(_DELAYS_S) - 1)]
        self._failures += 1

    def succeeded(self) -> None:
        self._failures = 0

    def wait_s(self, now_s: float) -> float:
        return max(0.0, self._next_s - now_s)
