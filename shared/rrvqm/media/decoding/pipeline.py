"""The steps from a packet to a frame: decoding, placing it in time, and converting its pixels."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise

import av

from rrvqm.errors import InputError
from rrvqm.geometry import MAX_FPS
from rrvqm.media.address import Address, Kind
from rrvqm.media.decoding.decoder import DecodedFrame, Decoder, FrameFilter, layout_of
from rrvqm.media.decoding.pixels import UPRIGHT, Orientation, Pixels, format_warnings
from rrvqm.media.demux.input import Input
from rrvqm.media.demux.track import Demuxed, Packet, Track
from rrvqm.media.diagnostics import Diagnostics
from rrvqm.media.options import InputOptions
from rrvqm.media.sound.pipeline import SoundPipeline
from rrvqm.media.sound.track import OFF, SoundPacket
from rrvqm.media.timing import rates
from rrvqm.media.timing.timeline import MAX_GAP_S, MAX_HOLD_S, OutlierFilter, Timeline, on_grid
from rrvqm.picture import MAX_HELD_S, Frame, FrameSound

_FRAMES_TO_CHANGE_SCAN = 50
"""The scan changes between progressive and interlaced after this many frames in a row, because
encoders flag it frame by frame.
"""
_MAX_ENCODER_DELAY_S = 0.3
"""Two encoders on one clock may timestamp the same frame this far apart, because their B-frame
delays differ. A step up to this size at a change of encoder is not a gap.
"""
_MAX_STRETCH = 1e-4
"""If `--fps` changes the video's speed by more than this share, the sound no longer fits it."""

_Stamped = tuple[DecodedFrame, float | None]
"""A frame and its timestamp in seconds, if it has one."""

_ENOUGH_FRAMES = 16
"""This many frames are held back at the start, to check the header's rate against them."""
_MAX_HELD_PIXELS = 16 * 1920 * 1088
"""Fewer frames are held if they are larger than HD, to bound the memory that they take."""
_MAX_WAIT_S = 0.5
"""Fewer frames are held if they arrive slowly, so that a live input starts promptly."""
_MIN_FRAMES = 5
"""At least this many are held, because measuring a rate takes several intervals."""
_MAX_HARMLESS_BACKWARD_STEPS = 1
"""One backward step may be a wrong timestamp or a splice. More suggest that the order is wrong."""
_SAME_RATE_TOLERANCE = 0.0005
"""The relative difference within which two headers agree. It tells 29.97 fps from 30."""
_USER_RATE_TOLERANCE = 1e-4
"""The relative distance within which `--fps` means a standard rate, as 29.97 means 30000/1001."""
_WRONG_HEADER_TOLERANCE = 0.01
"""A header's rate earns a warning only if its relative error is more than rounding explains."""


