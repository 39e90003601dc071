"""Decoding packets as a player does: starting at a key frame, and continuing through damage."""

import gc
from dataclasses import dataclass, replace
from fractions import Fraction

import av
from av.codec.context import Flags
from av.filter import Graph

from rrvqm.errors import InputError
from rrvqm.geometry import MAX_SIDE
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

_MIN_FIELD_RATE_HZ = 47
"""A lower rate in the header counts frames. Television has 50 or 60 fields a second, and segmented
film has 48.
"""
_MAX_PAIR_DISTANCE_FIELDS = 2.0
"""Fields of opposite parity are one field period apart if they are a pair, and otherwise three or
more.
"""
_MAX_LEADING_FIELDS = 16
"""This many fields may be shown before the key picture that they follow in the stream. After that,
the stream is taken to have no key pictures."""
_MIN_FIELD_ASPECT = 2
"""A field has half a frame's rows, so it is at least this many times as wide as it is high."""


@dataclass(frozen=True, slots=True, eq=False)
class DecodedFrame:
    frame: av.VideoFrame
    track: Track
    pts_s: float | None
    dts_s: float | None
    declared: Fraction | None
    """The frame rate in the codec's own header."""
    interlaced: bool
    is_key: bool
    coded_bytes: int
    arrived_s: float
    """When the packet that completed this frame arrived."""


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


class FrameFilter:
    """One FFmpeg filter, which is rebuilt whenever the frames' size or pixel format changes."""

    def __init__(self, name: str, arguments: str | None = None) -> None:
        self._filter = name, arguments
        self._graph: tuple[tuple[int, int, str], Graph] | None = None

    def __del__(self) -> None:
        self._free()

    def apply(self, *frames: av.VideoFrame) -> av.VideoFrame | None:
        """Filters frames of one layout. Returns the output frame, or None if there is none."""
        layout = layout_of(frames[0])
        if self._graph is None or self._graph[0] != layout:
            self._free()
            self._graph = layout, self._build(frames[0])
        graph = self._graph[1]
        for frame in frames:
            graph.vpush(frame)
        try:
            return graph.vpull()
        except av.error.BlockingIOError:
            return None

    def _free(self) -> None:
        """Frees the graph now, with its pool of frames, which can be hundreds of megabytes.

        PyAV's graph and its filters refer to each other, and it has no way to close one. The cycle
        would last until the next collection, and a steady agent makes too little garbage for one.
        """
        if self._graph is not None:
            for part in gc.get_referents(self._graph[1]):
                if isinstance(part, dict | list):
                    part.clear()
            self._graph = None

    def _build(self, frame: av.VideoFrame) -> Graph:
        graph = Graph()
        graph.threads = 1
        source = graph.add_buffer(
            width=frame.width, height=frame.height, format=frame.format, time_base=Fraction(1)
        )
        graph.link_nodes(source, graph.add(*self._filter), graph.add("buffersink")).configure()
        return graph


def layout_of(frame: av.VideoFrame) -> tuple[int, int, str]:
    return frame.width, frame.height, frame.format.name


class FieldWeaver:
    """Weaves pairs of fields into frames, and passes whole frames through.

    The first key picture sets the field order, since the fields that are shown before it may begin
    in the middle of a frame. A field whose partner was lost is dropped, so that the loss shows as a
    missing frame.
    """

    def __init__(self) -> None:
        self._top_only = FrameFilter("select", "eq(interlace_type,TOPFIRST)")
        self._weave: tuple[bool, FrameFilter] | None = None
        """Whether the top field comes first, and the filter for that order."""
        self._first: DecodedFrame | None = None
        self._awaits_key = True
        """The order is set again by the next key picture, as it may differ after whole frames."""
        self._leading_fields = 0

    def add(self, item: DecodedFrame) -> list[DecodedFrame]:
        """Takes a picture, and returns the frame that it completes, if it completes one."""
        if not _is_field(item):
            self._first, self._awaits_key = None, True
            return [item]
        # PyAV does not show a frame's field order, but FFmpeg's filters can test it.
        is_top = self._top_only.apply(item.frame) is not None
        has_waited = self._weave is None and self._leading_fields >= _MAX_LEADING_FIELDS
        if (item.is_key and self._awaits_key) or has_waited:
            self._weave = is_top, FrameFilter("weave", "top" if is_top else "bottom")
            self._awaits_key = False
        if self._weave is None:
            self._leading_fields += 1
            return []
        top_first, weave = self._weave
        first, self._first = self._first, item if is_top == top_first else None
        if self._first is not None or first is None or not _are_neighbours(first, item):
            return []
        woven = weave.apply(first.frame, item.frame)
        if woven is None:
            return []
        counts_fields = first.declared is not None and first.declared >= _MIN_FIELD_RATE_HZ
        return [
            replace(
                first,
                frame=woven,
                declared=first.declared / 2 if first.declared and counts_fields else first.declared,
                coded_bytes=first.coded_bytes + item.coded_bytes,
                arrived_s=item.arrived_s,
            )
        ]


def _is_field(item: DecodedFrame) -> bool:
    """True if the picture is a single field.

    FFmpeg flags an HEVC picture as interlaced only if its picture timing SEI calls it a field.
    """
    frame = item.frame
    if not frame.interlaced_frame or item.track.codec.name != "hevc":
        return False
    # An encoder that is set to "interlaced" but is given whole frames also flags them as fields.
    is_slow = item.declared is not None and item.declared < _MIN_FIELD_RATE_HZ
    return not (is_slow and _MIN_FIELD_ASPECT * frame.height > frame.width)


def _are_neighbours(first: DecodedFrame, second: DecodedFrame) -> bool:
    if layout_of(first.frame) != layout_of(second.frame):
        return False
    if first.pts_s is None or second.pts_s is None or first.declared is None:
        return True
    field_rate = first.declared * (1 if first.declared >= _MIN_FIELD_RATE_HZ else 2)
    return abs(second.pts_s - first.pts_s) < _MAX_PAIR_DISTANCE_FIELDS / field_rate
