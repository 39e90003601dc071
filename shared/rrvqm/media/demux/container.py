"""Opening one file, or one part of a stream, with FFmpeg's demuxer, and reading its packets."""

import math
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Enum
from typing import Protocol

import av
from av.container import InputContainer

from rrvqm.errors import InputError
from rrvqm.media import sequence
from rrvqm.media.address import Address, Kind
from rrvqm.media.demux import headerless
from rrvqm.media.demux.track import Packet, Track, choose_video
from rrvqm.media.diagnostics import Diagnostics
from rrvqm.media.failures import input_error
from rrvqm.media.network import sockets
from rrvqm.media.options import InputOptions
from rrvqm.media.parts import Boundary
from rrvqm.media.sound.pipeline import SeparateSound
from rrvqm.media.sound.track import SoundChoice, SoundPacket, choose_sound
from rrvqm.media.timing import rates
from rrvqm.media.ts.packets import HEAD_BYTES
from rrvqm.media.ts.sound import SoundDemuxer

_MAX_READ_ERRORS = 100
"""After this many failed reads in a row, the demuxer is taken to be stuck and the input ends."""
_MAX_SHORTFALL_S = 0.25
"""A file may be this much shorter than its header says before it is reported as truncated, because
a header's duration is not exact to the frame.
"""
_NO_TIMESTAMPS = 0x80  # AVFMT_NOTIMESTAMPS
_TIMESTAMPS_MAY_JUMP = 0x200  # AVFMT_TS_DISCONT

SoundSource = SoundChoice | SoundDemuxer | Callable[[], SeparateSound]
"""Where a container's sound is: among its own streams, in the transport stream that its video was
taken from, or in a stream of its own."""

_BUFFER_BYTES = 1 << 20
_TEXT_FORMATS = ("tty", "bin", "xbin", "adf", "idf")
"""FFmpeg would render these kinds of text file as video."""


class ByteReader(Protocol):
    """A file-like object from which FFmpeg reads an input. See `PartReader`."""

    def head(self, size: int) -> bytes: ...
    def read(self, size: int) -> bytes: ...
    def check(self) -> None: ...


class Probe(Enum):
    """How much FFmpeg may read to learn about the streams before it gives the first packet."""

    FULL = ()
    """FFmpeg's defaults, for files."""
    QUICK = (("analyzeduration", "700000"), ("fpsprobesize", "0"))
    """0.7 s of the input, which is enough to find its streams. The decoder finds their format."""
    NONE = (("probesize", "32"), ("fpsprobesize", "0"))
    """For a live transport stream whose programme map has already named the codec."""


@dataclass(frozen=True, slots=True)
class OpenRequest:
    """How to open one part of an input."""

    reader: ByteReader | None
    """None makes FFmpeg open the address itself."""
    probe: Probe
    start: Boundary
    is_segmented: bool
    """True for HLS."""


