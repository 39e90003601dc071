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


class ByteReader(Protocol):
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
class OpenRequest:
    reader: ByteReader | None
    """None has FFmpeg open the address itself."""
    probe: Probe
    start: Boundary
    is_segmented: bool


def open_container(address: Address, options: InputOptions, request: OpenRequest) -> InputContainer:
    reader, target, timeout = request.reader, f"file:{address.target}", None
    layout: str | None
    if request.start.pid is not None:
        layout, settings = "mpegts", {}
    elif address.first_image is not None:
        target = f"file:{sequence.ffmpeg_name(address.target)}"
        layout, settings = "image2", {"start_number": str(address.first_image)}
    else:
        head = reader.head(HEAD_BYTES) if reader else b""
        layout, settings = headerless.demuxer(address, options, head)
    if reader is None and address.kind is Kind.NETWORK:
        target = address.target
        network, timeout = sockets.ffmpeg_settings(address, options)
        settings |= network
    try:
        opened = av.open(
            reader or target,
            "r",
            format=layout,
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
    try:
        with av.open(f"file:{path}", metadata_errors="replace") as opened:
            return opened.duration / av.time_base if opened.duration else None
    except av.FFmpegError:
        return None


def check_reader(reader: ByteReader | None) -> None:
    if reader is not None:
        reader.check()
