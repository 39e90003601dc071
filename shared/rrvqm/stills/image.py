"""A still's pixels: a picture scaled down, coded as a JPEG, and decoded again.

Pillow is imported on first use, since a process whose stills are off never needs it.
"""

import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from rrvqm.errors import WireError
from rrvqm.extraction.signature import cell_means
from rrvqm.picture import Picture, Plane, flatten
from rrvqm.wire.packing import Bytes
from rrvqm.wire.stills import MAX_STILL_SIDE, check_still

if TYPE_CHECKING:
    from PIL.Image import Image as PillowImage

_STILL_PIXELS = 160 * 90
"""This many show a logo or a line of subtitles, and code in about 2 kB."""
_LARGE_PIXELS = 480 * 270
"""This many show the blocks of a starved encoder, and code in 10 to 30 kB."""
_FINE_STEP = 4
"""A large still is kept at this quantiser step, which loses nothing that shows."""
_LARGE_STEPS = 6, 9, 13, 18, 24, 32, 48, 80, 160, 255
_STEPS = 8, 13, 18, 24, 32, 48, 80, 160
"""The quantiser steps that are tried in turn, until the still is small enough."""
_STEP_GROWTH = 1 + np.add.outer(np.arange(8), np.arange(8)).ravel() / 2
"""How the step grows with frequency. JPEG's usual tables are coarser in colour, and would smear a
coloured ticker far beyond its edge."""
_MAX_STEP = 255
"""A baseline JPEG has one byte for each step."""
_LUMA_TO_JPEG, _CHROMA_TO_JPEG = 255 / 219, 255 / 224
"""JPEG uses the whole range from 0 to 255, so its levels are finer than the studio scale's."""
_STUDIO_BLACK, NEUTRAL_CHROMA = 16, 128


@dataclass(frozen=True, slots=True)
class StillImage:
    """A still before it is coded, in JPEG's levels. Chroma has half the rows and columns."""

    y: Bytes
    cb: Bytes
    cr: Bytes


def still_size(width: int, height: int, pixels: int = _STILL_PIXELS) -> tuple[int, int]:
    """The width and height of the stills of such a frame. Both are even."""
    scale = min(math.sqrt(pixels / (width * height)), MAX_STILL_SIDE / max(width, height), 1)
    return 2 * max(round(width * scale / 2), 1), 2 * max(round(height * scale / 2), 1)


def scale_down(picture: Picture, shift_x: int = 0, shift_y: int = 0) -> StillImage:
    """The picture at the size of a still, with its shift undone."""
    return _cell_means(picture, *still_size(picture.width, picture.height), shift_x, shift_y)


def large_still(
    picture: Picture, shift_x: int = 0, shift_y: int = 0, pixels: int = _LARGE_PIXELS
) -> bytes:
    """A fine JPEG of the picture, with its shift undone. By default 16:9 is 480 pixels wide."""
    from PIL import Image

    size = still_size(picture.width, picture.height, pixels)
    # Cells of unequal sizes would make edges jagged, so they take only a whole factor off.
    factor = max(picture.width // size[0], 1)
    width, height = (max(side // factor // 2, 1) * 2 for side in (picture.width, picture.height))
    means = _cell_means(picture, width, height, shift_x, shift_y)
    planes = (Image.fromarray(plane) for plane in (means.y, means.cb, means.cr))
    scaled = [plane.resize(size, Image.Resampling.BILINEAR) for plane in planes]
    return _encode(Image.merge("YCbCr", scaled), [_FINE_STEP], 0)


def shrink_still(data: bytes, max_bytes: int) -> bytes:
    """A large still within `max_bytes`, or as small as it can be made."""
    from PIL import Image

    if len(data) <= max_bytes:
        return data
    with Image.open(io.BytesIO(data), formats=["JPEG"]) as image:
        image.draft("YCbCr", None)
        return _encode(image.copy(), _LARGE_STEPS, max_bytes)


def _cell_means(
    picture: Picture, width: int, height: int, shift_x: int, shift_y: int
) -> StillImage:
    def means(plane: Plane, step: int, scale: float, bias: float) -> Bytes:
        rows = _edges(plane.shape[0], height // step, shift_y / picture.height)
        columns = _edges(plane.shape[1], width // step, shift_x / picture.width)
        cells = np.empty((height // step, width // step), np.float32)
        # Half a level is added so that the conversion to whole numbers rounds.
        cell_means(*flatten(plane), rows, columns, scale, bias + 0.5, cells)
        return cells.clip(0, 255, out=cells).astype(np.uint8)

    scale, bias = picture.luma_levels
    luma = scale * _LUMA_TO_JPEG, (bias - _STUDIO_BLACK) * _LUMA_TO_JPEG
    scale, bias = picture.chroma_levels
    chroma = scale * _CHROMA_TO_JPEG, (bias - NEUTRAL_CHROMA) * _CHROMA_TO_JPEG + NEUTRAL_CHROMA
    return StillImage(
        means(picture.y, 1, *luma), means(picture.cb, 2, *chroma), means(picture.cr, 2, *chroma)
    )


def encode_still(still: StillImage, max_bytes: int) -> bytes:
    """The best JPEG within `max_bytes`, or the smallest if there is none."""
    from PIL import Image

    chroma = (plane.repeat(2, axis=0).repeat(2, axis=1) for plane in (still.cb, still.cr))
    image = Image.merge("YCbCr", [Image.fromarray(plane) for plane in (still.y, *chroma)])
    return _encode(image, _STEPS, max_bytes)


def _encode(image: "PillowImage", steps: Sequence[int], max_bytes: int) -> bytes:
    for step in steps:
        table = np.minimum(step * _STEP_GROWTH, _MAX_STEP).astype(int).tolist()
        coded = io.BytesIO()
        # Given a file name, Pillow loads only the plugin for that format.
        coded.name = "still.jpg"
        image.save(coded, qtables=[table], optimize=True)
        if coded.tell() <= max_bytes:
            break
    return coded.getvalue()


def decode_still(data: bytes, size: tuple[int, int]) -> Bytes:
    """Y, Cb and Cr, with the shape (3, height, width).

    Raises `WireError` unless `data` is a valid still of that width and height.
    """
    from PIL import Image

    if (found := check_still(data)) != size:
        raise WireError(f"a still is {found[0]}x{found[1]}, not {size[0]}x{size[1]}")
    try:
        # The decoder is named, so Pillow neither guesses a format nor reads the header again.
        image = Image.frombytes("YCbCr", size, data, "jpeg", "YCbCr", "")
    except (OSError, ValueError) as error:
        raise WireError(f"a still cannot be decoded: {error}") from None
    return np.asarray(image).transpose(2, 0, 1)


def _edges(samples: int, cells: int, shift: float) -> NDArray[np.int64]:
    """The boundaries of equal cells along a side, moved by the share `shift` of its length."""
    edges = np.arange(cells + 1, dtype=np.int64) * samples // cells + round(shift * samples)
    edges = np.maximum(edges, 0)
    edges[:-1] = np.minimum(edges[:-1], samples - 1)
    edges[-1] = min(edges[-1], samples)
    return edges
