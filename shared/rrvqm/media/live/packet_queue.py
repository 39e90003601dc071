"""The queue between the thread that reads a live input and the thread that decodes it."""

import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from rrvqm.media.demux.track import Packet, Track
from rrvqm.media.diagnostics import Diagnostics

MAX_QUEUE_BYTES = 48 << 20
_ON_TIME_S = 0.2
_BEHIND_S = 2.0
_FAR_BEHIND_S = 10.0
_PACKET_OVERHEAD_BYTES = 1024


@dataclass(frozen=True, slots=True)
class InputOpened:
    track: Track
    container_format: str
    real_time: bool
    """Packets come as they are made, so their arrival is a check on their timestamps."""
    segment_s: float | None
    replay: bool
    """The input is finite and is starting again."""


@dataclass(frozen=True, slots=True)
class PacketArrived:
    packet: Packet
    time_s: float


@dataclass(frozen=True, slots=True)
class PacketsDropped:
    """Packets were thrown away here."""


@dataclass(frozen=True, slots=True)
class InputEnded:
    last: bool


Item = InputOpened | PacketArrived | Track | PacketsDropped | InputEnded
"""A `Track` describes the packets after it."""


class PacketQueue:
    """Bounded in bytes. Pictures are never queued: a second of them can outweigh the bound.

    `backlog_s` says how far the consumer is behind. Packets are dropped only on its account.
    """

    def __init__(
        self, diagnostics: Diagnostics, backlog_s: Callable[[], float], max_bytes: int
    ) -> None:
        self._diagnostics, self._backlog_s, self._max_bytes = diagnostics, backlog_s, max_bytes
        self._items: deque[Item | Exception] = deque()
        self._bytes = 0
        self._changed = threading.Condition()
        self._sender_waits = False
        self.closed = False

    def put(self, item: Item | Exception) -> None:
        with self._changed:
            while not self.closed:
                is_full, backlog_s = self._bytes >= self._max_bytes, self._backlog_s()
                # Only a recording can fill the queue of a consumer that is on time.
                self._sender_waits |= is_full and backlog_s < _ON_TIME_S
                limit_s = _BEHIND_S if is_full else _FAR_BEHIND_S
                if self._bytes and backlog_s > limit_s and not self._sender_waits:
                    self.drop_packets()
                elif is_full:
                    self._changed.wait(0.1)
                else:
                    break
            self._items.append(item)
            self._bytes += _weight(item)
            self._changed.notify_all()

    def get(self, timeout_s: float) -> Item | None:
        """Raises what the reading thread could not get past."""
        with self._changed:
            if not self._changed.wait_for(lambda: self._items, timeout_s):
                return None
            item = self._items.popleft()
            self._bytes -= _weight(item)
            self._changed.notify_all()
        if isinstance(item, Exception):
            raise item
        return item

    def drop_packets(self) -> None:
        """Gives up the whole backlog, so that the consumer is live again."""
        with self._changed:
            self._diagnostics.dropped_packets += sum(
                isinstance(item, PacketArrived) for item in self._items
            )
            self._diagnostics.warn("cpu", "the agent cannot keep up, and has dropped video")
            kept: list[Item] = []
            for item in self._items:
                if isinstance(item, InputOpened):
                    kept = [item]
                elif isinstance(item, Track):
                    kept = [*(old for old in kept if isinstance(old, InputOpened)), item]
            self._items = deque([*kept, PacketsDropped()])
            self._bytes = 0


def _weight(item: Item | Exception) -> int:
    return item.packet.size + _PACKET_OVERHEAD_BYTES if isinstance(item, PacketArrived) else 0
