"""The two things that a player plays from: a file, and a queue of live packets."""

import time
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace

from rrvqm.media.account import Account
from rrvqm.media.address import Address, Kind
from rrvqm.media.container import Track
from rrvqm.media.framer import Framer
from rrvqm.media.input import Input
from rrvqm.media.options import InputOptions
from rrvqm.media.pacer import Pacer
from rrvqm.media.pause_detector import PauseDetector
from rrvqm.media.receiver import (
    MAX_QUEUE_BYTES,
    Arrived,
    Dropped,
    Ended,
    Opened,
    PacketQueue,
    Receiver,
)
from rrvqm.media.recording import no_frames, read_through
from rrvqm.media.sockets import PROBE_S, SILENCE_S
from rrvqm.media.stalls import Stalls
from rrvqm.media.timeline import Timeline
from rrvqm.picture import Frame

_LOST_SEGMENTS = 3
_LONGEST_GOP_S = 12.0
_LOOK_AHEAD_WAIT_S = 0.5
"""A frame waits no longer than this for the next ones to bear its timestamp out."""


class FileFeed:
    """Each frame is due at its media time after the first."""

    lost_since_s: float | None = None

    def __init__(
        self, opened: Input, address: Address, options: InputOptions, account: Account, loop: bool
    ) -> None:
        self._address, self._options, self._account = address, options, account
        self._input = opened
        self._steps = self._read(loop)
        self._start_s: float | None = None

    def next_frames(self, timeout_s: float) -> list[Frame] | None:
        """Decodes one packet, which may complete no frame. None is the end."""
        frames = next(self._steps, None)
        if not frames:
            return frames
        if self._start_s is None:
            self._start_s = time.monotonic()
        return [replace(frame, seen_s=self._start_s + frame.time_s) for frame in frames]

    @property
    def ready_s(self) -> float:
        """When the latest frames could first have been had."""
        return self._start_s or 0.0

    def close(self) -> None:
        self._steps.close()
        self._input.close()

    def _read(self, loop: bool) -> Generator[list[Frame], None, None]:
        timeline = Timeline()
        while True:
            with closing(self._input):
                framer = Framer(self._input.track, self._options, self._account, timeline)
                yield from read_through(self._input, self._input.packets(), framer, self._address)
            if not loop:
                return
            timeline.forget_stamps()
            self._input = Input(self._address, self._options, self._account)


class LiveFeed:
    """Each frame is due at its smoothed time of arrival."""

    def __init__(
        self,
        address: Address,
        options: InputOptions,
        account: Account,
        loop: bool,
        backlog_s: Callable[[], float],
    ) -> None:
        self._address, self._options, self._account = address, options, account
        self._queue = PacketQueue(account, backlog_s, MAX_QUEUE_BYTES)
        self._receiver = Receiver(address, options, account, self._queue, loop)
        self._timeline = Timeline()
        self._pacer = Pacer()
        self._stalls: Stalls | None = None
        self._framer: Framer | None = None
        self._format = ""
        self._ended = False
        self._patience_s = SILENCE_S
        self.lost_since_s: float | None = None
        self.ready_s = self._frame_s = self._shown_s = time.monotonic()
        """When the latest packet arrived; then when the latest frame did, and when it was due."""
        self._decoding_s = self._excused_until_s = self.ready_s
        """Since when a frame has been awaited from the decoder; until when silence is our own."""
        self._pause_detector = PauseDetector()
        self._receiver.start()

    def next_frames(self, timeout_s: float) -> list[Frame] | None:
        """Decodes one packet, if one comes in time. None is the end."""
        if self._ended:
            if not self._account.frames:
                raise no_frames(self._address, self._format)
            return None
        frames = []
        item = self._queue.get(timeout_s)
        now_s = time.monotonic()  # Read first, so that it includes no pause that is yet unknown.
        if self._pause_detector.was_paused():
            self._wake_up()
        match item:
            case Opened() as opened:
                self._begin(opened)
            case Arrived(packet, arrived_s) if self._framer is not None:
                self.ready_s = arrived_s
                frames = self._framer.feed(packet, arrived_s)
            case Track() as track if self._framer is not None:
                frames = self._framer.change_track(track, self.ready_s)
                self._decoding_s = time.monotonic()
            case Dropped() if self._framer is not None:
                self._framer.mark_break(self._gap_since_s, packets_left_out=True)
                self._decoding_s = time.monotonic()
            case Ended(last):
                frames = self._framer.finish(None, self.ready_s) if self._framer else []
                self._ended = last
            case None if self._silent_s(now_s) > self._patience_s:
                self._lose()
            case None if self._framer is not None and now_s - self.ready_s > _LOOK_AHEAD_WAIT_S:
                frames = self._framer.release()
        if self._stalls is not None:
            frames = self._stalls.add(frames)
        if not frames:
            undecoded_s = self.ready_s - max(self._frame_s, self._decoding_s)
            if undecoded_s > _LONGEST_GOP_S + self._patience_s:
                self._account.warn("decode", "packets are arriving, but none can be decoded")
                self._receiver.start_over = True  # RTSP or RTMP may have changed codec.
                self._decoding_s = self.ready_s
                self._lose()
            return []
        self._account.withdraw("decode")
        due = self._pacer.schedule(frames, excused=self.ready_s < self._excused_until_s)
        self.lost_since_s, self._frame_s, self._shown_s = None, self.ready_s, due[-1]
        return [replace(frame, seen_s=due_s) for frame, due_s in zip(frames, due, strict=True)]

    def close(self) -> None:
        self._queue.closed = True
        self._pause_detector.close()
        # Waiting lets a socket be closed properly, but a silent input would hold us up.
        self._receiver.join(0.5 if self._address.kind is Kind.NETWORK else 0.05)

    @property
    def _gap_since_s(self) -> float:
        """A frame that was read late counts from when it was due."""
        return min(self._frame_s, self._shown_s)

    def _silent_s(self, now_s: float) -> float:
        probing_s = PROBE_S if self._receiver.is_starting else 0.0
        return now_s - max(self.ready_s + probing_s, self._excused_until_s)

    def _wake_up(self) -> None:
        """The silence was ours, and so is any loss from a socket that overflowed meanwhile."""
        self.ready_s = self._decoding_s = time.monotonic()
        # Kept apart, since a packet from before the pause puts `ready_s` back.
        self._excused_until_s = self.ready_s + PROBE_S
        can_overflow = self._address.is_datagram or self._address.scheme == "rtsp"
        if can_overflow and self._account.frames:
            self._receiver.start_over = True
            self._queue.drop_packets()

    def _begin(self, opened: Opened) -> None:
        if opened.replay:
            self._timeline.forget_stamps()
        is_return = self._account.frames > 0 and not opened.replay
        self._framer = Framer(
            opened.track,
            self._options,
            self._account,
            self._timeline,
            opened.real_time,
            broken_since_s=self._gap_since_s if is_return else None,
        )
        if opened.real_time and self._stalls is None:
            self._stalls = Stalls()
        self._format = opened.container_format
        self._pacer.segment_s = opened.segment_s
        self._patience_s = _LOST_SEGMENTS * opened.segment_s if opened.segment_s else SILENCE_S
        self._decoding_s = time.monotonic()

    def _lose(self) -> None:
        if self.lost_since_s is None:
            self.lost_since_s = self._shown_s
            if self._framer is not None and self._account.frames:
                self._framer.mark_break(self._gap_since_s)
