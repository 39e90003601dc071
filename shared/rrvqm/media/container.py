"""One file, or one part of a stream, opened with FFmpeg: its video, and that video's packets."""

import io
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Protocol

import av
from av.container import InputContainer
from av.stream import Discard, Disposition
from av.video.codeccontext import VideoCodecContext

from rrvqm.errors import InputError
from rrvqm.media import headerless, rates, sequence, sockets
from rrvqm.media.account import Account
from rrvqm.media.address import Address, Kind
from rrvqm.media.failures import AmbiguousInputError, input_error
from rrvqm.media.options import InputOptions
from rrvqm.media.parts import Boundary
from rrvqm.media.ts.packets import HEAD_BYTES

if TYPE_CHECKING:
    Packet = av.Packet[Any]
else:
    Packet = av.Packet  # It is generic only in the stubs.

_BUFFER_BYTES = 1 << 20
_MAX_READ_ERRORS = 100
_SHORTFALL_S = 0.25
_NO_TIMESTAMPS = 0x80  # AVFMT_NOTIMESTAMPS
_TIMESTAMPS_MAY_JUMP = 0x200  # AVFMT_TS_DISCONT
_TEXT_FORMATS = ("tty", "bin", "xbin", "adf", "idf")


class Source(Protocol):
    """Bytes that FFmpeg reads through us."""

    def head(self, size: int) -> bytes: ...
    def read(self, size: int) -> bytes: ...
    def check(self) -> None: ...


class Probe(Enum):
    """How much FFmpeg may read to learn about the streams, before it gives the first packet."""

    FULL = ()
    QUICK = (("analyzeduration", "700000"), ("fpsprobesize", "0"))
    """Enough to find the streams. The decoder finds the picture's format in the stream."""
    NONE = (("probesize", "32"), ("fpsprobesize", "0"))
    """For a transport stream whose table has named the codec."""


@dataclass(frozen=True, slots=True)
class Opening:
    source: Source | None
    """None has FFmpeg open the address itself."""
    probe: Probe
    start: Boundary
    is_segmented: bool


@dataclass(frozen=True, slots=True)
class Track:
    """All that decoding needs to know of a stream. It outlives the container."""

    codec: VideoCodecContext
    tick_s: float | None
    """The unit of the timestamps and of the durations."""
    has_timestamps: bool
    header_rates: tuple[Fraction, ...]
    decode_order: bool
    """The container stores no presentation times."""
    has_one_clock: bool
    """The container has no splices, so a step in its timestamps is a picture that is held."""
    start: Boundary
    name: str
    """Such as "h264 on PID 256"."""


class Container:
    """Raises InputError, naming the cause, if it has no video to decode."""

    def __init__(
        self, address: Address, options: InputOptions, account: Account, opening: Opening
    ) -> None:
        self._address, self._account, self._source = address, account, opening.source
        self._packets = 0
        self._promised_s = 0.0
        self._input = _open(address, options, opening)
        try:
            self._stream = _choose_video(self._input, options.pid, address.name)
            self.format = self._input.format.name
            self.track = self._describe(opening)
            self._frame_bytes = headerless.frame_bytes(self.format, self.track.codec)
            if self.format in headerless.FORMATS and address.kind is Kind.FILE:
                headerless.check_length(address, self.track.codec, self._frame_bytes)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._input.close()

    @property
    def has_duration(self) -> bool:
        return bool(self._input.duration)

    @property
    def frame_count(self) -> int | None:
        """An estimate from the headers."""
        if self._frame_bytes and self._address.kind is Kind.FILE:
            return os.path.getsize(self._address.target) // self._frame_bytes
        if self._stream.frames and self.format != "avi":
            return self._stream.frames
        if self._input.duration and self.track.header_rates:
            return round(self._input.duration / av.time_base * self.track.header_rates[0])
        return None

    def packets(self) -> Iterator[Packet | None]:
        """The video's packets, and None for each of any other stream's.

        Raises InputError if reading fails. Damage that FFmpeg can read past is only counted.
        """
        if self._frame_bytes and self._address.kind is Kind.FILE:
            yield from headerless.mapped_packets(
                self._address, self.format, self._frame_bytes, self._account
            )
            return
        index, errors = self._stream.index, 0
        while True:
            try:
                for packet in self._input.demux():
                    errors = 0
                    is_video = packet.stream_index == index and packet.size > 0
                    self._packets += is_video
                    yield packet if is_video else None
                break
            except IndexError:
                break  # PyAV raises this at the end if a stream appeared after the header.
            except (av.InvalidDataError, av.error.BlockingIOError):
                errors += 1
                if errors == 1:
                    self._account.corrupt_packets += 1
                if errors > _MAX_READ_ERRORS:
                    self._account.warn("end", "the rest is too damaged to read")
                    break
            except av.FFmpegError as error:
                if self._address.first_image is not None and isinstance(error, FileNotFoundError):
                    break  # `check_complete` names the image.
                _check(self._source)
                raise input_error(error, self._address) from None
        _check(self._source)
        if not (self.format.startswith("mov") and self._packets >= self._stream.frames):
            self._promised_s = self._header_length_s()

    def check_complete(self, length_s: float) -> None:
        """Warns if a file that has been read ended before its header said that it would."""
        if self._address.first_image is not None:
            present = sequence.numbers(self._address.target)
            if present and (missing := sequence.first_missing(present)) is not None:
                left = sum(number > missing for number in present)
                self._account.warn(
                    "end", f"image {missing} is missing, so {left} more are not read"
                )
        promised_s = self._promised_s
        if length_s < promised_s - _SHORTFALL_S:
            text = f"it ends after {length_s:.2f} s of the {promised_s:.2f} s in its header"
            self._account.warn("end", f"is truncated: {text}")

    def _header_length_s(self) -> float:
        stream = self._stream
        tick_s = float(stream.time_base or 0)
        if self.format == "avi" and self._address.kind is Kind.FILE:
            return stream.frames * tick_s
        if self.format.startswith("mov"):
            return (stream.duration or 0) * tick_s
        # Matroska's overall duration may be the sound's, so only the track's own tag will do.
        if end := re.fullmatch(r"(\d+):(\d+):(\d+\.\d+)", stream.metadata.get("DURATION", "")):
            end_s = 3600 * int(end[1]) + 60 * int(end[2]) + float(end[3])
            return end_s - (stream.start_time or 0) * tick_s
        return 0.0

    def _describe(self, opening: Opening) -> Track:
        stream, flags = self._stream, self._input.format.flags
        # FFmpeg reports 25 fps for formats that have no timestamps, whatever they hold.
        has_timestamps = not (
            flags & _NO_TIMESTAMPS
            or self.format in headerless.FORMATS
            or self._address.first_image is not None
        )
        declared = rates.believable(stream.guessed_rate, stream.average_rate)
        codec, pid = stream.codec_context.codec.canonical_name, opening.start.pid
        return Track(
            stream.codec_context,
            tick_s=float(stream.time_base) if stream.time_base else None,
            has_timestamps=has_timestamps,
            header_rates=tuple(declared) if has_timestamps else (),
            decode_order=self.format in ("avi", "asf"),
            has_one_clock=not (flags & _TIMESTAMPS_MAY_JUMP or opening.is_segmented),
            start=opening.start,
            name=codec if pid is None else f"{codec} on PID {pid}",
        )


