"""Decoding packets as a player does: starting at a key frame, and continuing through damage."""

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

_MAX_PACKETS_BEFORE_KEY_FRAME = 600
"""Decoding starts anyway after this many packets, since intra-refresh streams have no key frame."""
_INTERLACED_FIELD_ORDERS = (2, 3, 4, 5)
"""The values of FFmpeg's AVFieldOrder that mean interlaced video."""
_CONCEALING_CODECS = ("h263", "h264", "hevc", "mpeg1video", "mpeg2video", "mpeg4", "vc1", "vvc")
"""These conceal damage, and may show a reused buffer's old contents where data is missing."""
_PULLDOWN_CODECS = ("h264", "mpeg2video")
_FIELDS_PER_FRAME = 2, 6
"""The fewest and the most fields that a frame lasts: pulldown flags can show it three times."""
_MAX_REORDER_PACKETS = 32
"""The most packets, counting fields, that a decoder takes before it gives the first one's frame."""


class Decoder:
    """Decodes one video stream, and weaves fields that are coded as separate pictures.

    Raises InputError for frames that are over the size limit.
    """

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
        # Concealment can read reused buffers. Copying each frame out makes their reuse depend on
        # the stream alone, and not on how long the caller keeps the frames.
        self._copy = FrameFilter("copy") if conceals else None
        self._is_h264 = codec.name == "h264"
        self._weaver = FieldWeaver()
        # Intra-only codecs often leave it to the container to flag interlaced video.
        self._interlaced = codec.codec.intra_only and codec.field_order in _INTERLACED_FIELD_ORDERS
        self._packets_to_skip = _MAX_PACKETS_BEFORE_KEY_FRAME
        self._started = False
        self._bytes = 0
        self._header_rate: Fraction | None = None
        self._declared: Fraction | None = None
        self._pulldown_time_s = 0.0
        self._next_track: tuple[Track, list[int | None]] | None = None
        """The next track and its packets' timestamps, until its first frame is decoded."""

    @property
    def reorders(self) -> bool:
        """True if the stream has B-frames, which are stored out of display order."""
        return self._codec.has_b_frames

    def continue_with(self, track: Track) -> bool:
        """Continues into the next part of a transport stream, which need not start at a key frame.

        Returns False if that part needs a new decoder.
        """
        pids = self._track.start.pid, track.start.pid
        if None in pids or track.codec.name != self._codec.name:
            return False
        self._next_track = track, []
        return True

    def skip_to_key_frame(self) -> None:
        """Discards what is being decoded and waits for a key frame, after packets were dropped."""
        if self._codec.is_open:
            self._codec.flush_buffers()
            self._codec.flags &= ~Flags.output_corrupt
        self._packets_to_skip, self._started = _MAX_PACKETS_BEFORE_KEY_FRAME, False

    def decode(self, packet: Packet | None, arrived_s: float) -> list[DecodedFrame]:
        """Returns the frames that this packet completes. A packet of None flushes the decoder."""
        if packet is not None:
            if self._packets_to_skip and not packet.is_keyframe:
                self._packets_to_skip -= 1
                self._diagnostics.count_undecoded()
                return []
            self._packets_to_skip = 0
            self._bytes += packet.size
            if self._next_track is not None and len(self._next_track[1]) <= _MAX_REORDER_PACKETS:
                self._next_track[1].append(packet.pts)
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
        if self._next_track is not None:
            track, stamps = self._next_track
            if frame.pts in stamps or len(stamps) > _MAX_REORDER_PACKETS:
                self._track, self._next_track = track, None
        has_timestamps = self._track.has_timestamps
        coded_bytes, self._bytes = self._bytes, 0
        return DecodedFrame(
            self._detached(frame),
            self._track,
            self._seconds(frame.pts) if has_timestamps else self._time_from_pulldown(frame),
            self._seconds(frame.dts) if has_timestamps else None,
            self._declared,
            frame.interlaced_frame or self._interlaced,
            frame.key_frame,
            coded_bytes,
            arrived_s,
        )

    def _detached(self, frame: av.VideoFrame) -> av.VideoFrame:
        """The frame, or a copy of it where the decoder may show what its buffer last held.

        Copying adds 5% to the cost of decoding. Progressive H.264 is concealed from its reference
        frames, so an agent saves that until its input has been damaged.
        """
        is_intact = self._diagnostics.is_live and not self._diagnostics.corrupt_packets
        if self._copy is None or (is_intact and self._is_h264 and not frame.interlaced_frame):
            return frame
        return self._copy.apply(frame) or frame

    def _time_from_pulldown(self, frame: av.VideoFrame) -> float | None:
        """The time of a frame in a raw stream, from the durations in the pulldown flags."""
        if self._declared is None or self._codec.name not in _PULLDOWN_CODECS:
            return None
        field_s, (fewest, most) = 0.5 / self._declared, _FIELDS_PER_FRAME
        fields = round((self._seconds(frame.duration) or 0.0) / field_s)
        time_s = self._pulldown_time_s
        self._pulldown_time_s += field_s * (fields if fewest <= fields <= most else fewest)
        return time_s

    def _seconds(self, ticks: int | None) -> float | None:
        tick_s = self._track.tick_s
        return None if ticks is None or tick_s is None else ticks * tick_s


def _check_size(width: int, height: int, name: str) -> None:
    if max(width, height) > MAX_SIDE:
        raise InputError(f"{name}: {width}x{height} is over the limit of {MAX_SIDE} pixels a side")
