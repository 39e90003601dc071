"""Reading uncompressed video: headerless YUV, and Y4M, which adds a line before each frame."""

import mmap
import os
import re
from collections.abc import Iterator
from typing import Any

import av
from av.video.codeccontext import VideoCodecContext

from rrvqm.errors import InputError
from rrvqm.media.address import Address, Kind
from rrvqm.media.diagnostics import Diagnostics
from rrvqm.media.options import PACKED_CODECS, InputOptions

FORMATS = ("rawvideo", *PACKED_CODECS)

_Y4M = "yuv4mpegpipe"
_Y4M_MARK = b"FRAME"
_MAX_LINE_BYTES = 256
"""The most that is read of a Y4M frame's line, which is usually just "FRAME"."""
_MAX_HEADER_BYTES = 4 * _MAX_LINE_BYTES
"""The most that is read of a Y4M file's first line, which also states the format."""
_WINDOW_BYTES = 16 << 20
"""How much of a file is mapped at a time. More would cost resident memory, and less more calls."""
_LARGE_PAGE_BYTES = 2 << 20
"""A window is made of whole pages of this size. If Linux caches the file in such pages, it can then
map each in one step rather than 512."""
_SUFFIXES = (".yuv", ".raw", ".rgb", ".uyvy", ".nv12", ".v210", ".yuv10", ".gray")
# Y4M, Matroska, NUT, MP4, AVI, a raw H.26x stream, and a transport stream's first table.
_PIPED_HEADER = re.compile(
    rb"YUV4MPEG2|\x1aE\xdf\xa3|nut/multi|.{4}ftyp|RIFF|\0\0\0\x01[^\0\x01]|G@[\0\x11].{185}G",
    re.DOTALL,
)


def demuxer(
    address: Address, options: InputOptions, head: bytes
) -> tuple[str | None, dict[str, str]]:
    """The FFmpeg demuxer and options for headerless video, or None if FFmpeg can detect the format.

    `head` is the first bytes of a pipe or stream. Raises InputError if `--size` is needed.
    """
    has_raw_suffix = address.target.lower().endswith(_SUFFIXES)
    if options.size is None:
        if has_raw_suffix and not _has_header(address, head):
            raise InputError(
                f"{address.name}: headerless video needs --size, and --pixel-format and --fps "
                "unless it is yuv420p at 25 fps"
            )
        return None, {}
    if _has_header(address, head):
        return None, {}
    settings = {"video_size": "{}x{}".format(*options.size)}
    if options.pixel_format in PACKED_CODECS:
        return options.pixel_format, settings
    return "rawvideo", settings | {"pixel_format": options.pixel_format or "yuv420p"}


def _has_header(address: Address, head: bytes) -> bool:
    """True if the input states its own format, so that `--size` does not apply to it.

    `compare` gives both inputs the same options, and often only one of them is headerless.
    """
    if address.first_image is not None:
        return True
    if address.kind is not Kind.FILE:
        return _PIPED_HEADER.match(head) is not None
    try:
        if address.target.lower().endswith(_SUFFIXES):
            with open(address.target, "rb") as file:
                return file.read(9) == b"YUV4MPEG2"
        with av.open(f"file:{address.target}", metadata_errors="replace") as container:
            return any(stream.codec_context and stream.width for stream in container.streams.video)
    except (av.FFmpegError, OSError):
        return False


def frame_bytes(container_format: str, codec: VideoCodecContext) -> int | None:
    """The bytes in each frame of uncompressed video, or None for any other kind of input."""
    if container_format == "v210":
        return (codec.width + 47) // 48 * 128 * codec.height  # 48 pixels take 128 bytes.
    if container_format not in ("rawvideo", _Y4M) or codec.format is None:
        return None
    layout = av.VideoFormat(codec.format.name, codec.width, codec.height)
    if not layout.is_planar:
        width = codec.width
        if layout.chroma_width(2) == 1 and len(layout.components) > 2:
            width += width % 2  # Packed 4:2:2 holds pixels in pairs.
        return (width * layout.padded_bits_per_pixel + 7) // 8 * codec.height
    chroma = layout.chroma_width(codec.width) * layout.chroma_height(codec.height)
    return sum(
        (chroma if part.is_chroma else codec.width * codec.height) * ((part.bits + 7) // 8)
        for part in layout.components
    )


def check_length(address: Address, codec: VideoCodecContext, frame_length: int | None) -> None:
    """Raises InputError unless the file holds a whole number of frames.

    A file that was read at the wrong size would otherwise get a score, and a meaningless one.
    """
    length = os.path.getsize(address.target)
    if frame_length and length % frame_length:
        layout = codec.pix_fmt if codec.name == "rawvideo" else codec.name
        raise InputError(
            f"{address.name}: its {length} bytes do not divide into frames of "
            f"{codec.width}x{codec.height} {layout} ({frame_length} bytes each, "
            f"{length % frame_length} left over); check --size and --pixel-format"
        )


def mapped_packets(
    address: Address, container_format: str, frame_length: int, diagnostics: Diagnostics
) -> "Iterator[av.Packet[Any]]":
    """Yields a packet for each frame, mapped into memory where FFmpeg's reader would copy it.

    The file is mapped a window at a time, so that resident memory does not grow with its length.
    """
    with open(address.target, "rb", buffering=_MAX_LINE_BYTES) as file:
        length = os.fstat(file.fileno()).st_size
        is_y4m = container_format == _Y4M
        position = len(file.readline(_MAX_HEADER_BYTES)) if is_y4m else 0
        window, window_start, number = memoryview(b""), 0, 0
        while position < length:
            if is_y4m:
                file.seek(position)
                line = file.readline(_MAX_LINE_BYTES)
                if not _Y4M_MARK.startswith(line[: len(_Y4M_MARK)]):
                    diagnostics.warn("end", f"is damaged after frame {number}")
                    return
                position += len(line)
            end = position + frame_length
            if end > length:
                diagnostics.warn("end", f"is truncated: it ends inside frame {number}")
                return
            if end > window_start + len(window):
                window_start = position - position % _LARGE_PAGE_BYTES
                window = _map(file.fileno(), window_start, end, length)
            packet: av.Packet[Any] = av.Packet(window[position - window_start : end - window_start])
            packet.pts, packet.is_keyframe = number, True
            yield packet
            position, number = end, number + 1


def _map(descriptor: int, start: int, end: int, length: int) -> memoryview:
    # FFmpeg's vector code may read a little past a packet's end.
    size = max(end - start + mmap.PAGESIZE, _WINDOW_BYTES)
    size = min(size + -size % _LARGE_PAGE_BYTES, length - start)
    return memoryview(mmap.mmap(descriptor, size, access=mmap.ACCESS_READ, offset=start))
