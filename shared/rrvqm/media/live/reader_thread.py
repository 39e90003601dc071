"""The thread that reads a live input, so that decoding never keeps a socket waiting."""

import contextvars
import math
import threading
import time
from contextlib import closing
from dataclasses import replace

from rrvqm.errors import InputError
from rrvqm.media.address import Address, Kind
from rrvqm.media.demux.continuity import Continuity
from rrvqm.media.demux.input import Input
from rrvqm.media.demux.track import Track
from rrvqm.media.diagnostics import Diagnostics
from rrvqm.media.failures import STREAM_STOPPED, AmbiguousInputError
from rrvqm.media.live.packet_queue import (
    InputEnded,
    InputOpened,
    PacketArrived,
    PacketQueue,
    PacketsDropped,
)
from rrvqm.media.network.backoff import Backoff
from rrvqm.media.network.overflow import OverflowWatch, ReceiveOverflowError
from rrvqm.media.network.sockets import (
    CONNECT_TIMEOUT_S,
    PROBE_ALLOWANCE_S,
    SIGNAL_LOST_S,
    TCP_READ_TIMEOUT_S,
)
from rrvqm.media.options import InputOptions
from rrvqm.media.sharing.multiplexes import Multiplexes
from rrvqm.media.sound.track import SoundPacket
from rrvqm.media.ts.selection import Selection

_OPEN_TIMEOUT_S = 3 * CONNECT_TIMEOUT_S
"""How long opening may take. HLS needs three requests first: two playlists and a segment."""
_REOPEN_AFTER_SEGMENTS = 4
"""HLS is reopened after this many target durations without video, one more than a lost signal."""
_RTP_FORMATS = ("rtp", "rtsp", "sdp")
"""FFmpeg's demuxers that open UDP sockets of their own."""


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
        # interpreter must not be torn down: see `rr_cli.ending`.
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
