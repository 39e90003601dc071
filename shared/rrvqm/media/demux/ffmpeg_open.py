"""Opening an input with FFmpeg: which demuxer and options to use, and how long to probe."""

from dataclasses import dataclass
from enum import Enum
from typing import Protocol

import av
from av.container import InputContainer

from rrvqm.errors import InputError
from rrvqm.media import sequence
from rrvqm.media.address import Address, Kind
from rrvqm.media.demux import headerless
from rrvqm.media.failures import input_error
from rrvqm.media.network import sockets
from rrvqm.media.options import InputOptions
from rrvqm.media.parts import Boundary
from rrvqm.media.ts.packets import HEAD_BYTES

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