class Container:
    """An open FFmpeg container, and the video and audio streams that were chosen from it.

    Raises InputError, naming the cause, if it has no video to decode.
    """

    def __init__(
        self,
        address: Address,
        options: InputOptions,
        diagnostics: Diagnostics,
        request: OpenRequest,
        sound: SoundSource,
    ) -> None:
        self._sound_demuxer = sound if isinstance(sound, SoundDemuxer) else None
        self._address, self._diagnostics, self._reader = address, diagnostics, request.reader
        self._packets = 0
        self._expected_length_s = 0.0
        self._input = open_container(address, options, request)
        try:
            self._stream = choose_video(self._input, options.pid, address.name)
            self.format = self._input.format.name
            self._sound = (
                choose_sound(self._input, sound) if isinstance(sound, SoundChoice) else None
            )
            self.track = self._describe(request, sound if callable(sound) else None)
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
        """An estimate from the headers, or None if they give none."""
        if self._frame_bytes and self._address.kind is Kind.FILE:
            return os.path.getsize(self._address.target) // self._frame_bytes
        if self._stream.frames and self.format != "avi":
            return self._stream.frames
        if self._input.duration and self.track.header_rates:
            return round(self._input.duration / av.time_base * self.track.header_rates[0])
        return None

    def packets(self) -> Iterator[Packet | SoundPacket | None]:
        """Yields the video's packets and the sound's, and None for each of another stream.

        Raises InputError if reading fails. Damage that FFmpeg can read past is only counted.
        """
        if self._frame_bytes and self._address.kind is Kind.FILE:
            yield from headerless.mapped_packets(
                self._address, self.format, self._frame_bytes, self._diagnostics
            )
            return
        index, errors = self._stream.index, 0
        while True:
            try:
                for packet in self._input.demux():
                    errors = 0
                    if packet.size > 0 and packet.stream_index == index:
                        self._packets += 1
                        yield packet
                        yield from self._multiplexed_sound(packet.pos)
                    elif packet.size > 0 and self._sound and packet.stream_index == self._sound[0]:
                        yield SoundPacket.demuxed(self._sound[1], packet)
                    else:
                        yield None
                break
            except IndexError:
                break  # PyAV raises this at the end if a stream appeared after the header.
            except (av.InvalidDataError, av.error.BlockingIOError):
                errors += 1
                if errors == 1:
                    self._diagnostics.corrupt_packets += 1
                if errors > _MAX_READ_ERRORS:
                    self._diagnostics.warn("end", "the rest is too damaged to read")
                    break
            except av.FFmpegError as error:
                if self._address.first_image is not None and isinstance(error, FileNotFoundError):
                    break  # `check_complete` reports which image is missing.
                check_reader(self._reader)
                raise input_error(error, self._address) from None
        yield from self._multiplexed_sound(math.inf)
        check_reader(self._reader)
        # An MP4 that gave every frame in its index is whole, whatever its duration says.
        if not (self.format.startswith("mov") and self._packets >= self._stream.frames):
            self._expected_length_s = self._header_length_s()

    def check_complete(self, length_s: float) -> None:
        """Warns if a file that has been read ended before its header said that it would."""
        if self._address.first_image is not None:
            present = sequence.numbers(self._address.target)
            if present and (missing := sequence.first_missing(present)) is not None:
                left = sum(number > missing for number in present)
                self._diagnostics.warn(
                    "end", f"image {missing} is missing, so {left} more are not read"
                )
        expected_s = self._expected_length_s
        if length_s < expected_s - _MAX_SHORTFALL_S:
            text = f"it ends after {length_s:.2f} s of the {expected_s:.2f} s in its header"
            self._diagnostics.warn("end", f"is truncated: {text}")

    def _multiplexed_sound(self, until_byte: float | None) -> Iterator[SoundPacket]:
        if self._sound_demuxer is not None and until_byte is not None:
            yield from self._sound_demuxer.take((self.track.start.number, until_byte))

    def _header_length_s(self) -> float:
        """The length of the video according to the header, or 0 if that does not say."""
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

    def _describe(
        self, request: OpenRequest, open_sound: Callable[[], SeparateSound] | None
    ) -> Track:
        stream, flags = self._stream, self._input.format.flags
        # FFmpeg reports 25 fps for formats that have no timestamps, whatever they hold.
        has_timestamps = not (
            flags & _NO_TIMESTAMPS
            or self.format in headerless.FORMATS
            or self._address.first_image is not None
        )
        declared = rates.plausible(stream.guessed_rate, stream.average_rate)
        codec, pid = stream.codec_context.codec.canonical_name, request.start.pid
        return Track(
            stream.codec_context,
            tick_s=float(stream.time_base) if stream.time_base else None,
            has_timestamps=has_timestamps,
            header_rates=tuple(declared) if has_timestamps else (),
            decode_order=self.format in ("avi", "asf"),
            has_one_time_base=not (flags & _TIMESTAMPS_MAY_JUMP or request.is_segmented),
            start=request.start,
            name=codec if pid is None else f"{codec} on PID {pid}",
            has_sound=bool(self._sound or (self._sound_demuxer and self._sound_demuxer.pid)),
            open_sound=open_sound,
        )


def open_container(address: Address, options: InputOptions, request: OpenRequest) -> InputContainer:
    """Raises InputError if the input cannot be opened, or is not a video."""
    reader, target, timeout = request.reader, f"file:{address.target}", None
    demuxer_name: str | None
    if request.start.pid is not None:
        demuxer_name, settings = "mpegts", {}
    elif address.first_image is not None:
        target = f"file:{sequence.ffmpeg_name(address.target)}"
        demuxer_name, settings = "image2", {"start_number": str(address.first_image)}
    else:
        head = reader.head(HEAD_BYTES) if reader else b""
        demuxer_name, settings = headerless.demuxer(address, options, head)
    if reader is None and address.kind is Kind.NETWORK:
        target = address.target
        network, timeout = sockets.ffmpeg_settings(address, options)
        settings |= network
    try:
        opened = av.open(
            reader or target,
            "r",
            format=demuxer_name,
            container_options=settings | dict(request.probe.value),
            metadata_errors="replace",
            timeout=timeout,
            buffer_size=_BUFFER_BYTES,
        )
    except av.FFmpegError as error:
        check_reader(reader)
        raise input_error(error, address, opening=True) from None
    if opened.format.name in _TEXT_FORMATS:
        opened.close()
        raise InputError(f"{address.name}: is not a video")
    return opened


def file_duration_s(path: str) -> float | None:
    """The duration that FFmpeg finds when it opens the file itself, or None if it finds none."""
    try:
        with av.open(f"file:{path}", metadata_errors="replace") as opened:
            return opened.duration / av.time_base if opened.duration else None
    except av.FFmpegError:
        return None


def check_reader(reader: ByteReader | None) -> None:
    """Raises the error that ended the reader, which FFmpeg saw only as the end of the file."""
    if reader is not None:
        reader.check()
