"""The thread that reads a live input, so that decoding never keeps a socket waiting, and the queue
through which it feeds the thread that decodes.
"""

import contextvars
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace

from rrvqm.errors import InputError
from rrvqm.media.address import Address, Kind
from rrvqm.media.demux.continuity import Continuity
from rrvqm.media.demux.input import Input
from rrvqm.media.demux.track import Packet, Track
from rrvqm.media.diagnostics import Diagnostics
from rrvqm.media.failures import STREAM_STOPPED, AmbiguousInputError
from rrvqm.media.network.backoff import Backoff
from rrvqm.media.network.sockets import (
    CONNECT_TIMEOUT_S,
    PROBE_ALLOWANCE_S,
    SIGNAL_LOST_S,
    TCP_READ_TIMEOUT_S,
    OverflowWatch,
    ReceiveOverflowError,
)
from rrvqm.media.options import InputOptions
from rrvqm.media.sharing.multiplexes import Multiplexes
from rrvqm.media.sound.track import SoundPacket
from rrvqm.media.ts.programme_filter import Selection

_OPEN_TIMEOUT_S = 3 * CONNECT_TIMEOUT_S
"""How long opening may take. HLS needs three requests first: two playlists and a segment."""
_REOPEN_AFTER_SEGMENTS = 4
"""HLS is reopened after this many target durations without video, one more than a lost signal."""
_RTP_FORMATS = ("rtp", "rtsp", "sdp")
"""FFmpeg's demuxers that open UDP sockets of their own."""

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


class ReaderThread(threading.Thread):
    """Fills a queue until the queue is closed, and reopens a network input whenever it fails."""

    def __init__(
        self,
        address: Address,
        options: InputOptions,
        diagnostics: Diagnostics,
        queue: PacketQueue,
        loop: bool,
        multiplexes: Multiplexes | None,
    ) -> None:
        # A daemon, because a read from a silent input cannot be interrupted. While it lives, the
        # interpreter must not be torn down: see `rr_cli.terminal`.
        # It has its maker's context, from which the log tells the agents of one process apart.
        run = contextvars.copy_context().run
        super().__init__(target=run, args=(self._run,), name="rrvqm-input", daemon=True)
        self._address, self._options, self._diagnostics = address, options, diagnostics
        self._queue, self._loop = queue, loop
        if multiplexes is None and (address.is_external or address.is_datagram):
            # The connection then stays open while the input is reopened, and tells of an overflow.
            multiplexes = Multiplexes()
        self._shared = multiplexes.share(address, options, diagnostics) if multiplexes else None
        self._finite: bool | None = None
        self.must_reopen = False
        """Another thread may set this to have a network input reopened."""
        self.is_starting = True
        """True until the first attempt has either failed or given some video."""
        self._replay = False
        self._backoff = Backoff()
        selection = Selection(options.pid, options.program)
        self._continuity = Continuity(selection, self._should_stop, self._shared)
        self._deadline_s = math.inf
        """A live input is reopened if it has given no more video by this time."""

    def _run(self) -> None:
        try:
            while not self._queue.closed and self._connect():
                pass
        except Exception as error:
            self._queue.put(error)
        finally:
            if self._shared is not None:
                self._shared.close()

    def _connect(self) -> bool:
        """Reads one connection to its end. Returns whether to make another."""
        self._backoff.begin_attempt(time.monotonic())
        watch, has_overflowed = OverflowWatch(), False
        try:
            with closing(self._open()) as opened:
                if opened.format in _RTP_FORMATS:
                    watch.find_sockets()
                self._read(opened, watch)
            if self._finite:
                self._replay = self._loop and self._address.kind is Kind.NETWORK
                self._queue.put(InputEnded(last=not self._replay))
                return self._replay
            cause = STREAM_STOPPED
        except ReceiveOverflowError:
            has_overflowed = True
        except InputError as error:
            is_pipe = self._address.kind is Kind.PIPE
            if is_pipe or (isinstance(error, AmbiguousInputError) and self._finite is None):
                raise
            cause = self._diagnostics.cause_of(error)
        self.is_starting = False
        if has_overflowed or (self._shared is not None and self._shared.take_interruption()):
            self._queue.put(PacketsDropped())
        elif not (self._queue.closed or self.must_reopen):
            self._diagnostics.warn("input", f"{cause}; trying again")
            self._queue.wait_until_closed(self._backoff.wait_s(time.monotonic()))
        return True

    def _open(self) -> Input:
        address, self.must_reopen = self._address, False
        wait_s = SIGNAL_LOST_S + PROBE_ALLOWANCE_S if address.is_datagram else _OPEN_TIMEOUT_S
        self._deadline_s = math.inf if address.kind is Kind.PIPE else time.monotonic() + wait_s
        return Input(address, self._options, self._diagnostics, None, self._continuity)

    def _should_stop(self) -> bool:
        is_stale = self.must_reopen or time.monotonic() >= self._deadline_s
        is_stale |= self._shared is not None and self._shared.is_interrupted
        return self._queue.closed or (not self._finite and is_stale)

    def _read(self, stream: Input, watch: OverflowWatch) -> None:
        """Queues one connection's packets. `InputOpened` is queued only once there is video."""
        if self._finite is None:
            self._finite = stream.finite
        elif stream.finite and not self._finite:
            return  # A live playlist that has been closed now holds only the past.
        segment_s = stream.segment_s
        real_time = not self._finite and segment_s is None
        timeout_s = _REOPEN_AFTER_SEGMENTS * segment_s if segment_s else TCP_READ_TIMEOUT_S
        if self._address.is_datagram:
            timeout_s = SIGNAL_LOST_S
        opened: InputOpened | None = InputOpened(
            stream.track, stream.format, real_time, segment_s, self._replay
        )
        self._replay = self.must_reopen = False
        self._continuity.replays.reopened()
        self._deadline_s = time.monotonic() + timeout_s
        for item in stream.packets():
            # FFmpeg's timeout is not enough, since packets of other streams restart it. Also, the
            # demuxer flushes an old packet at the end, which must not look like a new signal.
            if self._should_stop():
                return
            watch.check()
            if isinstance(item, Track):
                if opened is None:
                    self._queue.put(item)
                else:
                    opened = replace(opened, track=item)
                continue
            if isinstance(item, SoundPacket):
                if opened is None:
                    self._queue.put(item)
                continue
            if item is None or (
                segment_s and not self._finite and not self._continuity.replays.is_new(item)
            ):
                continue
            if opened is not None:
                self._diagnostics.clear_warning("input")
                self._queue.put(opened)
                opened = None
                self._backoff.succeeded()
            self._queue.put(PacketArrived(item, time.monotonic()))
            self.is_starting = False
            self._deadline_s = time.monotonic() + timeout_s
