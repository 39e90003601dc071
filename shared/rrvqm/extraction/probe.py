"""Probes: a few sharp or moving points of a source frame, from which a shift is found.

A signature's thumbnail is too coarse to show a shift of one pixel, and a receiver's uplink is too
thin to send the server enough pixels to search in. So the server sends the source's points down to
the destination, which looks for them in its own frames (see `shift_search`).
"""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from rrvqm.extraction.signature import sampled_region
from rrvqm.geometry import VideoFormat
from rrvqm.jit import kernel
from rrvqm.picture import Picture, Plane, flatten
from rrvqm.wire.packing import POINTS, Bytes, Points

PATCH = 4
"""A point's value is the mean luma of a square this many pixels wide. In interlaced video only
every other row counts, so that the point lies in one field."""
_GRID_ROWS, _GRID_COLUMNS = 8, 16
"""One point is taken from each cell of this grid, so that the points cover the whole picture."""
_CANDIDATES_PER_CELL = 16
"""How many random places are tried in each cell. More find sharper edges, and cost more time."""
_LATTICE = 256
"""A point's row and column are each sent as one byte, which spans the sampled region."""
_PERIOD_S = 0.36
"""The least time between probes. More of them would find a shift sooner, at 624 bytes each."""
_CHROMA_ROWS, _CHROMA_COLUMNS = 4, 6
"""The grid of a probe's `CHROMA_POINTS` colour samples. The wire protocol fixes it."""
_CHROMA_SIDE_PIXELS = 16
"""A colour sample is the mean of a square this wide, so that a small shift hardly changes it."""

_CELLS = np.indices((_GRID_ROWS, _GRID_COLUMNS)).reshape(2, -1, 1)
_CELL_PITCH = _LATTICE // _GRID_ROWS, _LATTICE // _GRID_COLUMNS
_CELL_CORNERS = _CELLS * np.reshape(_CELL_PITCH, (2, 1, 1))
_WANTS_VERTICAL_EDGE = np.repeat(_CELLS.sum(axis=0).ravel() % 2 == 0, _CANDIDATES_PER_CELL)
"""Alternate cells look for vertical and for horizontal edges. Otherwise a scene whose strongest
edges are all horizontal would say little about the horizontal shift."""

Indexes = NDArray[np.int64]


def probe_period(fps: Fraction) -> int:
    """The number of frames from one probe to the next.

    It is odd, so that a receiver that shows only every other frame still shows some probed ones.
    """
    return math.ceil(_PERIOD_S * fps) | 1


def pixels_of(places: Bytes, video: VideoFormat) -> tuple[Indexes, Indexes]:
    """The top row and left column, in pixels, of the patch at each of `Points.places`."""
    region = sampled_region(video.width, video.height)
    rows, columns = places.astype(np.int64)
    return (
        region.top + rows * (region.height - PATCH) // (_LATTICE - 1),
        region.left + columns * (region.width - PATCH) // (_LATTICE - 1),
    )


def pick_points(picture: Picture, previous: Picture, video: VideoFormat, seed: int) -> Points:
    """Choose the points of a probe. `previous` is the frame before `picture`.

    The sharpest candidate of each cell is taken, because edges fix the shift. The rest are those
    that changed most since `previous`, because they tell a shift from a delay.
    """
    random, shape = np.random.default_rng(seed), (_CELLS.shape[1], _CANDIDATES_PER_CELL)
    jitter = [random.integers(pitch, size=shape) for pitch in _CELL_PITCH]
    places = (_CELL_CORNERS + jitter).astype(np.uint8).reshape(2, -1)
    rows, columns = pixels_of(places, video)

    def luma(of: Picture, down: int = 0, across: int = 0) -> NDArray[np.float64]:
        return sample_luma(of, rows + down, columns + across, video)

    here = luma(picture)
    across, down = np.abs(luma(picture, 0, 1) - here), np.abs(luma(picture, 2, 0) - here)
    sharpness = np.where(_WANTS_VERTICAL_EDGE, across, down).reshape(-1, _CANDIDATES_PER_CELL)
    sharpest = np.arange(0, here.size, _CANDIDATES_PER_CELL) + sharpness.argmax(axis=1)
    change = np.abs(luma(previous) - here)
    change[sharpest] = -1
    moving = np.argpartition(-change, POINTS - sharpest.size)[: POINTS - sharpest.size]
    chosen = np.concatenate([sharpest, moving])
    return Points(places[:, chosen], _to_bytes(here[chosen]), sample_chroma(picture, 0, 0))


def sample_luma(
    picture: Picture, rows: Indexes, columns: Indexes, video: VideoFormat
) -> NDArray[np.float64]:
    """The mean luma, on the studio scale, of the patches with those top left corners.

    The patches must lie inside the picture: bounds are not checked.
    """
    scale, bias = picture.luma_levels
    step = 2 if video.interlaced else 1
    return scale * _patch_means(*flatten(picture.y), rows, columns, step) + bias


def sample_chroma(picture: Picture, shift_x: int, shift_y: int) -> Bytes:
    """Mean Cb and Cr in evenly spread squares, moved by the shift. Shape (2, CHROMA_POINTS)."""
    region = sampled_region(picture.width, picture.height)
    down, across = picture.chroma_step
    side = min(_CHROMA_SIDE_PIXELS, region.height // _CHROMA_ROWS, region.width // _CHROMA_COLUMNS)
    tops = region.top + np.arange(_CHROMA_ROWS) * region.height // _CHROMA_ROWS
    lefts = region.left + np.arange(_CHROMA_COLUMNS) * region.width // _CHROMA_COLUMNS
    rows = tops[:, None] + shift_y + np.arange(side)
    columns = lefts[:, None] + shift_x + np.arange(side)
    rows = rows.clip(0, picture.height - 1).ravel() // down
    columns = columns.clip(0, picture.width - 1).ravel() // across
    samples = np.stack([plane[rows].take(columns, axis=1) for plane in (picture.cb, picture.cr)])
    bands = samples.reshape(2, _CHROMA_ROWS, side, -1).sum(axis=2)
    means = bands.reshape(2, -1, side).sum(axis=2) / (side * side)
    scale, bias = picture.chroma_levels
    return _to_bytes(scale * means + bias)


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
            # An unsigned index is not tested for being negative, so more reads can overlap.
            first = np.uint64((rows[point] + row) * stride + columns[point])
            for column in range(PATCH):
                total += samples[first + np.uint64(column)]
        means[point] = total * step / (PATCH * PATCH)
    return means
