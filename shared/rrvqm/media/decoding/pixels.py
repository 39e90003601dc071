"""Converting frames, in any pixel format, to planar Y'CbCr pictures, and resizing pictures."""

import re
import threading
from dataclasses import dataclass
from functools import cache, lru_cache

import av
import numpy as np
from av.video.plane import VideoPlane
from av.video.reformatter import ColorRange, Colorspace, Interpolation, VideoReformatter

from rrvqm.picture import Picture, Plane

_PLANAR = re.compile(r"(yuv[aj]?4[0-4][0-4]p|gray)(\d+le)?")
_SUBSAMPLING = {(1, 1): "444", (1, 2): "422", (2, 2): "420", (2, 1): "440", (1, 4): "411"}
"""By the vertical and the horizontal step between chroma samples."""
_BT709 = 1
"""The code for BT.709 primaries and transfer in ITU-T H.273, which also numbers those below."""
_HDR_TRANSFERS = {16: "PQ", 18: "HLG"}
_EXACT = Interpolation.POINT | Interpolation.ACCURATE_RND
BICUBIC = Interpolation.BICUBIC | Interpolation.ACCURATE_RND
"""How every picture is scaled to the source's size."""


class _Scalers(threading.local):
    """A thread's own scalers. They are kept because setting one up costs more than running it."""

    def __init__(self) -> None:
        self.unpack = VideoReformatter()
        self.resize = VideoReformatter()


_scalers = _Scalers()


@dataclass(frozen=True, slots=True)
class Orientation:
    """How a player turns the coded picture: first transposed, then mirrored."""

    transposed: bool = False
    row_step: int = 1
    column_step: int = 1

    @classmethod
    def of(cls, frame: av.VideoFrame) -> "Orientation":
        """The orientation that the frame's display matrix asks for."""
        matrix = frame.side_data.get("DISPLAYMATRIX")
        if matrix is None:
            return UPRIGHT
        a, b, _, c, d = (int(term) for term in np.frombuffer(bytes(matrix), np.int32)[:5])
        transposed = abs(b) > abs(a)
        rows, columns = (b, c) if transposed else (d, a)
        return cls(transposed, -1 if rows < 0 else 1, -1 if columns < 0 else 1)

    def turn(self, plane: Plane) -> Plane:
        plane = plane.T if self.transposed else plane
        turned = np.ascontiguousarray(plane[:: self.row_step, :: self.column_step])
        turned.flags.writeable = False
        return turned


UPRIGHT = Orientation()


class Pixels:
    """One decoded frame, as a picture at its own size or at any other."""

    __slots__ = ("_depth", "_frame", "_full_range", "_orientation", "picture")

    def __init__(self, frame: av.VideoFrame, orientation: Orientation = UPRIGHT) -> None:
        layout = _layout(frame.format.name)
        tagged_full = frame.color_range == ColorRange.JPEG or layout.planar.startswith("yuvj")
        self._full_range = tagged_full and not layout.rgb
        self._frame = _to_planar(frame, layout)
        self._depth, self._orientation = layout.depth, orientation
        self.picture = self._view(self._frame)

    def scale(self, width: int, height: int) -> Picture:
        """The picture scaled bicubically. The two fields of an interlaced frame are scaled
        separately.
        """
        if (width, height) == (self.picture.width, self.picture.height):
            return self.picture
        if self._orientation.transposed:
            width, height = height, width
        return self._view(
            _scalers.resize.reformat(self._frame, width, height, interpolation=BICUBIC, threads=1)
        )

    def _view(self, frame: av.VideoFrame) -> Picture:
        depth = self._depth
        planes = [_samples(plane, depth) for plane in frame.planes[:3]]
        if self._orientation != UPRIGHT:
            planes = [self._orientation.turn(plane) for plane in planes]
        if len(planes) == 1:
            planes += [_neutral_chroma(*planes[0].shape, depth)] * 2
        return Picture(planes[0], planes[1], planes[2], depth, self._full_range)


def format_warnings(frame: av.VideoFrame) -> list[str]:
    """Warnings for the user about how frames in this format are scored."""
    found = []
    if transfer := _HDR_TRANSFERS.get(frame.color_trc):
        found.append(f"the video is HDR ({transfer}), which the model was not made for")
    if _layout(frame.format.name).rgb:
        matrix = "BT.709" if _rgb_matrix(frame) == Colorspace.ITU709 else "BT.601"
        found.append(f"the video is RGB, and is converted to Y'CbCr by the {matrix} matrix")
    return found