class FramePipeline:
    """Makes frames from the packets of one opening of an input.

    `timeline` continues from earlier openings. `real_time` says that packets arrive as they are
    made, and `break_since_s` is when the last frame arrived before the input was reopened.

    A frame's `seen_s` is the arrival time of the packet that completed it. Raises InputError for
    video that is outside the limits.
    """

    def __init__(
        self,
        track: Track,
        options: InputOptions,
        diagnostics: Diagnostics,
        timeline: Timeline,
        real_time: bool = False,
        break_since_s: float | None = None,
    ) -> None:
        self._track, self._options, self._diagnostics = track, options, diagnostics
        self._timeline = timeline
        self._real_time = real_time
        self._decoder = Decoder(track, options, diagnostics)
        self._first_frames: list[DecodedFrame] | None = []
        """The frames held back until the frame rate is known. None from then on."""
        self._timing = Timing()
        self._outliers: OutlierFilter[DecodedFrame] = OutlierFilter()
        self._orientation = UPRIGHT
        self._layout: tuple[int, int, str] | None = None
        self._interlaced = False
        # PyAV does not show a frame's field order, but FFmpeg's filters can test it.
        self._bottom_first = FrameFilter("select", "eq(interlace_type,BOTTOMFIRST)")
        self._frames_of_other_scan = 0
        self._arrived_s = break_since_s
        self._after_break = break_since_s is not None
        self._damaged = False
        self._latest: Frame | None = None
        self._sound: SoundPipeline | None = None
        if options.audio != OFF:
            self._sound = SoundPipeline(diagnostics, track.open_sound and track.open_sound())

    def close(self) -> None:
        if self._sound is not None:
            self._sound.close()

    def feed_sound(self, packet: SoundPacket) -> None:
        """Decodes a packet of audio, whose sound then comes with the frames."""
        if self._sound is not None:
            self._sound.feed(packet)

    def feed(self, packet: Packet, arrived_s: float = 0.0) -> list[Frame]:
        """Decodes a packet, and returns the frames that are now ready."""
        return self._to_frames(self._with_timestamps(self._decoder.decode(packet, arrived_s)))

    def change_track(self, track: Track, arrived_s: float = 0.0) -> list[Frame]:
        """Switches to the track of the packets that follow. Returns the old track's last frames."""
        if self._decoder.continue_with(track):
            return []
        frames = self._to_frames(
            self._with_timestamps(self._decoder.decode(None, arrived_s), last=True)
        )
        self._decoder, self._first_frames = Decoder(track, self._options, self._diagnostics), []
        return frames

    def release(self) -> list[Frame]:
        """Returns the frames that were held back until later ones confirmed their timestamps."""
        return self._to_frames(self._outliers.release())

    def finish(self, last: Packet | None = None, arrived_s: float = 0.0) -> list[Frame]:
        """Decodes the input's last packet, and returns all the remaining frames.

        Damage or a gap at the very end only shows where the file was cut, so it is left out.
        """
        if self._sound is not None:
            self._sound.finish()
        decoded = self._decoder.decode(last, arrived_s) if last and not last.is_corrupt else []
        decoded += self._decoder.decode(None, arrived_s)
        whole = decoded
        if last is not None and not self._damaged:
            whole = [d for d in decoded if not (d.frame.is_corrupt and d.frame.pts == last.pts)]
        if len(whole) < len(decoded) or (last and last.is_corrupt):
            self._diagnostics.warn(
                "end", "is truncated: its last frame is cut short, and is left out"
            )
        may_be_cut = whole if self._first_frames is None and self._decoder.reorders else []
        frames: list[Frame] = []
        for item, stamp in self._with_timestamps(whole, last=True):
            # A gap here means that the cut removed the B-frames that are shown before this frame.
            if item in may_be_cut and self._timeline.would_skip(stamp):
                break
            frames += self._to_frames([(item, stamp)])
        if frames and (sound := frames[-1].sound) is not None:
            frames[-1] = replace(frames[-1], sound=replace(sound, is_last=True))
        return frames

    def mark_break(self, since_s: float, packets_dropped: bool = False) -> None:
        """Marks the next frame as following a break, so that the gap is not scored as a freeze."""
        self._after_break, self._arrived_s, self._outliers = True, since_s, OutlierFilter()
        if packets_dropped:
            self._decoder.skip_to_key_frame()
            if self._first_frames:
                self._first_frames = []

    def _with_timestamps(self, decoded: list[DecodedFrame], last: bool = False) -> list[_Stamped]:
        """The frames that are ready to be placed in time. With `last`, none is held back."""
        decoded = [item for item in decoded if item.track.start.shows(item.pts_s)]
        if self._first_frames is not None:
            self._first_frames += decoded
            if not (can_find_timing(self._first_frames) or (last and self._first_frames)):
                return []
            decoded, self._first_frames = self._first_frames, None
            self._begin(decoded)
        period_s, ready = 1 / float(self._timeline.fps), []
        for item in decoded:
            ready += self._outliers.add(item, self._timing.stamp(item), period_s)
        return ready + self._outliers.release() if last else ready

    def _begin(self, first_frames: list[DecodedFrame]) -> None:
        """Finds the frame rate, the scan and the orientation from a track's first frames."""
        if first_frames[0].track.decode_order:
            # AVI has no start time, so a muxer puts any late start after the first frame.
            first_frames[0] = replace(first_frames[0], dts_s=None)
        self._timing = find_timing(first_frames, self._options.fps, self._diagnostics)
        stamps = [self._timing.stamp(item) for item in first_frames]
        self._timeline.begin(self._timing.fps, stamps, fixed=self._options.fps is not None)
        # The majority of the first frames decides the scan.
        self._interlaced = 2 * sum(item.interlaced for item in first_frames) > len(first_frames)
        self._outliers, self._layout = OutlierFilter(), None
        self._orientation = Orientation.of(first_frames[0].frame)
        if self._orientation != UPRIGHT:
            self._diagnostics.warn("turn", "has a rotation tag, and is turned as a player shows it")

    def _to_frames(self, stamped: Iterable[_Stamped]) -> list[Frame]:
        frames = []
        for item, stamp in stamped:
            frame = self._to_frame(item, self._place(item, stamp))
            if self._latest is not None and not frame.after_break:
                frames += _repeats(self._latest, frame)
            frames.append(frame)
            self._latest = frame
        return frames

    def _place(self, item: DecodedFrame, stamp: float | None) -> float:
        """Returns the frame's time on the timeline."""
        timeline, track, waited_s = self._timeline, item.track, None
        if self._arrived_s is not None and (self._real_time or self._after_break):
            waited_s = item.arrived_s - self._arrived_s
        self._arrived_s, step_s = item.arrived_s, timeline.step_to(stamp) or 0.0
        if track is not self._track:
            is_new_encoder = item.is_key and step_s <= _MAX_ENCODER_DELAY_S
            if track.start.spliced or is_new_encoder:
                timeline.forget_timestamps()
            self._track = track
        # A splice starts with a key frame. A jump to any other frame is a held picture or a loss.
        max_gap_s = MAX_GAP_S if item.is_key and not track.has_one_time_base else MAX_HOLD_S
        time_s = timeline.place(stamp, item.declared, waited_s, max_gap_s)
        if timeline.jumped and not self._diagnostics.is_live:
            text = f"its timestamps jump {step_s:.1f} s ahead at {time_s:.2f} s"
            self._diagnostics.warn("jump", f"{text}, which is taken for a splice")
        return time_s

    def _to_frame(self, item: DecodedFrame, time_s: float) -> Frame:
        self._follow_format(item)
        try:
            pixels = Pixels(item.frame, self._orientation)
        except (av.FFmpegError, ValueError):
            layout = item.frame.format.name
            raise InputError(f"{self._diagnostics.name}: cannot read {layout} pixels") from None
        forced = self._options.interlaced
        is_bottom_first = item.interlaced and self._bottom_first.apply(item.frame) is not None
        frame = Frame(
            pixels.picture,
            time_s,
            self._timeline.fps,
            interlaced=self._interlaced if forced is None else forced,
            seen_s=item.arrived_s,
            after_break=self._after_break or self._timeline.jumped,
            scale=pixels.scale,
            stream=item.track.name,
            top_field_first=not is_bottom_first,
            corrupt_packets=self._diagnostics.corrupt_packets,
            sound=self._sound_for(item.track, time_s),
        )
        self._after_break, self._damaged = False, item.frame.is_corrupt
        self._diagnostics.count_frame(frame, item.coded_bytes)
        return frame

    def _sound_for(self, track: Track, time_s: float) -> FrameSound | None:
        if self._sound is None:
            return None
        if (offset_s := self._timeline.offset_s) is None or not track.has_timestamps:
            return FrameSound(has_track=track.has_sound)
        if abs(self._timing.stretch - 1) > _MAX_STRETCH:
            if track.has_sound:
                self._diagnostics.warn("audio", "--fps changes its speed, so its audio is left out")
            return None
        period_s = 1 / float(self._timeline.fps)
        return self._sound.for_frame(time_s, period_s, offset_s, track.has_sound)

    def _follow_format(self, item: DecodedFrame) -> None:
        """Follows a change of scan, size or pixel format, and warns about the new format."""
        layout = layout_of(item.frame)
        self._frames_of_other_scan = (
            self._frames_of_other_scan + 1 if item.interlaced != self._interlaced else 0
        )
        if self._frames_of_other_scan >= _FRAMES_TO_CHANGE_SCAN or self._layout not in (
            None,
            layout,
        ):
            self._interlaced = item.interlaced
        if layout != self._layout:
            self._layout = layout
            for text in format_warnings(item.frame):
                self._diagnostics.warn(text, text)


