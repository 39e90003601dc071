"""When to connect to an input again, and for how long to repeat a request that has failed."""

from collections.abc import Callable

_DELAYS_S = (0.25, 0.5, 1.0, 2.0)
"""The time from one attempt to the next after each failure in a row. The last delay repeats."""
_LIVE_PATIENCE_S, _OFFLINE_PATIENCE_S = 2.0, 10.0
"""How long a request is repeated with no buffer to go by. An agent falls behind meanwhile, whereas
`compare` only takes longer."""
_MAX_PATIENCE_S = 30.0
"""The buffer of a live stream of long segments. That of a stream on demand may be hours long."""
_BUFFER_MARGIN_S = 0.5
"""The end of the buffer cannot be shown until more arrives, because a decoder holds frames back."""
_MIN_TIMEOUT_S = 1.0
"""A server is given this long to answer, however little is buffered."""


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


class Patience:
    """Keeps count of a player's buffer, since a request is worth repeating while that lasts.

    `is_live` says that the input is played in real time. `should_stop` ends any waiting.
    """

    def __init__(self, is_live: bool, should_stop: Callable[[], bool] = lambda: False) -> None:
        self.should_stop, self._is_live = should_stop, is_live
        self.expects_late_files = False
        """True for a live stream, whose playlist may reach a cache before its segment does."""
        self.has_run_out = False
        """True from when a request is given up until one succeeds, so that waits do not add up."""
        self._empty_s = 0.0

    def buffer(self, duration_s: float, now_s: float) -> None:
        if self._is_live:
            self._empty_s = max(self._empty_s, now_s) + duration_s

    def timeout_s(self, now_s: float, is_first: bool) -> float | None:
        """How long a server may be silent, if the buffer limits that. It leaves time to retry."""
        if (left_s := self._left_s(now_s)) <= 0:
            return None
        return max(left_s / 2 if is_first else left_s, _MIN_TIMEOUT_S)

    def deadline_s(self, now_s: float, is_missing: bool) -> float:
        """Until when to repeat a request that has first failed now. A 404 `is_missing`."""
        if is_missing:
            return now_s + (self._left_s(now_s) if self.expects_late_files else 0.0)
        least_s = _LIVE_PATIENCE_S if self._is_live else _OFFLINE_PATIENCE_S
        return now_s + max(self._left_s(now_s), 0.0 if self.has_run_out else least_s)

    def _left_s(self, now_s: float) -> float:
        return min(self._empty_s - _BUFFER_MARGIN_S - now_s, _MAX_PATIENCE_S)
