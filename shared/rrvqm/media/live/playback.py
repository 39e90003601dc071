"""Decoding the packets of a live input, timing its frames, and noticing when its signal is lost."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

from rrvqm.media.address import Address, Kind
from rrvqm.media.decoding.pipeline import FramePipeline, no_frames_error
from rrvqm.media.demux.track import Track
from rrvqm.media.diagnostics import Diagnostics
from rrvqm.media.live.pause_detector import OwnLateness, PauseDetector, Pauses
from rrvqm.media.live.playout_clock import PlayoutClock, StallDetector
from rrvqm.media.live.reader_thread import (
    MAX_QUEUE_BYTES,
    InputEnded,
    InputOpened,
    Item,
    PacketArrived,
    PacketQueue,
    PacketsDropped,
    ReaderThread,
)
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
_MAX_STEP_FRAMES = 1.5
"""A longer step from one frame to the next means that a frame is missing."""
_PIPE_SLACK_S = 0.2
"""A capture can wait this long for its pipe, since it has a few frames of buffer."""
_DROP_WARNING_S = 60.0
"""The warning of dropped video is kept for this long after the last drop."""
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
        self._arrived_s = time.monotonic()
        """When the latest packet arrived."""
        self._frame_arrived_s = self._frame_due_s = self._arrived_s
        """When the latest frame arrived, and when it was due."""
        self._decoding_since_s = self._arrived_s
        """When the decoder last started to wait for a key frame."""
        self._silent_from_s = self._arrived_s
        """Silence is counted from this time, which leaves out the pauses of this process."""
        self._lateness = OwnLateness()
        self._held_up_s = self._dropped_s = -math.inf
        """When a pause of this process last kept the sender waiting, and when it gave up video."""
        self._dropping_since_s: float | None = None
        self._unreported_drop_s: float | None = None
        self._latest: Frame | None = None
        self._uses_udp = address.is_datagram or address.is_external or address.scheme == "rtsp"
        self._pause_detector = PauseDetector()
        self._reader.start()

    @property
    def ready_s(self) -> float:
        """When the latest frames were available. If this process made them late, it is long ago."""
        return -math.inf if self._lateness.covers(self._arrived_s) else self._arrived_s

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
        if (pauses := self._pause_detector.take()).total_s:
            self._allow_for(pauses)
        match item:
            case InputOpened() as opened:
                self._begin(opened)
            case PacketArrived(packet, arrived_s) if self._pipeline is not None:
                self._arrived_s = arrived_s
                self._silent_from_s = max(self._silent_from_s, arrived_s)
                frames = self._pipeline.feed(packet, arrived_s)
            case Track() as track if self._pipeline is not None:
                frames = self._pipeline.change_track(track, self._arrived_s)
                self._decoding_since_s = time.monotonic()
            case PacketsDropped():
                self._skip_to_key_frame()
            case InputEnded(last):
                frames = self._pipeline.finish(None, self._arrived_s) if self._pipeline else []
                self._ended = last
            case None if self._silent_s(now_s) > self._lost_after_s:
                self._mark_signal_lost()
            case None if (
                self._pipeline is not None and now_s - self._arrived_s > _MAX_LOOK_AHEAD_WAIT_S
            ):
                frames = self._pipeline.release()
        self._lateness.add_hold_up(self._queue.held_up_s)
        frames, read_late = self._until_own_gap(frames), self._lateness.covers(self._arrived_s)
        if self._stall_detector is not None:
            frames = self._stall_detector.add(frames, read_late)
        if not frames:
            undecoded_s = self._arrived_s - max(self._frame_arrived_s, self._decoding_since_s)
            if undecoded_s > _LONGEST_GOP_S + self._lost_after_s:
                self._diagnostics.warn("decode", "packets are arriving, but none can be decoded")
                self._reader.must_reopen = True  # RTSP or RTMP may have changed codec.
                self._decoding_since_s = self._arrived_s
                self._mark_signal_lost()
            return []
        self._diagnostics.clear_warning("decode")
        if self._lateness.stays_late(self._arrived_s, self._clock.late_s(frames[-1])):
            frames[0] = replace(frames[0], after_break=True)
        # The delay is as it was before a drop, however soon or late the next frame has come.
        read_late |= self._dropping_since_s is not None
        if now_s > self._dropped_s:
            self._dropping_since_s = None
        if now_s > self._dropped_s + _DROP_WARNING_S:
            self._diagnostics.clear_warning("cpu")
        due = self._clock.schedule(frames, read_late)
        self.lost_since_s, self._frame_arrived_s, self._frame_due_s = None, self._arrived_s, due[-1]
        return [replace(frame, seen_s=due_s) for frame, due_s in zip(frames, due, strict=True)]

    def take_overload(self) -> float | None:
        """Since when this process has itself lost video, if it has at all since the last call."""
        since_s, self._unreported_drop_s = self._unreported_drop_s, None
        return self._dropping_since_s if since_s is None else since_s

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
        return now_s - self._silent_from_s - probing_s

    def _allow_for(self, pauses: Pauses) -> None:
        """Keeps pauses of this process from being blamed on the sender.

        After a long one, an input that cannot wait is reopened and its queued packets are dropped.
        """
        now_s = time.monotonic()
        self._lateness.add_pause(pauses.total_s, now_s)
        self._silent_from_s = max(
            self._silent_from_s, min(self._silent_from_s + pauses.total_s, now_s)
        )
        is_full_pipe = self._address.kind is Kind.PIPE and pauses.total_s > _PIPE_SLACK_S
        if pauses.is_long or is_full_pipe or self._lateness.is_starved:
            self._held_up_s = now_s
        if self.lost_since_s is not None:
            return
        if pauses.is_long:
            self._note_overload()
            if self._uses_udp and self._diagnostics.frames:
                self._reader.must_reopen = True
                self._queue.drop_packets()
        elif self._lateness.is_starved and self._diagnostics.frames:
            self._unreported_drop_s = self._unreported_drop_s or self._gap_since_s

    def _until_own_gap(self, frames: list[Frame]) -> list[Frame]:
        """Leaves out the frames from a gap or damage on, if this process may be its cause.

        A sender that is kept waiting, such as a capture that writes to a pipe, throws video away.
        """
        held_up_s = max(self._held_up_s, self._queue.held_up_s)
        is_suspect = not self._uses_udp and self._arrived_s < held_up_s + PROBE_ALLOWANCE_S
        for count, frame in enumerate(frames):
            before, self._latest = self._latest, frame
            if is_suspect and before is not None and _shows_loss(before, frame):
                self._skip_to_key_frame()
                return frames[:count]
        return frames

    def _skip_to_key_frame(self) -> None:
        """Leaves out what follows video that this process has lost, as it would be damaged."""
        self._note_overload()
        self._diagnostics.warn("cpu", "the agent cannot keep up, and has dropped video")
        if self._pipeline is not None:
            self._pipeline.mark_break(self._gap_since_s, packets_dropped=True)

    def _note_overload(self) -> None:
        now_s = self._dropped_s = self._decoding_since_s = time.monotonic()
        self._silent_from_s = now_s + PROBE_ALLOWANCE_S
        if self._dropping_since_s is None:
            self._dropping_since_s = self._gap_since_s if self.lost_since_s is None else now_s
        if self._unreported_drop_s is None:
            self._unreported_drop_s = self._dropping_since_s
        self.lost_since_s = None  # Only what arrives can be dropped.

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
            # Nothing is known of the signal while this process was dropping it.
            self.lost_since_s = max(self._frame_due_s, self._dropped_s)
            self._dropping_since_s = None
            if self._pipeline is not None and self._diagnostics.frames:
                self._pipeline.mark_break(self._gap_since_s)


def _shows_loss(before: Frame, frame: Frame) -> bool:
    """A long gap shows as repeats of the picture before it."""
    return not frame.after_break and (
        frame.time_s - before.time_s > _MAX_STEP_FRAMES / frame.fps
        or frame.picture is before.picture
        or frame.corrupt_packets > before.corrupt_packets
    )