def _repeats(held: Frame, following: Frame) -> list[Frame]:
    """Copies of `held` that fill a gap of over `MAX_HELD_S`. A shorter gap is left as it is."""
    gap_s, period_s = following.time_s - held.time_s, 1 / float(held.fps)
    if gap_s <= MAX_HELD_S:
        return []
    repeat = replace(held, seen_s=following.seen_s, after_break=False, sound=None)
    return [
        replace(repeat, time_s=held.time_s + n * period_s)
        for n in range(1, round(gap_s / period_s))
    ]


@dataclass(frozen=True, slots=True)
class Timing:
    """A stream's frame rate, and how to read its timestamps."""

    fps: Fraction = rates.ASSUMED_FPS
    uses_dts: bool = False
    stretch: float = 1.0
    """The factor that scales the timestamps to the rate that the user asked for."""

    def stamp(self, item: DecodedFrame) -> float | None:
        """The frame's timestamp in seconds, or None if it has none."""
        stamp = item.dts_s if self.uses_dts else item.pts_s
        return None if stamp is None else stamp * self.stretch


def can_find_timing(first_frames: Sequence[DecodedFrame]) -> bool:
    """True once enough frames have been held back for `find_timing`."""
    if len(first_frames) < _MIN_FRAMES:
        return False
    first, last = first_frames[0], first_frames[-1]
    return (
        len(first_frames) >= _ENOUGH_FRAMES
        or len(first_frames) * last.frame.width * last.frame.height >= _MAX_HELD_PIXELS
        or last.arrived_s - first.arrived_s >= _MAX_WAIT_S
    )


