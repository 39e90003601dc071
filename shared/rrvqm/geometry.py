"""Frame sizes, regions, and the corrections that align one video with another."""

import math
from fractions import Fraction
from typing import Annotated

from msgspec import Meta, Struct

MAX_SIDE = 8192
"""The largest width or height, in pixels. It admits 8K, and bounds what a peer can claim."""
MAX_FPS = 240
"""The highest frame rate. It bounds the number of frames in a slice."""
ROUNDING_PIXELS = 1e-3
"""An edge this near a whole pixel is on it. Scaling a geometry to another size rounds its edges."""

Coordinate = Annotated[int, Meta(ge=0, le=MAX_SIDE)]
_MIN_EDGE, _MAX_EDGE = -2 * MAX_SIDE, 3 * MAX_SIDE
Edge = Annotated[float, Meta(ge=_MIN_EDGE, le=_MAX_EDGE)]
"""A position in pixels, which may lie outside the frame."""
Side = Annotated[int, Meta(ge=1, le=MAX_SIDE)]
RateTerm = Annotated[int, Meta(ge=1, le=1_000_000)]
"""The numerator or the denominator of a frame rate."""


class Region(Struct, frozen=True):
    """A rectangle in the source's pixels. `bottom` and `right` are exclusive."""

    top: Coordinate
    left: Coordinate
    bottom: Coordinate
    right: Coordinate

    @classmethod
    def within(cls, top: float, left: float, bottom: float, right: float) -> "Region":
        """The whole pixels inside those edges."""
        starts = (math.ceil(edge - ROUNDING_PIXELS) for edge in (top, left))
        return cls(*starts, *(math.floor(edge + ROUNDING_PIXELS) for edge in (bottom, right)))

    @property
    def height(self) -> int:
        return self.bottom - self.top

    @property
    def width(self) -> int:
        return self.right - self.left

    @property
    def area(self) -> int:
        """0 for an empty intersection."""
        return max(self.height, 0) * max(self.width, 0)

    def __or__(self, other: "Region") -> "Region":
        """The smallest rectangle around both."""
        return Region(
            min(self.top, other.top),
            min(self.left, other.left),
            max(self.bottom, other.bottom),
            max(self.right, other.right),
        )

    def __and__(self, other: "Region") -> "Region":
        """The intersection. If there is none, its height or width is 0 or less."""
        return Region(
            max(self.top, other.top),
            max(self.left, other.left),
            min(self.bottom, other.bottom),
            min(self.right, other.right),
        )


class Geometry(Struct, frozen=True):
    """Where the source's whole frame lies, in the receiver's pixels.

    The edges may be fractions, and lie outside the receiver's frame where the picture is cropped.
    """

    top: Edge
    left: Edge
    bottom: Edge
    right: Edge

    def __post_init__(self) -> None:
        if min(self.height, self.width) < 1:
            raise ValueError("a geometry must be at least a pixel high and wide")

    @classmethod
    def bounded(cls, top: float, left: float, bottom: float, right: float) -> "Geometry":
        """For edges that were worked out from a peer's, which can leave the range of a geometry.

        Those are moved into it, so that the result can always be made, sent and stored.
        """
        least = 1 + ROUNDING_PIXELS
        top, left = (float(min(max(edge, _MIN_EDGE), _MAX_EDGE - 2)) for edge in (top, left))
        bottom, right = max(bottom, top + least), max(right, left + least)
        return cls(top, left, float(min(bottom, _MAX_EDGE)), float(min(right, _MAX_EDGE)))

    @property
    def height(self) -> float:
        return self.bottom - self.top

    @property
    def width(self) -> float:
        return self.right - self.left

    @property
    def edges(self) -> tuple[float, float, float, float]:
        return self.top, self.left, self.bottom, self.right


class Registration(Struct, frozen=True, array_like=True):
    """A geometry, with the size of the receiver's frame that it was measured in.

    It holds for frames of any size, since a receiver may switch between renditions.
    """

    geometry: Geometry
    width: Side
    height: Side

    @classmethod
    def whole(cls, width: int, height: int) -> "Registration":
        """The source's frame fills the receiver's exactly."""
        return cls(Geometry(0.0, 0.0, float(height), float(width)), width, height)

    @property
    def is_whole(self) -> bool:
        return self.geometry.edges == (0, 0, self.height, self.width)

    def edges_in(self, width: int, height: int) -> tuple[float, float, float, float]:
        """Top, left, bottom and right, in the pixels of a frame of that size."""
        top, left, bottom, right = self.geometry.edges
        down, across = height / self.height, width / self.width
        return top * down, left * across, bottom * down, right * across


class VideoFormat(Struct, frozen=True):
    """A video's size, frame rate and scan."""

    width: Side
    height: Side
    rate: tuple[RateTerm, RateTerm]
    """Frames per second: numerator and denominator."""
    interlaced: bool = False

    def __post_init__(self) -> None:
        if not 1 <= self.rate[0] / self.rate[1] <= MAX_FPS:
            raise ValueError(f"the frame rate must be from 1 to {MAX_FPS} fps")

    @property
    def fps(self) -> Fraction:
        return Fraction(*self.rate)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of its luma plane."""
        return self.height, self.width

    def __str__(self) -> str:
        scan = "i" if self.interlaced else "p"
        return f"{self.width}x{self.height}{scan} at {float(self.fps):.5g} fps"


class Correction(Struct, frozen=True):
    """What to undo in a processed picture before its features are taken.

    The source's pixel at (row, column) is found at (row + shift_y, column + shift_x) in the
    processed picture. Its luma there is `gain * source + offset`.
    """

    shift_x: int = 0
    shift_y: int = 0
    gain: float = 1.0
    offset: float = 0.0
