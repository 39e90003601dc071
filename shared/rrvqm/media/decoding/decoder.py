"""Decoding one stream's packets as a player would: from a key frame on, and through damage."""

from fractions import Fraction

import av
from av.codec.context import Flags

from rrvqm.errors import InputError
from rrvqm.geometry import MAX_SIDE
from rrvqm.media.decoding.decoded_frame import DecodedFrame
from rrvqm.media.decoding.fields import FieldWeaver
from rrvqm.media.decoding.filters import FrameFilter
from rrvqm.media.demux.track import Packet, Track
from rrvqm.media.diagnostics import Diagnostics
from rrvqm.media.options import InputOptions
from rrvqm.media.timing import rates

# Some streams refresh the picture bit by bit and never flag a key frame.
_MAX_KEY_WAIT = 600
_INTERLACED_ORDERS = (2, 3, 4, 5)
_CONCEALING_CODECS = ("h263", "h264", "hevc", "mpeg1video", "mpeg2video", "mpeg4", "vc1", "vvc")
"""These go on through damage, and may show what a reused buffer held where data is missing."""
_PULLDOWN_CODECS = ("h264", "mpeg2video")
_FIELDS_PER_FRAME = 2, 6
"""A frame may be flagged to repeat a field, or to be shown two or three times."""
_MAX_REORDER = 32
"""No more packets than this, counting fields, go into a decoder before the first one's frame."""


class Decoder:
    def __init__(self, track: Track, options: InputOptions, diagnostics: Diagnostics) -> None:
        self._track, self._diagnostics = track, diagnostics
        self._codec = codec = track.codec
        _check_size(codec.width, codec.height, diagnostics.name)
        conceals = codec.name in _CONCEALING_CODECS
        codec.thread_count = 1 if conceals and options.repeatable else options.threads
        codec.thread_type = "AUTO"
        codec.options = {"max_pixels": str(MAX_SIDE * MAX_SIDE)}
        diagnostics.codec = codec.codec.canonical_name
        self._is_repeatable = not conceals or codec.thread_count == 1
        # With its frames copied out, the order in which the decoder reuses its buffers depends on
        # the stream alone, and not on how long the frames are kept.
        self._copy = FrameFilter("copy") if conceals else None
        self._weaver = FieldWeaver()
        # Codecs for editing often leave the scan to the container.
        self._interlaced = codec.codec.intra_only and codec.field_order in _INTERLACED_ORDERS
        self._key_wait = _MAX_KEY_WAIT
        self._started = False
        self._bytes = 0
        self._header_rate: Fraction | None = None
        self._declared: Fraction | None = None
        self._flagged_s = 0.0
        self._coming: tuple[Track, list[int | None]] | None = None
        """The next track, and the timestamps of its packets, until its first frame comes out."""

    @property
    def reorders(self) -> bool:
        return self._codec.has_b_frames

    def continue_with(self, track: Track) -> bool:
        """Takes the next part of a transport stream, which need not start at a key frame.

        False if that part needs a decoder of its own.
        """
        pids = self._track.start.pid, track.start.pid
        if None in pids or track.codec.name != self._codec.name:
            return False
        self._coming = track, []
        return True

    def skip_to_key_frame(self) -> None:
        """Forgets what was being decoded, after packets were left out."""
        if self._codec.is_open:
            self._codec.flush_buffers()
            self._codec.flags &= ~Flags.output_corrupt
        self._key_wait, self._started = _MAX_KEY_WAIT, False

    def decode(self, packet: Packet | None, arrived_s: float) -> list[DecodedFrame]:
        """The frames that this packet completes. None flushes the last ones out."""
        if packet is not None:
            if self._key_wait and not packet.is_keyframe:
                self._key_wait -= 1
                self._diagnostics.count_undecoded()
                return []
            self._key_wait = 0
            self._bytes += packet.size
            if self._coming is not None and len(self._coming[1]) <= _MAX_REORDER:
                self._coming[1].append(packet.pts)
        damaged = packet is not None and packet.is_corrupt
        try:
            frames = self._codec.decode(packet)
        except av.FFmpegError:
            frames, damaged = [], packet is not None
            if packet is not None:
                self._diagnostics.count_undecoded()
        if frames and not self._started:
            # From here on a viewer sees damaged frames; HEVC would otherwise withhold them.
            self._codec.flags |= Flags.output_corrupt
            self._started = True
        if damaged or any(frame.is_corrupt for frame in frames):
            self._note_damage()
        return [item for f in frames for item in self._weaver.add(self._describe(f, arrived_s))]

    def _note_damage(self) -> None:
        self._diagnostics.corrupt_packets += 1
        if not self._is_repeatable:
            text = "is damaged, and several --threads conceal damage differently from run to run"
            self._diagnostics.warn("threads", text)

    def _describe(self, frame: av.VideoFrame, arrived_s: float) -> DecodedFrame:
        _check_size(frame.width, frame.height, self._diagnostics.name)
        if (rate := self._codec.framerate) != self._header_rate:
            self._header_rate = rate
            self._declared = next(iter(rates.plausible(rate)), None)
        if self._coming is not None:
            track, stamps = self._coming
            if frame.pts in stamps or len(stamps) > _MAX_REORDER:
                self._track, self._coming = track, None
        has_timestamps = self._track.has_timestamps
        coded_bytes, self._bytes = self._bytes, 0
        return DecodedFrame(
            (self._copy and self._copy.apply(frame)) or frame,
            self._track,
            self._seconds(frame.pts) if has_timestamps else self._time_from_flags(frame),
            self._seconds(frame.dts) if has_timestamps else None,
            self._declared,
            frame.interlaced_frame or self._interlaced,
            frame.key_frame,
            coded_bytes,
            arrived_s,
        )

    def _time_from_flags(self, frame: av.VideoFrame) -> float | None:
        """A raw stream has no timestamps, but its pulldown flags say how long each frame lasts."""
        if self._declared is None or self._codec.name not in _PULLDOWN_CODECS:
            return None
        field_s, (fewest, most) = 0.5 / self._declared, _FIELDS_PER_FRAME
        fields = round((self._seconds(frame.duration) or 0.0) / field_s)
        time_s = self._flagged_s
        self._flagged_s += field_s * (fields if fewest <= fields <= most else fewest)
        return time_s

    def _seconds(self, ticks: int | None) -> float | None:
        tick_s = self._track.tick_s
        return None if ticks is None or tick_s is None else ticks * tick_s


def _check_size(width: int, height: int, name: str) -> None:
    if max(width, height) > MAX_SIDE:
        raise InputError(f"{name}: {width}x{height} is over the limit of {MAX_SIDE} pixels a side")
