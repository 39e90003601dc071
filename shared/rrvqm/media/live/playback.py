"""Decoding the packets of a live input, timing its frames, and noticing when its signal is lost."""

import time
from collections.abc import Callable
from dataclasses import replace

from rrvqm.media.address import Address, Kind
from rrvqm.media.decoding.finite import no_frames_error
from rrvqm.media.decoding.pipeline import FramePipeline
from rrvqm.media.demux.track import Track
from rrvqm.media.diagnostics import Diagnostics
from rrvqm.media.live.packet_queue import (
    MAX_QUEUE_BYTES,
    InputEnded,
    InputOpened,
    Item,
    PacketArrived,
    PacketQueue,
    PacketsDropped,
)
from rrvqm.media.live.pause_detector import PauseDetector
from rrvqm.media.live.playout_clock import PlayoutClock
from rrvqm.media.live.reader_thread import ReaderThread
from rrvqm.media.live.stall_detector import StallDetector
from rrvqm.media.network.sockets import PROBE_ALLOWANCE_S, SIGNAL_LOST_S
from rrvqm.media.options import InputOptions
from rrvqm.media.sharing.multiplexes import Multiplexes
from rrvqm.media.sound.track import SoundPacket
from rrvqm.media.timing.timeline import Timeline
from rrvqm.picture import Frame

_SIGNAL_LOST_SEGMENTS = 3
"""An HLS signal is lost after this many target durations without video: a player's buffer."""
_LONGEST_GOP_S = 12.0
"""How long a key frame is waited for, before packets that give no frame count as silence."""
_MAX_LOOK_AHEAD_WAIT_S = 0.5
"""The longest that a frame is held back for later frames to confirm its timestamp."""
_NETWORK_CLOSE_WAIT_S, _PIPE_CLOSE_WAIT_S = 0.5, 0.05
"""How long `close` waits for the reader thread. Waiting lets it close a socket properly, but it
cannot be interrupted on a silent input.
"""


