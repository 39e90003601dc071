"""The queue between the thread that reads a live input and the thread that decodes it."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from rrvqm.media.demux.track import Packet, Track
from rrvqm.media.diagnostics import Diagnostics
from rrvqm.media.sound.track import SoundPacket

MAX_QUEUE_BYTES = 48 << 20
"""Bounds the agent's memory. It holds about 5 s of an 80 Mb/s stream."""
_ON_TIME_BACKLOG_S = 0.2
"""A consumer that is less than this behind is keeping up."""
_MAX_BACKLOG_WHEN_FULL_S = 2.0
"""A full queue is dropped if the consumer is this far behind, since the socket cannot wait."""
_MAX_BACKLOG_S = 10.0
"""Any queue is dropped if the consumer is this far behind. At a low bit rate, the limit in bytes
alone would let it fall minutes behind.
"""
_PACKET_OVERHEAD_BYTES = 1024
"""Counted for each packet besides its data, so that tiny packets also fill the queue."""
_RECHECK_S = 0.1
"""How often a writer that waits on a full queue checks the backlog."""


@dataclass(frozen=True, slots=True)
class InputOpened:
    """The input has been opened or reopened, and its packets follow."""

    track: Track
    container_format: str
    real_time: bool
    """True if packets arrive as they are made, so that arrival times can check timestamps."""
    segment_s: float | None
    replay: bool
    """True if a finite input is starting again, in a loop."""


@dataclass(frozen=True, slots=True)
class PacketArrived:
    packet: Packet
    time_s: float


@dataclass(frozen=True, slots=True)
class PacketsDropped:
    """Packets were dropped at this point, because this process could not keep up."""


@dataclass(frozen=True, slots=True)
class InputEnded:
    """A finite input has ended. Unless this is the `last` time, it will be played again."""

    last: bool


Item = InputOpened | PacketArrived | SoundPacket | Track | PacketsDropped | InputEnded
"""A `Track` describes the packets after it."""


class PacketQueue:
    """A thread-safe queue that is bounded in bytes.

    It holds coded packets, because one second of decoded pictures could exceed the bound.
    `backlog_s` says how far the consumer is behind, and packets are dropped only when that is too
    far.
    """

    def __init__(
        self, diagnostics: Diagnostics, backlog_s: Callable[[], float], max_bytes: int
    ) -> None:
        self._diagnostics, self._backlog_s, self._max_bytes = diagnostics, backlog_s, max_bytes
        self._items: deque[Item | Exception] = deque()
        self._bytes = 0
        self._changed = threading.Condition()
        self._sender_can_wait = False
        self.held_up_s = -math.inf
        """When the sender was last kept waiting by a consumer that was behind."""
        self.closed = False

    def put(self, item: Item | Exception) -> None:
        """Adds an item. If the queue is full, it waits for room or drops the queued packets."""
        with self._changed:
            while not self.closed:
                is_full, backlog_s = self._bytes >= self._max_bytes, self._backlog_s()
                # If the queue fills while the consumer is on time, the sender is faster than real
                # time. It must be a recording, which can wait and need never be dropped.
                self._sender_can_wait |= is_full and backlog_s < _ON_TIME_BACKLOG_S
                limit_s = _MAX_BACKLOG_WHEN_FULL_S if is_full else _MAX_BACKLOG_S
                if self._bytes and backlog_s > limit_s and not self._sender_can_wait:
                    self.drop_packets()
                elif is_full:
                    if backlog_s >= _ON_TIME_BACKLOG_S:
                        self.held_up_s = time.monotonic()
                    self._changed.wait(_RECHECK_S)
                else:
                    break
            self._items.append(item)
            self._bytes += _size_bytes(item)
            self._changed.notify_all()

    def get(self, timeout_s: float) -> Item | None:
        """The next item, or None on a timeout. Raises the error that ended the reader thread."""
        with self._changed:
            if not self._changed.wait_for(lambda: self._items, timeout_s):
                return None
            item = self._items.popleft()
            self._bytes -= _size_bytes(item)
            self._changed.notify_all()
        if isinstance(item, Exception):
            raise item
        return item

    def close(self) -> None:
        with self._changed:
            self.closed = True
            self._changed.notify_all()

    def wait_until_closed(self, timeout_s: float) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self.closed, timeout_s)

    def drop_packets(self) -> None:
        """Drops every queued packet, so that the consumer is back at the live edge."""
        with self._changed:
            self._diagnostics.count_dropped(
                sum(isinstance(item, PacketArrived) for item in self._items)
            )
            kept: list[Item] = []
            for item in self._items:
                if isinstance(item, InputOpened):
                    kept = [item]
                elif isinstance(item, Track):
                    kept = [*(old for old in kept if isinstance(old, InputOpened)), item]
            self._items = deque([*kept, PacketsDropped()])
            self._bytes = 0


def _size_bytes(item: Item | Exception) -> int:
    if isinstance(item, PacketArrived | SoundPacket):
        return item.packet.size + _PACKET_OVERHEAD_BYTES
    return 0
