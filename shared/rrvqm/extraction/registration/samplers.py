"""Samples a receiver's frames, under any geometry, where the source was sampled."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rrvqm.extraction.probe import PATCH, pixels_of
from rrvqm.extraction.registration.regression import Doubles, Edges, Samples, Warp, displacements
from rrvqm.extraction.resampling import REACH, Luma
from rrvqm.extraction.signature import FINE, fine_edges
from rrvqm.geometry import Region, VideoFormat
from rrvqm.jit import kernel
from rrvqm.wire.packing import CELLS, COLUMNS, ROWS, Floats, Points

# --- In the cells of a thumbnail ---

MIN_CELLS = CELLS // 4
"""With fewer cells of a thumbnail in view, many geometries fit by chance."""
_REDUCED_ROWS, _REDUCED_COLUMNS = 180, 320
"""Frames are reduced to this size. A cell is then still some twenty samples wide, so the reduction
changes its mean by less than compression does."""
ABOVE_CAPTIONS = np.where(np.arange(CELLS) < CELLS * 3 // 4, np.float32(1), np.float32(np.nan))
"""Multiplying a thumbnail by this leaves out the bottom quarter, where tickers and subtitles are.
A cell under one cannot be told from one that is out of
place."""
_SLOPE_STEP_SHARE = 0.002
"""Slopes are measured over this share of the frame either way, which is about a reduced sample."""
_DISPLACED_SHARE = 0.02
"""A geometry this share of the frame off is plainly wrong, and stands for a chance match."""
_SPILL_BLOCK_SAMPLES, _DETAIL_LEVELS = 4, 1.0
"""A block of this side has detail if it differs by this much from its neighbours both ways."""
_CELL_NOISE_LEVELS = 0.1
_MOVES = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])


class CellSampler:
    """Keeps the summed-area tables of some frames of one size. `view` is their picture area."""

    def __init__(self, lumas: Sequence[Luma], view: Region, video: VideoFormat) -> None:
        picture = lumas[0].picture
        size = np.array([picture.height, picture.width])
        reduced = np.minimum(size, (_REDUCED_ROWS, _REDUCED_COLUMNS))
        grid = [np.linspace(0, side, count + 1) for side, count in zip(size, reduced, strict=True)]
        self._sums = np.zeros((len(lumas), *(reduced + 1)))
        for sums, luma in zip(self._sums, lumas, strict=True):
            means = np.nan_to_num(luma.area_means(*grid))
            np.cumsum(means.cumsum(axis=1, dtype=np.float64), axis=0, out=sums[1:, 1:])
        self._reduction = np.tile(reduced / size, 2)
        self.view: Edges = np.array([view.top, view.left, view.bottom, view.right], float)
        self._view = self.view * self._reduction
        self._source_size = np.array([video.height, video.width])
        rows, columns = fine_edges(video.width, video.height)
        self._lines = rows / video.height, columns / video.width
        centres = (lines[FINE // 2 :: FINE] for lines in self._lines)
        self._places = np.stack(np.meshgrid(*centres, indexing="ij"), axis=2).reshape(CELLS, 2)

    def thumbnails(self, geometries: Doubles, frame: int, exact: bool = False) -> Floats:
        """A thumbnail of one frame for each row of edges. A cell that is out of view is NaN.

        If `exact`, a cell is the mean of its fine cells, as the source's is. That takes longer.
        """
        parts = FINE if exact else 1
        rows, columns = (np.ascontiguousarray(lines[:: FINE // parts]) for lines in self._lines)
        cells = np.zeros((len(geometries), CELLS), np.float32)
        _thumbnails(
            self._sums[frame], geometries * self._reduction, rows, columns, self._view, cells
        )
        return cells

    def spill(self, geometries: Doubles) -> Doubles:
        """For each row of edges, the share of the first frame's detail that lies outside them."""
        step = _SPILL_BLOCK_SAMPLES
        blocks = np.diff(np.diff(self._sums[0, ::step, ::step], axis=0), axis=1) / step**2
        # The edge of a bar runs one way only, so it does not count.
        down, across = (np.abs(np.diff(blocks, axis=axis)) > _DETAIL_LEVELS for axis in (0, 1))
        detail = down[:, 1:] & across[1:]
        edges = geometries * self._reduction / step
        rows, columns = (
            (places >= edges[:, axis, None] - 1) & (places <= edges[:, axis + 2, None] + 1)
            for axis, places in enumerate(np.arange(1, side + 1) for side in detail.shape)
        )
        inside = ((rows @ detail.astype(float)) * columns).sum(axis=1)
        shares: Doubles = (detail.sum() - inside) / max(detail.sum(), 1)
        return shares

    def samples(
        self, edges: Edges, source: Floats, exact: bool = False, warp: Warp | None = None
    ) -> Samples:
        """`source` has the source's thumbnail for each frame, with NaN for one that is unknown."""
        size = edges[2:] - edges[:2]
        geometries = edges + np.tile(_MOVES * _SLOPE_STEP_SHARE * size, 2)
        if warp is not None:
            # Each cell is taken from a geometry of its own.
            moves = displacements(warp, self._places) * size / self._source_size
            geometries = (geometries[:, None] + np.tile(moves, 2)).reshape(-1, len(edges))
        taken = [self.thumbnails(geometries, frame, exact) for frame in range(len(source))]
        if warp is not None:
            taken = [each.reshape(-1, CELLS, CELLS).diagonal(axis1=1, axis2=2) for each in taken]
        moved: NDArray[np.float64] = np.hstack(taken, dtype=float)
        rises = (moved[1::2] - moved[2::2]).T / (2 * _SLOPE_STEP_SHARE)
        return Samples(
            source=source.ravel().astype(float),
            received=np.where(np.isnan(source.ravel()), np.nan, moved[0]),
            slopes=rises / self._source_size,
            places=np.tile(self._places, (len(source), 1)),
            others=np.empty((source.size, 0)),
            displaced=rises * _DISPLACED_SHARE,
            noise_levels=_CELL_NOISE_LEVELS,
        )