class LivePlayback:
    """Plays a pipe or a network input. Each frame's `seen_s` is its smoothed arrival time.

    `backlog_s` says how far the consumer is behind real time.
    """

    def __init__(
        self,
        address: Address,
        options: InputOptions,
        diagnostics: Diagnostics,
        loop: bool,
        backlog_s: Callable[[], float],
        multiplexes: Multiplexes | None = None,
    ) -> None:
        self._address, self._options, self._diagnostics = address, options, diagnostics
        self._queue = PacketQueue(diagnostics, backlog_s, MAX_QUEUE_BYTES)
        self._reader = ReaderThread(address, options, diagnostics, self._queue, loop, multiplexes)
        self._timeline = Timeline()
        self._clock = PlayoutClock()
        self._stall_detector: StallDetector | None = None
        self._pipeline: FramePipeline | None = None
        self._format = ""
        self._ended = False
        self._lost_after_s = SIGNAL_LOST_S
        self.lost_since_s: float | None = None
        """While the signal is lost, when the last frame was due."""
        self.ready_s = time.monotonic()
        """When the latest packet arrived."""
        self._frame_arrived_s = self._frame_due_s = self.ready_s
        """When the latest frame arrived, and when it was due."""
        self._decoding_since_s = self.ready_s
        """When the decoder last started to wait for a key frame."""
        self._recovering_until_s = self.ready_s
        """Until this time, silence and lateness are put down to a pause of this process."""
        self._pause_detector = PauseDetector()
        self._reader.start()

    def next_frames(self, timeout_s: float) -> list[Frame] | None:
        """Decodes one packet, if one arrives in time. Returns its frames, or None at the end."""
        if self._ended:
            if not self._diagnostics.frames:
                raise no_frames_error(self._address, self._format)
            return None
        frames = []
        item = self._next_item(timeout_s)
        # The clock is read before the check, so that `now_s` cannot include an undetected pause.
        now_s = time.monotonic()
        if self._pause_detector.was_paused():
            self._recover_from_pause()
        match item:
            case InputOpened() as opened:
                self._begin(opened)
            case PacketArrived(packet, arrived_s) if self._pipeline is not None:
                self.ready_s = arrived_s
                frames = self._pipeline.feed(packet, arrived_s)
            case Track() as track if self._pipeline is not None:
                frames = self._pipeline.change_track(track, self.ready_s)
                self._decoding_since_s = time.monotonic()
            case PacketsDropped() if self._pipeline is not None:
                self._pipeline.mark_break(self._gap_since_s, packets_dropped=True)
                self._decoding_since_s = time.monotonic()
            case InputEnded(last):
                frames = self._pipeline.finish(None, self.ready_s) if self._pipeline else []
                self._ended = last
            case None if self._silent_s(now_s) > self._lost_after_s:
                self._mark_signal_lost()
            case None if (
                self._pipeline is not None and now_s - self.ready_s > _MAX_LOOK_AHEAD_WAIT_S
            ):
                frames = self._pipeline.release()
        if self._stall_detector is not None:
            frames = self._stall_detector.add(frames)
        if not frames:
            undecoded_s = self.ready_s - max(self._frame_arrived_s, self._decoding_since_s)
            if undecoded_s > _LONGEST_GOP_S + self._lost_after_s:
                self._diagnostics.warn("decode", "packets are arriving, but none can be decoded")
                self._reader.must_reopen = True  # RTSP or RTMP may have changed codec.
                self._decoding_since_s = self.ready_s
                self._mark_signal_lost()
            return []
        self._diagnostics.clear_warning("decode")
        due = self._clock.schedule(frames, read_late=self.ready_s < self._recovering_until_s)
        self.lost_since_s, self._frame_arrived_s, self._frame_due_s = None, self.ready_s, due[-1]
        return [replace(frame, seen_s=due_s) for frame, due_s in zip(frames, due, strict=True)]

    def close(self) -> None:
        self._queue.close()
        if self._pipeline is not None:
            self._pipeline.close()
        self._pause_detector.close()
        is_network = self._address.kind is Kind.NETWORK
        self._reader.join(_NETWORK_CLOSE_WAIT_S if is_network else _PIPE_CLOSE_WAIT_S)

    def _next_item(self, timeout_s: float) -> Item | None:
        """The next item that is not sound. Sound is no sign of video, so it ends no wait."""
        deadline_s = time.monotonic() + timeout_s
        while isinstance(item := self._queue.get(timeout_s), SoundPacket):
            if self._pipeline is not None:
                self._pipeline.feed_sound(item)
            # Once the time is up, only the sound that is queued already is taken.
            timeout_s = max(deadline_s - time.monotonic(), 0.0)
        return item

    @property
    def _gap_since_s(self) -> float:
        """When a gap began: the latest frame's arrival, or its due time if that is earlier."""
        return min(self._frame_arrived_s, self._frame_due_s)

    def _silent_s(self, now_s: float) -> float:
        """How long the sender has been silent, not counting a probe or a pause of this process."""
        probing_s = PROBE_ALLOWANCE_S if self._reader.is_starting else 0.0
        return now_s - max(self.ready_s + probing_s, self._recovering_until_s)

    def _recover_from_pause(self) -> None:
        """Keeps a pause of this process from being blamed on the sender.

        A UDP socket may have overflowed meanwhile, which would look like packet loss. So such an
        input is reopened, and its queued packets are dropped.
        """
        self.ready_s = self._decoding_since_s = time.monotonic()
        # `ready_s` alone will not do, since a packet that was queued before the pause sets it back.
        self._recovering_until_s = self.ready_s + PROBE_ALLOWANCE_S
        address = self._address
        can_overflow = address.is_datagram or address.is_external or address.scheme == "rtsp"
        if can_overflow and self._diagnostics.frames:
            self._reader.must_reopen = True
            self._queue.drop_packets()

    def _begin(self, opened: InputOpened) -> None:
        if opened.replay:
            self._timeline.forget_timestamps()
        is_reconnection = self._diagnostics.frames > 0 and not opened.replay
        if self._pipeline is not None:
            self._pipeline.close()
        self._pipeline = FramePipeline(
            opened.track,
            self._options,
            self._diagnostics,
            self._timeline,
            opened.real_time,
            break_since_s=self._gap_since_s if is_reconnection else None,
        )
        if opened.real_time and self._stall_detector is None:
            self._stall_detector = StallDetector()
        self._format = opened.container_format
        self._clock.segment_s = opened.segment_s
        self._lost_after_s = (
            _SIGNAL_LOST_SEGMENTS * opened.segment_s if opened.segment_s else SIGNAL_LOST_S
        )
        self._decoding_since_s = time.monotonic()

    def _mark_signal_lost(self) -> None:
        if self.lost_since_s is None:
            self.lost_since_s = self._frame_due_s
            if self._pipeline is not None and self._diagnostics.frames:
                self._pipeline.mark_break(self._gap_since_s)
