"""Wakes connections in groups instead of one by one."""

import asyncio
from collections.abc import Sized

_WAIT_PER_CONNECTION_S = 0.002
"""The wait grows with the number of connections, so a server with few of them answers at once."""
_MAX_WAIT_S = 0.1
"""The most latency that grouping may add. It is half a slice, and well within a checkpoint."""


class WakeupBatcher:
    """Delays wake-ups briefly, so that the connections that have work run back to back.

    That keeps the scoring code in the processor's cache, and lets their Redis commands share a
    round trip.
    """

    def __init__(self, connections: Sized) -> None:
        self._connections = connections
        self._due: list[asyncio.Event] = []

    def wake(self, event: asyncio.Event) -> None:
        """Sets the event together with the next group."""
        if not self._due:
            wait_s = min(len(self._connections) * _WAIT_PER_CONNECTION_S, _MAX_WAIT_S)
            asyncio.get_running_loop().call_later(wait_s, self._wake_all)
        self._due.append(event)

    def _wake_all(self) -> None:
        due, self._due = self._due, []
        for event in due:
            event.set()