@kernel
def _thumbnails(
    sums: Doubles,
    geometries: Doubles,
    rows: Doubles,
    columns: Doubles,
    view: Doubles,
    cells: Floats,
) -> None:
    """`rows` and `columns` are the edges of the cells, as shares of the source's frame."""
    corners = np.empty((len(rows), len(columns)))
    down, across = np.empty(len(rows)), np.empty(len(columns))
    parts = (len(rows) - 1) // ROWS
    for index in range(len(geometries)):
        top, left, bottom, right = geometries[index]
        for j in range(len(columns)):
            across[j] = left + (right - left) * columns[j]
        for i in range(len(rows)):
            down[i] = top + (bottom - top) * rows[i]
            row = int(min(max(down[i], 0), sums.shape[0] - 2))
            for j in range(len(columns)):
                column = int(min(max(across[j], 0), sums.shape[1] - 2))
                x, y = across[j] - column, down[i] - row
                upper = sums[row, column] * (1 - x) + sums[row, column + 1] * x
                lower = sums[row + 1, column] * (1 - x) + sums[row + 1, column + 1] * x
                corners[i, j] = upper + (lower - upper) * y
        for i in range(len(rows) - 1):
            for j in range(len(columns) - 1):
                total = (
                    corners[i + 1, j + 1] - corners[i + 1, j] - corners[i, j + 1] + corners[i, j]
                )
                area = (down[i + 1] - down[i]) * (across[j + 1] - across[j]) * parts * parts
                is_shown = view[0] <= down[i] < down[i + 1] <= view[2]
                is_shown &= view[1] <= across[j] < across[j + 1] <= view[3]
                cells[index, i // parts * COLUMNS + j // parts] += (
                    total / area if is_shown else np.nan
                )


# --- At the points of the source's probes ---

_POINT_NOISE_LEVELS = 0.5
_MID_GREY_LEVELS = 128.0
_MIN_POINTS = 16
"""A field of a probe with fewer points in view cannot tell one frame from the next."""