def describe_videos(transport_stream: bytes) -> dict[int, str]:
    """Each video's PID, codec and size, by PID, as far as these bytes show them."""
    try:
        with av.open(io.BytesIO(transport_stream), "r", format="mpegts") as opened:
            return {stream.id: _label(stream) for stream in opened.streams.video}
    except av.FFmpegError:
        return {}


def file_duration_s(path: str) -> float | None:
    try:
        with av.open(f"file:{path}", metadata_errors="replace") as opened:
            return opened.duration / av.time_base if opened.duration else None
    except av.FFmpegError:
        return None


def _open(address: Address, options: InputOptions, opening: Opening) -> InputContainer:
    source, target, timeout = opening.source, f"file:{address.target}", None
    layout: str | None
    if opening.start.pid is not None:
        layout, settings = "mpegts", {}
    elif address.first_image is not None:
        target = f"file:{sequence.ffmpeg_name(address.target)}"
        layout, settings = "image2", {"start_number": str(address.first_image)}
    else:
        head = source.head(HEAD_BYTES) if source else b""
        layout, settings = headerless.demuxer(address, options, head)
    if source is None and address.kind is Kind.NETWORK:
        target = address.target
        network, timeout = sockets.ffmpeg_settings(address, options)
        settings |= network
    try:
        opened = av.open(
            source or target,
            "r",
            format=layout,
            container_options=settings | dict(opening.probe.value),
            metadata_errors="replace",
            timeout=timeout,
            buffer_size=_BUFFER_BYTES,
        )
    except av.FFmpegError as error:
        _check(source)
        raise input_error(error, address, opening=True) from None
    if opened.format.name in _TEXT_FORMATS:
        opened.close()
        raise InputError(f"{address.name}: is not a video")
    return opened


def _check(source: Source | None) -> None:
    if source is not None:
        source.check()


def _choose_video(container: InputContainer, pid: int | None, name: str) -> av.VideoStream:
    videos = [s for s in container.streams.video if not s.disposition & Disposition.attached_pic]
    if not videos:
        raise InputError(f"{name}: has no video stream")
    if container.format.name in ("mpegts", "rtp") and len(videos) > 1:
        listing = ", ".join(_label(stream) for stream in videos)
        videos = [stream for stream in videos if stream.id == pid]
        if not videos:
            problem = "has several videos" if pid is None else f"has no video on PID {pid}"
            raise AmbiguousInputError(f"{name}: {problem}; choose with --pid from {listing}")
    chosen = max(videos, key=_preference)
    if chosen.codec_context is None:
        raise InputError(f"{name}: there is no decoder for its video")
    for stream in container.streams:
        if stream.index != chosen.index:
            stream.discard = Discard.all
    return chosen


def _preference(stream: av.VideoStream) -> tuple[bool, int]:
    pixels = stream.width * stream.height if stream.codec_context else -1
    return bool(stream.disposition & Disposition.default), pixels


def _label(stream: av.VideoStream) -> str:
    codec = stream.codec_context
    if codec is None:
        return f"{stream.id} (unknown codec)"
    size = f" {codec.width}x{codec.height}" if codec.width else ""
    return f"{stream.id} ({codec.name}{size})"
