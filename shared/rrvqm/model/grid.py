"""Which pixels and frames the model scores: at what size, in which blocks, and in which slices."""

import math
from fractions import Fraction

from msgspec.structs import replace

from rrvqm import arguments
from rrvqm.errors import InputError
from rrvqm.geometry import MAX_SIDE, Region, VideoFormat

BLOCK = 8
"""The side of a block, in luma pixels."""
MARGIN = 6
"""How far the edge filter reaches beyond a pixel."""
MIN_SIDE = BLOCK + 2 * MARGIN
"""The smallest frame holds one block, and the filter's margin around it."""

_OVERSCAN = {
    (720, 480): (18, 22),
    (720, 486): (18, 22),
    (720, 576): (14, 22),
    (1280, 720): (6, 16),
    (1920, 1080): (6, 16),
}
"""For each broadcast frame size, the rows and columns at each edge that NTIA's software ignores."""
_OUTER_BOUND = {
    (720, 480): Region(20, 24, 468, 696),
    (720, 486): Region(20, 24, 468, 696),
    (720, 576): Region(16, 24, 560, 696),
}
"""In standard definition, NTIA's software scores nothing outside these regions."""

_HD_ROWS = 1080
"""The model was made for pictures up to HD. In larger ones it counts damage too fine to be seen,
and NTIA's own software refuses 1260 rows or more."""
_CODED_HD_ROWS = 1088
"""HD in whole macroblocks, as some decoders give it. Scaling that would only blur it."""


def slice_frames(fps: Fraction) -> int:
    """How many frames make a slice: a fifth of a second, rounded up."""
    return math.ceil(fps / 5)


def default_valid_region(width: int, height: int) -> Region:
    """The whole frame, without the overscan if it has one of the broadcast sizes."""
    rows, columns = _OVERSCAN.get((width, height), (0, 0))
    return Region(rows, columns, height - rows, width - columns)


def scored_region(width: int, height: int) -> Region:
    """The region that is divided into blocks. Raises `InputError` if not even one block fits."""
    if min(width, height) < MIN_SIDE:
        raise InputError(
            f"a frame of {width}x{height} is too small to score: "
            f"the minimum is {MIN_SIDE}x{MIN_SIDE}"
        )
    region = _shrunk(default_valid_region(width, height))
    region &= _OUTER_BOUND.get((width, height), region)
    top, bottom = _trimmed(region.top, region.bottom, height)
    left, right = _trimmed(region.left, region.right, width)
    return Region(top, left, bottom, right)


def valid_blocks(scored: Region, valid: Region | None) -> Region | None:
    """The blocks of `scored` that lie inside `valid`, together with their filter's margin.

    The result is in rows and columns of blocks, or None if there are no such blocks.
    """
    inside = scored if valid is None else scored & _shrunk(valid)
    blocks = Region(
        -((scored.top - inside.top) // BLOCK),
        -((scored.left - inside.left) // BLOCK),
        (inside.bottom - scored.top) // BLOCK,
        (inside.right - scored.left) // BLOCK,
    )
    return blocks if blocks.height > 0 and blocks.width > 0 else None


def blocks_touching(scored: Region, rectangle: Region) -> tuple[slice, slice]:
    """The rows and columns of `scored`'s blocks whose filter reads a pixel of `rectangle`."""

    def reached(start: int, stop: int) -> slice:
        return slice(max((start - MARGIN) // BLOCK, 0), max(-(-(stop + MARGIN) // BLOCK), 0))

    return (
        reached(rectangle.top - scored.top, rectangle.bottom - scored.top),
        reached(rectangle.left - scored.left, rectangle.right - scored.left),
    )


def _shrunk(region: Region) -> Region:
    return Region(
        region.top + MARGIN, region.left + MARGIN, region.bottom - MARGIN, region.right - MARGIN
    )


def _trimmed(start: int, stop: int, side: int) -> tuple[int, int]:
    """Shorten a range to whole blocks, a line at a time from the end nearer the frame's edge."""
    while (stop - start) % BLOCK:
        if start + 1 < side - stop:
            start += 1
        else:
            stop -= 1
    return start, stop


def checked_max_height(name: str, value: object) -> int | None:
    """None stands for the default. Raises `SettingError`, whose message starts with `name`."""
    return None if value is None else arguments.whole_number(name, value, MIN_SIDE, MAX_SIDE)


def scored_format(video: VideoFormat, max_height: int | None) -> VideoFormat:
    """The format with at most `max_height` rows, and as nearly the same shape as even sides allow.

    By default a picture that is larger than HD is brought down to HD. Interlaced video gets a
    multiple of four rows, so that each field has whole rows of chroma.
    """
    if max_height is None:
        max_height = _default_height(video)
    if video.height <= max_height:
        return video
    height = max_height - max_height % (4 if video.interlaced else 2)
    width = 2 * max(round(video.width * height / video.height / 2), 1)
    return replace(video, width=width, height=height)


def _default_height(video: VideoFormat) -> int:
    """The shorter side decides, so that a picture is scored alike when it is turned upright."""
    shorter = min(video.width, video.height)
    return video.height if shorter <= _CODED_HD_ROWS else round(video.height * _HD_ROWS / shorter)