@dataclass(frozen=True, slots=True)
class _Layout:
    """How the frames of one pixel format are unpacked."""

    planar: str
    """The planar format that holds the same samples."""
    depth: int
    rgb: bool = False


@cache
def _layout(name: str) -> _Layout:
    source = av.VideoFormat(name, 16, 16)
    bits = source.components[0].bits
    if _PLANAR.fullmatch(name) and bits <= 16:
        return _Layout(name, bits)
    depth = next((depth for depth in (8, 10, 12) if bits <= depth), 16)
    suffix = "" if depth == 8 else f"{depth}le"
    if source.is_rgb or source.has_palette or name.startswith("xyz"):
        return _Layout(f"yuv444p{suffix}", depth, rgb=True)
    if len(source.components) < 3:
        return _Layout(f"gray{suffix}", depth)
    steps = (16 // source.chroma_height(16), 16 // source.chroma_width(16))
    return _Layout(f"yuv{_SUBSAMPLING.get(steps, '444')}p{suffix}", depth)


def _to_planar(frame: av.VideoFrame, layout: _Layout) -> av.VideoFrame:
    if layout.planar == frame.format.name:
        return frame
    if not layout.rgb:
        # Since no range or matrix is given, the samples are rearranged and none is changed.
        return _scalers.unpack.reformat(
            frame, format=layout.planar, interpolation=_EXACT, threads=1
        )
    return _scalers.unpack.reformat(
        frame,
        format=layout.planar,
        dst_colorspace=_rgb_matrix(frame),
        src_color_range=ColorRange.JPEG,
        dst_color_range=ColorRange.MPEG,
        interpolation=_EXACT | Interpolation.FULL_CHR_H_INP,
        threads=1,
    )


def _rgb_matrix(frame: av.VideoFrame) -> Colorspace:
    """The matrix for converting RGB: BT.601 unless tagged as BT.709, as when FFmpeg encodes RGB."""
    tagged = frame.color_primaries == frame.color_trc == _BT709
    return Colorspace.ITU709 if tagged else Colorspace.ITU601


def _samples(plane: VideoPlane, depth: int) -> Plane:
    """A view of the plane. It is read-only because the decoder still predicts from it."""
    kind = np.dtype(np.uint8 if depth == 8 else np.uint16)
    shape, stride = (plane.height, plane.width), plane.line_size
    return np.ndarray(shape, kind, memoryview(plane).toreadonly(), 0, (stride, kind.itemsize))


@lru_cache(maxsize=4)
def _neutral_chroma(height: int, width: int, depth: int) -> Plane:
    shape = ((height + 1) // 2, (width + 1) // 2)
    plane: Plane = np.full(shape, 1 << (depth - 1), np.uint8 if depth == 8 else np.uint16)
    plane.flags.writeable = False
    return plane


class Resizer:
    """Bicubic, as for decoded files. It belongs to one thread."""

    def __init__(self, interlaced: bool) -> None:
        self._fields = 2 if interlaced else 1
        # Setting a scaler up costs more than running it, so each plane keeps its own.
        self._scalers = [VideoReformatter() for _ in range(3)]

    def resize(self, picture: Picture, width: int, height: int) -> Picture:
        """Keeps the depth and the chroma subsampling. Interlaced fields are scaled apart."""
        down, across = picture.chroma_step
        chroma_shape = -(-height // down), -(-width // across)
        planes = []
        for scaler, plane, shape in zip(
            self._scalers,
            (picture.y, picture.cb, picture.cr),
            ((height, width), chroma_shape, chroma_shape),
            strict=True,
        ):
            resized = np.empty(shape, plane.dtype)
            fields = min(self._fields, len(plane), len(resized))
            for field in range(fields):
                _scale_into(resized[field::fields], plane[field::fields], scaler)
            # Bicubic overshoots at edges, and deep samples were scaled as 16-bit ones.
            planes.append(np.minimum(resized, (1 << picture.depth) - 1, out=resized))
        return Picture(planes[0], planes[1], planes[2], picture.depth, picture.full_range)


def _scale_into(target: Plane, samples: Plane, scaler: VideoReformatter) -> None:
    layout = "gray" if samples.itemsize == 1 else "gray16le"
    frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(samples), layout)
    height, width = target.shape
    scaled = scaler.reformat(frame, width, height, interpolation=BICUBIC, threads=1)
    target[:] = scaled.to_ndarray()