@dataclass(frozen=True, slots=True)
class ProbedField:
    """The points of one probe that show one instant: all of them, or those of one field."""

    frame: int
    parity: int | None
    corners: Doubles
    """The top row and left column of each point's patch."""
    luma: Doubles


@dataclass(frozen=True, slots=True)
class PointMatch:
    """How the points of a probed field fit each of the receiver's pictures that were tried."""

    probed: ProbedField
    errors: list[float]
    profiles: Floats
    """In the picture that fits best. See `Luma.profiles`."""

    @property
    def best(self) -> int:
        return self.errors.index(min(self.errors))


def probed_fields(frame: int, points: Points, video: VideoFormat) -> list[ProbedField]:
    corners, luma = np.stack(pixels_of(points.places, video), axis=1), points.luma.astype(float)
    if not video.interlaced:
        return [ProbedField(frame, None, corners.astype(float), luma)]
    chosen = [corners[:, 0] % 2 == parity for parity in (0, 1)]
    return [
        ProbedField(frame, n, corners[own].astype(float), luma[own]) for n, own in enumerate(chosen)
    ]


class PointSampler:
    """`view` is the picture area of the receiver's frames."""

    def __init__(self, view: Region, video: VideoFormat) -> None:
        self._view = np.array([view.top, view.left]), np.array([view.bottom, view.right])
        self._source_size = np.array([video.height, video.width])
        self._taps = np.full((2, PATCH), 1 / PATCH, np.float32)
        if video.interlaced:
            self._taps[0] = np.resize([2 / PATCH, 0], PATCH)

    def match(
        self, edges: Edges, probed: ProbedField, lumas: Sequence[Luma], warp: Warp | None = None
    ) -> PointMatch | None:
        """Returns None if there is no picture to try, or too few of the points are in view."""
        pitch = (edges[2:] - edges[:2]) / self._source_size
        starts = edges[:2] + (probed.corners + 0.5) * pitch
        if warp is not None:
            starts += displacements(warp, probed.corners / self._source_size) * pitch
        is_inside = (starts - pitch >= self._view[0]) & (starts + PATCH * pitch <= self._view[1])
        shown = is_inside.all(axis=1)
        if not lumas or (warp is None and shown.sum() < _MIN_POINTS):
            return None
        rows, columns = np.ascontiguousarray(starts.T)
        tried = [luma.profiles(rows, columns, (pitch[0], pitch[1]), self._taps) for luma in lumas]
        errors = [0.0]
        if warp is None and (len(tried) > 1 or probed.parity is not None):
            errors = [_error(each[shown, 0, REACH], probed.luma[shown]) for each in tried]
        best = tried[errors.index(min(errors))]
        best[~shown] = np.nan
        return PointMatch(probed, errors, best)

    def samples(self, matches: Sequence[PointMatch]) -> Samples:
        profiles = np.concatenate([match.profiles for match in matches], dtype=float)
        corners = np.concatenate([match.probed.corners for match in matches])
        here = profiles[:, :, REACH]
        blurs = (
            profiles[:, :, REACH + n] + profiles[:, :, REACH - n] - 2 * here for n in (1, REACH)
        )
        gamma = (here[:, :1] - _MID_GREY_LEVELS) ** 2 / _MID_GREY_LEVELS
        return Samples(
            source=np.concatenate([match.probed.luma for match in matches]),
            received=here[:, 0],
            slopes=(profiles[:, :, REACH + 1] - profiles[:, :, REACH - 1]) / 2,
            places=(corners + PATCH / 2) / self._source_size,
            others=np.hstack([*blurs, gamma]),
            displaced=profiles[:, :, 0] - here,
            noise_levels=_POINT_NOISE_LEVELS,
        )


def _error(received: Floats, source: Doubles) -> float:
    """The typical difference once the levels are matched roughly."""
    gain = source.std() / max(float(received.std()), _POINT_NOISE_LEVELS)
    differences = source - gain * received
    return float(
        np.sqrt(np.abs(differences - np.median(differences)) + _POINT_NOISE_LEVELS).mean() ** 2
    )