def find_timing(
    first_frames: Sequence[DecodedFrame], asked: Fraction | None, diagnostics: Diagnostics
) -> Timing:
    """Chooses the timestamps and the frame rate. `asked` is the user's rate, which overrides any
    other.

    Raises InputError for a rate that is outside the limits.
    """
    track, codec_rate = first_frames[0].track, first_frames[0].declared
    # Remuxing a raw stream with B-frames leaves presentation times in decoding order.
    is_unordered = _backward_steps([d.pts_s for d in first_frames]) > max(
        _MAX_HARMLESS_BACKWARD_STEPS, _backward_steps([d.dts_s for d in first_frames])
    )
    timing = Timing(uses_dts=track.decode_order or is_unordered)
    stamps = [timing.stamp(item) for item in first_frames]
    tick_s = track.tick_s or 0.0
    declared = [*rates.nominal(track.header_rates, tick_s), *([codec_rate] if codec_rate else [])]
    if codec_rate:
        # Rates that agree with the codec's go first: gaps and a short probe skew a container's.
        declared.sort(key=lambda rate: abs(rate / codec_rate - 1) > _SAME_RATE_TOLERANCE)
    steps = rates.intervals(stamps)
    found = rates.choose(steps, declared, tick_s)
    if asked is not None:
        fps = rates.snap(asked, tolerance=_USER_RATE_TOLERANCE)
        if (measured := rates.measure(steps, tick_s)) and measured.allows(fps):
            found = fps
        stretch = float(found / fps) if found is not None and on_grid(stamps, found) else 1.0
        return replace(timing, fps=fps, stretch=stretch)
    if found is None:
        diagnostics.rate_assumed = True
        text = f"has no frame rate, so {rates.ASSUMED_FPS} fps is assumed; set it with --fps"
        diagnostics.warn("rate", text)
        return timing
    if not 1 <= found <= MAX_FPS:
        raise InputError(
            f"{diagnostics.name}: its rate of {float(found):.5g} fps is outside 1 to "
            f"{MAX_FPS}; if that is wrong, give --fps"
        )
    header = codec_rate or next(iter(declared), found)
    is_explained = any(
        abs(header * ratio / found - 1) <= _WRONG_HEADER_TOLERANCE
        for ratio in rates.HEADER_RATE_RATIOS
    )
    if not is_explained and on_grid(stamps, found):
        diagnostics.warn(
            "rate",
            f"its header says {float(header):.5g} fps but its timestamps say "
            f"{float(found):.5g}, which is used; --fps overrides both",
        )
    return replace(timing, fps=found)


def _backward_steps(stamps: Sequence[float | None]) -> int:
    return sum(b <= a for a, b in pairwise(stamp for stamp in stamps if stamp is not None))


def decode_to_end(
    opened: Input,
    packets: Iterator[Demuxed],
    pipeline: FramePipeline,
    address: Address,
) -> Iterator[list[Frame]]:
    """Yields the frames that each packet completes. Raises InputError if there are no frames at
    all.
    """
    first_s, end_s = None, 0.0
    with closing(pipeline):
        for frames in _decode_all(packets, pipeline):
            if frames:
                first_s = frames[0].time_s if first_s is None else first_s
                end_s = frames[-1].time_s + 1 / frames[-1].fps
            yield frames
    if first_s is None:
        raise no_frames_error(address, opened.format)
    opened.check_complete(end_s - first_s)


def _decode_all(items: Iterator[Demuxed], pipeline: FramePipeline) -> Iterator[list[Frame]]:
    """Stays one packet behind, because the last packet may be cut short."""
    last = None
    for item in items:
        if item is None:
            continue
        if isinstance(item, SoundPacket):
            pipeline.feed_sound(item)
            continue
        if last is not None:
            yield pipeline.feed(last)
        if isinstance(item, Track):
            last = None
            yield pipeline.change_track(item)
        else:
            last = item
    yield pipeline.finish(last)


def no_frames_error(address: Address, container_format: str) -> InputError:
    if address.kind is Kind.PIPE and container_format.startswith("mov"):
        return InputError(f"{address.name}: this MP4 cannot be read from a pipe; give its path")
    return InputError(
        f"{address.name}: no frame can be decoded; it is truncated, damaged or encrypted, "
        "or has no key frame"
    )
