"""Probes: a few sharp points of a source frame, by which a receiver's shift is found.

Thumbnails cannot tell one pixel from the next, and enough of the receiver's pixels to search in
would not fit its uplink. So the source's points travel down, and the destination looks for them.
"""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from rrvqm.extraction.signature import sampled_region
from rrvqm.geometry import VideoFormat
from rrvqm.jit import kernel
from rrvqm.picture import Picture, Plane, flatten
from rrvqm.wire.payloads import POINTS, Bytes, Points

PATCH = 4
"""A point is the mean of a square this wide; of every other row of it, if interlaced."""
_DOWN, _ACROSS = 8, 16
"""The sharpest point of each cell of this grid is taken, and then those that changed most."""
_TRIES = 16
_LATTICE = 256
_PERIOD_S = 0.36

Indexes = NDArray[np.int64]


def probe_period(fps: Fraction) -> int:
    """Frames between probes. It is odd, so that a receiver at half the rate shows some of them."""
    return math.ceil(_PERIOD_S * fps) | 1


def pixels_of(places: Bytes, video: VideoFormat) -> tuple[Indexes, Indexes]:
    """The top row and left column of each patch."""
    region = sampled_region(video.width, video.height)
    rows, columns = places.astype(np.int64)
    return (
        region.top + rows * (region.height - PATCH) // (_LATTICE - 1),
        region.left + columns * (region.width - PATCH) // (_LATTICE - 1),
    )


def pick_points(picture: Picture, previous: Picture, video: VideoFormat, seed: int) -> Points:
    """Points on edges pin down the shift; points that move tell it from a delay."""
    cells = np.indices((_DOWN, _ACROSS)).reshape(2, -1, 1)
    pitch = np.array([_LATTICE // _DOWN, _LATTICE // _ACROSS]).reshape(2, 1, 1)
    jitter = np.random.default_rng(seed).integers(pitch, size=(2, _DOWN * _ACROSS, _TRIES))
    places = (cells * pitch + jitter).astype(np.uint8).reshape(2, -1)
    rows, columns = pixels_of(places, video)

    def luma(of: Picture, down: int = 0, across: int = 0) -> NDArray[np.float64]:
        return sample_luma(of, rows + down, columns + across, video)

    here = luma(picture)
    across, down = np.abs(luma(picture, 0, 1) - here), np.abs(luma(picture, 2, 0) - here)
    # Cells take turns, or a scene of mostly level edges would say little about columns.
    upright = np.repeat(cells.sum(axis=0).ravel() % 2 == 0, _TRIES)
    sharpness = np.where(upright, across, down).reshape(-1, _TRIES)
    sharpest = np.arange(0, here.size, _TRIES) + sharpness.argmax(axis=1)
    change = np.abs(luma(previous) - here)
    change[sharpest] = -1
    moving = np.argpartition(-change, POINTS - sharpest.size)[: POINTS - sharpest.size]
    chosen = np.concatenate([sharpest, moving])
    return Points(places[:, chosen], _to_bytes(here[chosen]), sample_chroma(picture, 0, 0))


def sample_luma(
    picture: Picture, rows: Indexes, columns: Indexes, video: VideoFormat
) -> NDArray[np.float64]:
    """The patches at those corners, on the studio scale."""
    scale, bias = picture.luma_levels
    step = 2 if video.interlaced else 1
    return scale * _patch_means(*flatten(picture.y), rows, columns, step) + bias


def sample_chroma(picture: Picture, shift_x: int, shift_y: int) -> Bytes:
    """Cb and Cr in squares of 16 luma pixels, spread evenly: (2, CHROMA_POINTS)."""
    region = sampled_region(picture.width, picture.height)
    down, across = picture.chroma_step
    side = np.arange(min(16, region.height // 4, region.width // 6))
    rows = region.top + shift_y + np.arange(4)[:, None] * region.height // 4 + side
    columns = region.left + shift_x + np.arange(6)[:, None] * region.width // 6 + side
    rows = rows.clip(0, picture.height - 1)[:, None, :, None] // down
    columns = columns.clip(0, picture.width - 1)[None, :, None, :] // across
    means = np.stack([plane[rows, columns].mean(axis=(2, 3)) for plane in (picture.cb, picture.cr)])
    scale, bias = picture.chroma_levels
    return _to_bytes(scale * means.reshape(2, -1) + bias)


def _to_bytes(values: NDArray[np.float64]) -> Bytes:
    return np.rint(values).clip(0, 255).astype(np.uint8)


@kernel
def _patch_means(
    samples: Plane, stride: int, rows: Indexes, columns: Indexes, step: int
) -> NDArray[np.float64]:
    means = np.empty(len(rows))
    for point in range(len(rows)):
        total = 0
        for row in range(0, PATCH, step):
            line = samples[(rows[point] + row) * stride + columns[point] :]
            for column in range(PATCH):
                total += line[column]
        means[point] = total * step / (PATCH * PATCH)
    return means
