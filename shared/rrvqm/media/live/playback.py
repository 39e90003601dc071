"""The two things that a player plays from: a file, and a queue of live packets."""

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
from rrvqm.media.timing.timeline import Timeline
from rrvqm.picture import Frame

_LOST_SEGMENTS = 3
_LONGEST_GOP_S = 12.0
_LOOK_AHEAD_WAIT_S = 0.5
"""A frame waits no longer than this for the next ones to bear its timestamp out."""


class LivePlayback:
    """Each frame is due at its smoothed time of arrival."""

    def __init__(
        self,
        address: Address,
        options: InputOptions,
        diagnostics: Diagnostics,
        loop: bool,
        backlog_s: Callable[[], float],
    ) -> None:
        self._address, self._options, self._diagnostics = address, options, diagnostics
        self._queue = PacketQueue(diagnostics, backlog_s, MAX_QUEUE_BYTES)
        self._reader = ReaderThread(address, options, diagnostics, self._queue, loop)
        self._timeline = Timeline()
        self._clock = PlayoutClock()
        self._stall_detector: StallDetector | None = None
        self._pipeline: FramePipeline | None = None
        self._format = ""
        self._ended = False
        self._patience_s = SIGNAL_LOST_S
        self.lost_since_s: float | None = None
        self.ready_s = self._frame_s = self._shown_s = time.monotonic()
        """When the latest packet arrived; then when the latest frame did, and when it was due."""
        self._decoding_s = self._excused_until_s = self.ready_s
        """Since when a frame has been awaited from the decoder; until when silence is our own."""
        self._pause_detector = PauseDetector()
        self._reader.start()

    def next_frames(self, timeout_s: float) -> list[Frame] | None:
        """Decodes one packet, if one comes in time. None is the end."""
        if self._ended:
            if not self._diagnostics.frames:
                raise no_frames_error(self._address, self._format)
            return None
        frames = []
        item = self._queue.get(timeout_s)
        now_s = time.monotonic()  # Read first, so that it includes no pause that is yet unknown.
        if self._pause_detector.was_paused():
            self._wake_up()
        match item:
            case InputOpened() as opened:
                self._begin(opened)
            case PacketArrived(packet, arrived_s) if self._pipeline is not None:
                self.ready_s = arrived_s
                frames = self._pipeline.feed(packet, arrived_s)
            case Track() as track if self._pipeline is not None:
                frames = self._pipeline.change_track(track, self.ready_s)
                self._decoding_s = time.monotonic()
            case PacketsDropped() if self._pipeline is not None:
                self._pipeline.mark_break(self._gap_since_s, packets_left_out=True)
                self._decoding_s = time.monotonic()
            case InputEnded(last):
                frames = self._pipeline.finish(None, self.ready_s) if self._pipeline else []
                self._ended = last
            case None if self._silent_s(now_s) > self._patience_s:
                self._lose()
            case None if self._pipeline is not None and now_s - self.ready_s > _LOOK_AHEAD_WAIT_S:
                frames = self._pipeline.release()
        if self._stall_detector is not None:
            frames = self._stall_detector.add(frames)
        if not frames:
            undecoded_s = self.ready_s - max(self._frame_s, self._decoding_s)
            if undecoded_s > _LONGEST_GOP_S + self._patience_s:
                self._diagnostics.warn("decode", "packets are arriving, but none can be decoded")
                self._reader.must_reopen = True  # RTSP or RTMP may have changed codec.
                self._decoding_s = self.ready_s
                self._lose()
            return []
        self._diagnostics.clear_warning("decode")
        due = self._clock.schedule(frames, read_late=self.ready_s < self._excused_until_s)
        self.lost_since_s, self._frame_s, self._shown_s = None, self.ready_s, due[-1]
        return [replace(frame, seen_s=due_s) for frame, due_s in zip(frames, due, strict=True)]

    def close(self) -> None:
        self._queue.closed = True
        self._pause_detector.close()
        # Waiting lets a socket be closed properly, but a silent input would hold us up.
        self._reader.join(0.5 if self._address.kind is Kind.NETWORK else 0.05)

    @property
    def _gap_since_s(self) -> float:
        """A frame that was read late counts from when it was due."""
        return min(self._frame_s, self._shown_s)

    def _silent_s(self, now_s: float) -> float:
        probing_s = PROBE_ALLOWANCE_S if self._reader.is_starting else 0.0
        return now_s - max(self.ready_s + probing_s, self._excused_until_s)

    def _wake_up(self) -> None:
        """The silence was ours, and so is any loss from a socket that overflowed meanwhile."""
        self.ready_s = self._decoding_s = time.monotonic()
        # Kept apart, since a packet from before the pause puts `ready_s` back.
        self._excused_until_s = self.ready_s + PROBE_ALLOWANCE_S
        can_overflow = self._address.is_datagram or self._address.scheme == "rtsp"
        if can_overflow and self._diagnostics.frames:
            self._reader.must_reopen = True
            self._queue.drop_packets()

    def _begin(self, opened: InputOpened) -> None:
        if opened.replay:
            self._timeline.forget_timestamps()
        is_return = self._diagnostics.frames > 0 and not opened.replay
        self._pipeline = FramePipeline(
            opened.track,
            self._options,
            self._diagnostics,
            self._timeline,
            opened.real_time,
            broken_since_s=self._gap_since_s if is_return else None,
        )
        if opened.real_time and self._stall_detector is None:
            self._stall_detector = StallDetector()
        self._format = opened.container_format
        self._clock.segment_s = opened.segment_s
        self._patience_s = _LOST_SEGMENTS * opened.segment_s if opened.segment_s else SIGNAL_LOST_S
        self._decoding_s = time.monotonic()

    def _lose(self) -> None:
        if self.lost_since_s is None:
            self.lost_since_s = self._shown_s
            if self._pipeline is not None and self._diagnostics.frames:
                self._pipeline.mark_break(self._gap_since_s)
