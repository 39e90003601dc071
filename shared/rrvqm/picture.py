"""Decoded video and its sound, in the form that the rest of the library takes.

The "studio scale" is that of 8-bit limited-range video: luma runs from 16 (black) to 235 (white),
and chroma from 16 to 240. Pictures of any depth and range are measured on it.

Sound comes as its power, and not its samples. Its levels are in dBFS, as ten times the logarithm of
a mean square, so a full-scale sine has -3.
"""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

# --- Sound ---

STEPS_PER_S = 1000
"""The power of a piece is given for each millisecond."""
MAX_CHANNELS = 6
"""Sound is mono; left and right; or 5.1 as left, right, centre, LFE, left and right surround."""
MAX_LATE_S = 12.0
"""The furthest that an input's sound is expected to lie behind its video, in the order of the
bytes. A fragment of MP4 may hold all its video and then all its sound."""


@dataclass(frozen=True, slots=True)
class SoundPiece:
    """About a tenth of a second of sound."""

    start_s: float
    """In a `FrameSound`, it counts from the frame's `time_s`. Before that, it is a timestamp."""
    power: NDArray[np.float32]
    """Shape (steps, 1 + channels): the mean square of the mix, and then of each channel."""
    loudness_lufs: float
    """ITU-R BS.1770's momentary loudness, of the 0.4 s up to its end. NaN if it is not known."""

    @property
    def length_s(self) -> float:
        return len(self.power) / STEPS_PER_S


@dataclass(frozen=True, slots=True)
class FrameSound:
    """The sound that has been decoded since the frame before, up to the end of this frame.

    It may be older than the frame, since sound is often multiplexed behind its video.
    """

    pieces: tuple[SoundPiece, ...] = ()
    has_track: bool = False
    is_spliced: bool = False
    """The timestamps start afresh at this frame, so a short hole in the sound here is no fault."""
    is_last: bool = False
    """The input ends here, so no more sound will come."""
    undecodable: str = ""
    """The name of the codec, if sound arrives that cannot be decoded. It is not silence."""


# --- Video ---

Plane = NDArray[np.unsignedinteger[Any]]

MAX_HELD_S = 5.0
"""The longest that a picture is repeated in place of missing frames. A longer gap stays a gap, so
an input whose picture really is shown for longer has to repeat that picture itself."""


def flatten(plane: Plane, writeable: bool = False) -> tuple[Plane, int]:
    """A 1-D view of a plane, and its stride: the samples from one row to the next.

    A kernel that takes these needs compiling only once for both padded and unpadded rows, and its
    loops can be vectorised.
    """
    if plane.flags.c_contiguous and not writeable:
        samples = plane.reshape(-1)
        samples.flags.writeable = False
        return samples, plane.shape[1]
    if plane.strides[0] < 0 or plane.strides[1] != plane.itemsize:
        plane = np.ascontiguousarray(plane)
    stride = plane.strides[0] // plane.itemsize
    size = (plane.shape[0] - 1) * stride + plane.shape[1]
    return as_strided(plane, (size,), (plane.itemsize,), writeable=writeable), stride


@dataclass(frozen=True, slots=True)
class Picture:
    """Planar Y'CbCr samples, exactly as decoded.

    Planes are 2-D: uint8 at depth 8, otherwise uint16. Rows may be padded and read-only, but the
    samples of a row are adjacent. Each chroma dimension is the luma's divided by 1, 2 or 4,
    rounded up.
    """

    y: Plane
    cb: Plane
    cr: Plane
    depth: int = 8
    full_range: bool = False

    @property
    def width(self) -> int:
        return int(self.y.shape[1])

    @property
    def height(self) -> int:
        return int(self.y.shape[0])

    @property
    def nbytes(self) -> int:
        return self.y.nbytes + self.cb.nbytes + self.cr.nbytes

    @property
    def chroma_step(self) -> tuple[int, int]:
        """The luma (rows, columns) that one chroma sample covers: (2, 2) for 4:2:0."""
        return round(self.height / self.cb.shape[0]), round(self.width / self.cb.shape[1])

    @property
    def luma_levels(self) -> tuple[float, float]:
        """`(scale, bias)` such that `scale * sample + bias` is luma on the studio scale."""
        if self.full_range:
            return 219 / ((1 << self.depth) - 1), 16.0
        return 1 / (1 << (self.depth - 8)), 0.0

    @property
    def chroma_levels(self) -> tuple[float, float]:
        """`(scale, bias)` such that `scale * sample + bias` is Cb or Cr on the studio scale."""
        if self.full_range:
            scale = 224 / ((1 << self.depth) - 1)
            return scale, 128 - scale * (1 << (self.depth - 1))
        return 1 / (1 << (self.depth - 8)), 0.0

    def has_layout_of(self, other: "Picture") -> bool:
        shapes = (self.y.shape, self.cb.shape) == (other.y.shape, other.cb.shape)
        return shapes and self.depth == other.depth

    def woven(self, earlier: "Picture", parity: int) -> "Picture":
        """This picture with its even (0) or odd (1) rows taken from an earlier one.

        If the two differ in size, depth or chroma layout, this picture is returned unchanged.
        """
        if earlier is self or not self.has_layout_of(earlier):
            return self
        y, cb, cr = self.y.copy(), self.cb.copy(), self.cr.copy()
        for plane, older in (y, earlier.y), (cb, earlier.cb), (cr, earlier.cr):
            plane[parity::2] = older[parity::2]
        return Picture(y, cb, cr, self.depth, self.full_range)


@dataclass(frozen=True, slots=True)
class Frame:
    """A picture with its place in time."""

    picture: Picture
    time_s: float
    """The timestamp: 0 at the first frame, and always rising. Missing frames leave a gap."""
    fps: Fraction
    """The stream's nominal rate at this frame."""
    interlaced: bool = False
    seen_s: float = 0.0
    """When the frame arrived, on the monotonic clock of the process that read it."""
    after_break: bool = False
    """True if the signal was lost before this frame, or the reader itself dropped data. The gap is
    then not filled by repeating the picture before it."""
    scale: Callable[[int, int], Picture] | None = None
    """Returns the picture scaled to a given width and height. None if it cannot be scaled."""
    stream: str = ""
    """The stream that it was decoded from, such as "h264 on PID 256"."""
    top_field_first: bool = True
    """Whether an interlaced frame's even rows are shown before its odd ones."""
    corrupt_packets: int = 0
    """How many the input had counted when this frame was decoded."""
    sound: FrameSound | None = None
    """None if the input's sound is not measured."""
