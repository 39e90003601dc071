"""The thread that reads a live input, so that decoding never keeps a socket waiting."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace

from rrvqm.errors import InputError
from rrvqm.media.account import Account
from rrvqm.media.address import Address, Kind
from rrvqm.media.container import Packet, Track
from rrvqm.media.failures import AmbiguousInputError
from rrvqm.media.hls.played import Played
from rrvqm.media.input import Input
from rrvqm.media.options import InputOptions
from rrvqm.media.sockets import CONNECT_S, PROBE_S, SILENCE_S
from rrvqm.media.ts.selection import Selection

MAX_QUEUE_BYTES = 48 << 20

_ON_TIME_S = 0.2
_BEHIND_S = 2.0
_FAR_BEHIND_S = 10.0
_PACKET_OVERHEAD_BYTES = 1024
_OPEN_S = 3 * CONNECT_S
"""An HLS input needs three requests before its first video: two playlists and a segment."""
_RETRY_S = (0.25, 0.5, 1.0, 2.0)


@dataclass(frozen=True, slots=True)
class Opened:
    track: Track
    container_format: str
    real_time: bool
    """Packets come as they are made, so their arrival is a check on their timestamps."""
    segment_s: float | None
    replay: bool
    """The input is finite and is starting again."""


@dataclass(frozen=True, slots=True)
class Arrived:
    packet: Packet
    time_s: float


@dataclass(frozen=True, slots=True)
class Dropped:
    """Packets were thrown away here."""


@dataclass(frozen=True, slots=True)
class Ended:
    last: bool


Item = Opened | Arrived | Track | Dropped | Ended
"""A `Track` describes the packets after it."""


class PacketQueue:
    """Bounded in bytes. Pictures are never queued: a second of them can outweigh the bound.

    `backlog_s` says how far the consumer is behind. Packets are dropped only on its account.
    """

    def __init__(self, account: Account, backlog_s: Callable[[], float], max_bytes: int) -> None:
        self._account, self._backlog_s, self._max_bytes = account, backlog_s, max_bytes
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
            self._account.dropped_packets += sum(isinstance(item, Arrived) for item in self._items)
            self._account.warn("cpu", "the agent cannot keep up, and has dropped video")
            kept: list[Item] = []
            for item in self._items:
                if isinstance(item, Opened):
                    kept = [item]
                elif isinstance(item, Track):
                    kept = [*(old for old in kept if isinstance(old, Opened)), item]
            self._items = deque([*kept, Dropped()])
            self._bytes = 0


def _weight(item: Item | Exception) -> int:
    return item.packet.size + _PACKET_OVERHEAD_BYTES if isinstance(item, Arrived) else 0


class Receiver(threading.Thread):
    """Fills a queue until it is closed, reconnecting to a network input whenever it fails."""

    def __init__(
        self,
        address: Address,
        options: InputOptions,
        account: Account,
        queue: PacketQueue,
        loop: bool,
    ) -> None:
        # A daemon, because a read from a silent input cannot be interrupted. While it lives, the
        # interpreter must not be torn down: see `rr_cli.ending`.
        super().__init__(name="rrvqm-input", daemon=True)
        self._address, self._options, self._account = address, options, account
        self._queue, self._loop = queue, loop
        self._finite: bool | None = None
        self.start_over = False
        """Set it to have a network input opened afresh."""
        self.is_starting = True
        """The first attempt has neither failed nor given any video yet."""
        self._replay = False
        self._failures = 0
        self._selection, self._played = Selection(options.pid, options.program), Played()
        self._deadline_s = math.inf
        """When a live input that has given no more video by then is opened afresh."""

    def run(self) -> None:
        try:
            while not self._queue.closed and self._connect():
                pass
        except Exception as error:
            self._queue.put(error)

    def _connect(self) -> bool:
        """Reads one connection to its end. Returns whether to make another."""
        retry_s = time.monotonic() + _RETRY_S[min(self._failures, len(_RETRY_S) - 1)]
        try:
            with closing(self._open()) as opened:
                self._read(opened)
            if self._finite:
                self._replay = self._loop and self._address.kind is Kind.NETWORK
                self._queue.put(Ended(last=not self._replay))
                return self._replay
            cause = "the stream has stopped"
        except InputError as error:
            is_pipe = self._address.kind is Kind.PIPE
            if is_pipe or (isinstance(error, AmbiguousInputError) and self._finite is None):
                raise
            cause = self._account.cause_of(error)
        self.is_starting = False
        if not self._queue.closed:
            self._account.warn("input", f"{cause}; trying again")
            # Counted from the attempt's start, so a silent UDP port is reopened at once.
            time.sleep(max(0.0, retry_s - time.monotonic()))
            self._failures += 1
        return True

    def _open(self) -> Input:
        address, self.start_over = self._address, False
        wait_s = SILENCE_S + PROBE_S if address.is_datagram else _OPEN_S
        self._deadline_s = math.inf if address.kind is Kind.PIPE else time.monotonic() + wait_s
        return Input(
            address, self._options, self._account, None, self._selection, self._is_abandoned
        )

    def _is_abandoned(self) -> bool:
        is_stale = self.start_over or time.monotonic() >= self._deadline_s
        return self._queue.closed or (not self._finite and is_stale)

    def _read(self, source: Input) -> None:
        if self._finite is None:
            self._finite = source.finite
        elif source.finite and not self._finite:
            return  # A live playlist that has been closed now holds only the past.
        segment_s = source.segment_s
        real_time = not self._finite and segment_s is None
        patience_s = 4 * segment_s if segment_s else 2 * SILENCE_S
        if self._address.is_datagram:
            patience_s = SILENCE_S
        opened: Opened | None = Opened(
            source.track, source.format, real_time, segment_s, self._replay
        )
        self._replay = self.start_over = False
        self._played.reopened()
        self._deadline_s = time.monotonic() + patience_s
        for item in source.packets():
            # Other streams' packets keep FFmpeg's timeout from firing. And when a stream does end,
            # the demuxer gives up a stale packet, which must not look like the signal's return.
            if self._is_abandoned():
                return
            if isinstance(item, Track):
                if opened is None:
                    self._queue.put(item)
                else:
                    opened = replace(opened, track=item)
                continue
            if item is None or (segment_s and not self._finite and not self._played.is_new(item)):
                continue
            if opened is not None:
                self._account.withdraw("input")
                self._queue.put(opened)
                opened, self._failures = None, 0
            self._queue.put(Arrived(item, time.monotonic()))
            self.is_starting = False
            self._deadline_s = time.monotonic() + patience_s
