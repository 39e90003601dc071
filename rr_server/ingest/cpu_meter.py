"""Throttles a connection whose work delays the others."""

import time

_THROTTLE_ABOVE_CPU_S = 0.05
"""A connection pauses after a turn that took more CPU time than this, since such a turn delays
every other agent."""
_THROTTLE_FACTOR = 4
"""The pause is this multiple of the turn's CPU time, so that an agent whose batches are costly gets
no more than a fifth of the processor."""
_MAX_THROTTLE_S = 2.0
"""The longest such pause, well within the time after which a connection counts as dead."""


class CpuMeter:
    """Counts the CPU time of each `with` block.

    A block must not await, or other connections' work would be counted too.
    """

    def __init__(self) -> None:
        self._spent_s = 0.0

    def __enter__(self) -> None:
        self._spent_s -= time.thread_time()

    def __exit__(self, *_: object) -> None:
        self._spent_s += time.thread_time()

    def take_pause_s(self) -> float:
        """How long to pause after the turn that has just ended."""
        spent_s, self._spent_s = self._spent_s, 0.0
        is_costly = spent_s > _THROTTLE_ABOVE_CPU_S
        return min(_THROTTLE_FACTOR * spent_s, _MAX_THROTTLE_S) if is_costly else 0.0
