"""Signatures: a small summary of each frame, by which two videos are aligned and watched.

A signature holds a thumbnail of 8 by 12 cells, the amount of motion since the frame before, and the
brightest part of the picture. `SIGNATURE` has the fields. A "level" is one step of 8-bit studio
luma, on which black is 16 and white is 235.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from rrvqm.geometry import Region, VideoFormat
from rrvqm.jit import kernel
from rrvqm.picture import Frame, Picture, Plane, flatten
from rrvqm.wire.fields import MAX_SHIFT
from rrvqm.wire.packing import CELLS, COLUMNS, ROWS, SIGNATURE, Floats, SignatureArray

# --- What a signature says, to alignment and to fault detection alike ---

FLAT_CONTRAST_LEVELS = 1.0
"""A thumbnail whose standard deviation is below this shows nothing that could be matched."""
MOTIONLESS_LEVELS = 0.03
"""A frame with less motion than this repeats the one before, apart from an encoder's rounding."""
HELD_MOTION_RATIO = 0.25
"""A frame with less than this share of the source's motion is a repeat of the frame before, which
an encoder may have changed slightly."""
BLACK_PEAK_LEVELS = 30.0
"""A picture whose brightest cell is below this is black. It allows for noise and an offset."""
MIN_GAIN, MAX_GAIN = 0.6, 1.6
"""The luma gains that are searched. Beyond them, a fit is more likely to be of another picture."""


# --- Taking signatures ---

FINE = 4
"""Motion and the peak are measured on a grid this many times finer than the thumbnail each way, so
that a small moving or bright object is not averaged away."""

_MARGIN_DIVISOR = 6
"""The margin that is left for shifts is at most a sixth of a side, so that a small frame keeps
two thirds of it to sample. The wire protocol fixes this."""
_CELL_OVERHANG_PIXELS = 2
"""A cell still counts as inside the picture if this little of it is in the border. A border is
always reported a line too wide, and so few lines hardly change a cell's mean."""
_MIN_CELLS_INSIDE = CELLS // 4
"""Fewer cells than this are too few to match on, so the borders are then ignored."""


def sampled_region(width: int, height: int) -> Region:
    """The part of a frame that signatures and probes sample: it stays in view under any shift."""
    rows = min(MAX_SHIFT, height // _MARGIN_DIVISOR)
    columns = min(MAX_SHIFT, width // _MARGIN_DIVISOR)
    return Region(rows, columns, height - rows, width - columns)


@lru_cache(maxsize=1024)
def cell_weights(
    video: VideoFormat,
    picture: Region,
    ignored: tuple[Region, ...] = (),
    overlaid: frozenset[int] = frozenset(),
) -> Floats:
    """A weight for each thumbnail cell: 1 if it counts in matching, otherwise 0.

    A cell counts if it lies within `picture`, is clear of the `ignored` rectangles, and is not one
    of the `overlaid`. If too few do, the later of those conditions are dropped.
    """
    rows, columns = _edges(sampled_region(video.width, video.height), ROWS, COLUMNS)
    slack = _CELL_OVERHANG_PIXELS
    down = (rows[:-1] >= picture.top - slack) & (rows[1:] <= picture.bottom + slack)
    across = (columns[:-1] >= picture.left - slack) & (columns[1:] <= picture.right + slack)
    inside = np.outer(down, across).ravel()
    clear = inside.copy()
    clear[list(overlaid)] = False
    for each in ignored:
        down = (rows[1:] > each.top) & (rows[:-1] < each.bottom)
        clear &= ~np.outer(down, (columns[1:] > each.left) & (columns[:-1] < each.right)).ravel()
    enough = (cells for cells in (clear, inside) if cells.sum() >= _MIN_CELLS_INSIDE)
    return next(enough, np.ones(CELLS)).astype(np.float32)


def fine_edges(width: int, height: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The boundaries of the fine cells in a source's frame of that size, down and across."""
    return _edges(sampled_region(width, height), ROWS * FINE, COLUMNS * FINE)


class SignatureExtractor:
    """Takes the signatures of one video's pictures, which must be given in order.

    The cells are moved by the shift, so that they cover the same content as the source's cells. The
    first picture has no motion.
    """

    def __init__(self, width: int, height: int, shift_x: int = 0, shift_y: int = 0) -> None:
        region = sampled_region(width, height)
        rows, columns = fine_edges(width, height)
        self._rows = rows + min(max(shift_y, -region.top), region.top)
        self._columns = columns + min(max(shift_x, -region.left), region.left)
        self._fine: Floats | None = None
        self._field_before: Floats | None = None

    def extract(self, picture: Picture, frame: Frame) -> SignatureArray:
        """The signature of `picture`, with the times of `frame`, as an array of length 1."""
        fine = np.empty((ROWS * FINE, COLUMNS * FINE), np.float32)
        cell_means(*flatten(picture.y), self._rows, self._columns, *picture.luma_levels, fine)
        return self.from_cells(fine, frame)

    def from_cells(self, fine: Floats, frame: Frame, is_field: bool = False) -> SignatureArray:
        """The signature of a picture whose fine cells have those means."""
        thumbnail = np.zeros(CELLS, np.float32)
        motion, peak = _reduce(fine, fine if self._fine is None else self._fine, thumbnail)
        if is_field and self._field_before is not None:
            # The two fields of a still picture differ, so each is also held to the last of its
            # kind.
            motion = min(motion, float(np.sqrt(np.mean((fine - self._field_before) ** 2))))
        self._fine, self._field_before = fine, self._fine
        fields = thumbnail, frame.time_s, frame.seen_s, motion, peak, frame.after_break, True
        signature = np.zeros(1, SIGNATURE)
        signature[0] = fields
        return signature


def _edges(region: Region, rows: int, columns: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The boundaries, in pixels, of a grid over `region`: `rows + 1` down, `columns + 1` across."""
    return (
        region.top + np.arange(rows + 1, dtype=np.int64) * region.height // rows,
        region.left + np.arange(columns + 1, dtype=np.int64) * region.width // columns,
    )


@kernel
def cell_means(
    samples: Plane,
    stride: int,
    rows: NDArray[np.int64],
    columns: NDArray[np.int64],
    scale: float,
    bias: float,
    means: Floats,
) -> None:
    """Fill `means` with the mean luma, on the studio scale, of each cell between those edges."""
    left, width = columns[0], columns[-1] - columns[0]
    sums, running = np.empty(width + 1, np.uint32), np.empty(width + 2, np.int64)
    for band in range(len(rows) - 1):
        # In a tiny frame there are more cells than lines, and cells share a line.
        top, height = rows[band], max(rows[band + 1] - rows[band], 1)
        for column in range(width + 1):
            sums[column] = 0
        for row in range(top, top + height):
            line = samples[row * stride + left :]
            for column in range(width):
                sums[column] += line[column]
        # A still has many narrow cells, and a loop for each would take longer than running totals.
        running[0] = total = 0
        for column in range(width + 1):
            total += sums[column]
            running[column + 1] = total
        for cell in range(len(columns) - 1):
            first = columns[cell] - left
            last = max(columns[cell + 1] - left, first + 1)
            area = (last - first) * height
            means[band, cell] = scale * (running[last] - running[first]) / area + bias


@kernel(fastmath=True)
def _reduce(fine: Floats, before: Floats, thumbnail: Floats) -> tuple[float, float]:
    """Average the fine cells into `thumbnail`, which must hold zeros. Returns (motion, peak)."""
    change, peak = 0.0, 0.0
    for row in range(ROWS * FINE):
        for column in range(COLUMNS * FINE):
            mean = fine[row, column]
            thumbnail[row // FINE * COLUMNS + column // FINE] += mean / (FINE * FINE)
            change += (mean - before[row, column]) ** 2
            peak = max(peak, mean)
    return (change / fine.size) ** 0.5, peak


# --- Keeping them by frame number ---


class SignatureTrack:
    """Holds frames `first` up to but not including `end`, and at most the latest `capacity`.

    A frame in that range whose signature never arrived has `known` set to False. With
    another `dtype` that has that field, it holds other numbered records, such as blocks of sound.
    """

    def __init__(self, capacity: int, dtype: np.dtype[np.void] = SIGNATURE) -> None:
        self.first = self.end = 0
        self._capacity = capacity
        self._buffer = np.zeros(0, dtype)
        self._bytes, self._start = self._buffer.view(np.uint8), 0
        self.signatures: SignatureArray = self._buffer
        """A view of all the frames, which is valid until the track next changes."""

    def between(self, first: int, end: int) -> SignatureArray:
        """A view of those of the frames `first` up to `end` that lie within the track."""
        start, stop = first - self.first, end - self.first
        return self.signatures[start if start > 0 else 0 : stop if stop > 0 else 0]

    def at(self, frame: int) -> np.void | None:
        """The signature of one frame, or None if it is outside the track or never arrived."""
        if not self.first <= frame < self.end:
            return None
        signature: np.void = self.signatures[frame - self.first]
        return signature if signature["known"] else None

    def take(self, frames: NDArray[np.int64]) -> SignatureArray:
        """A copy of the signatures of `frames`, in which those outside the track are not `known`.

        The track must not be empty.
        """
        rows = frames - self.first
        signatures = self.signatures.take(rows, mode="clip")
        # A negative row is a very large one when it is read as unsigned.
        if np.count_nonzero(outside := rows.view(np.uint64) >= len(self.signatures)):
            signatures["known"][outside] = False
        return signatures

    def put(self, first: int, signatures: SignatureArray) -> None:
        """Add or replace consecutive frames from `first` on. Any before the track are ignored.

        They must have the track's `dtype`.
        """
        end = first + len(signatures)
        if self.first == self.end or first - self.end >= self._capacity:
            self.drop_before(first)
        self.drop_before(end - self._capacity)
        if end > self.end:
            self._grow(end)
        if end > self.first:
            # NumPy would copy the records field by field, which takes several times as long.
            kept = signatures if first >= self.first else signatures[self.first - first :]
            data = kept.tobytes()
            stop = (self._start + end - self.first) * self._buffer.itemsize
            self._bytes.data[stop - len(data) : stop] = data

    def drop_before(self, frame: int) -> None:
        if frame > self.first:
            self._start += min(frame, self.end) - self.first
            self.signatures = self.signatures[frame - self.first :]
            self.first, self.end = frame, max(frame, self.end)

    def _grow(self, end: int) -> None:
        count = end - self.first
        if self._start + count > len(self._buffer):
            kept = self.signatures.view(np.uint8)
            self._buffer = np.zeros(count * 3 // 2 + 32, self._buffer.dtype)
            self._bytes, self._start = self._buffer.view(np.uint8), 0
            self._bytes[: len(kept)] = kept
        self.signatures, self.end = self._buffer[self._start : self._start + count], end


# --- Motion and brightness in the part of the picture that both ends show ---


class ComparedCells:
    """The thumbnail cells whose weight is above 0. Without weights, that is all of them.

    A signature's `motion` and `peak` are of the whole picture. So if any cell is left out, both are
    taken from the other cells' means instead. That is coarser, and is done at both ends alike.
    """

    def __init__(self, weights: Floats | None = None) -> None:
        self.is_whole = weights is None or np.count_nonzero(weights) in (0, len(weights))
        self._cells = None if weights is None or self.is_whole else np.flatnonzero(weights)

    def of(self, thumbnails: Floats) -> Floats:
        """Those cells of one thumbnail, or of several."""
        return thumbnails if self._cells is None else thumbnails[..., self._cells]

    def peak(self, signature: np.void) -> float:
        if self._cells is None:
            return float(signature["peak"])
        return float(self.of(signature["thumbnail"]).max())

    def peaks(self, signatures: SignatureArray) -> Floats:
        if self._cells is None:
            return signatures["peak"]
        peaks: Floats = self.of(signatures["thumbnail"]).max(axis=1)
        return peaks

    def motion(self, signature: np.void, before: Floats) -> float:
        """The motion of one frame. `before` is the thumbnail of the frame before it."""
        if self._cells is None:
            return float(signature["motion"])
        # A field differs from the one before even in a still picture, which `motion` allows for.
        return min(rms(self.of(signature["thumbnail"] - before)), float(signature["motion"]))

    def motions(self, signatures: SignatureArray) -> Floats:
        """The motion of each of these frames but the first."""
        if self._cells is None:
            return signatures["motion"][1:]
        changes = np.diff(self.of(signatures["thumbnail"]), axis=0)
        motions: Floats = np.minimum(np.sqrt((changes**2).mean(axis=1)), signatures["motion"][1:])
        return motions

    def residual(self, thumbnail: Floats, source: Floats) -> float:
        """The RMS difference of two thumbnails, in levels, once gain and offset are fitted."""
        shown, original = (cells - cells.mean() for cells in (self.of(thumbnail), self.of(source)))
        gain = float(shown @ original) / (float(original @ original) + 1e-6)
        return rms(shown - min(max(gain, MIN_GAIN), MAX_GAIN) * original)


def rms(cells: Floats) -> float:
    return math.sqrt(float(cells @ cells) / len(cells))


def thumbnail_of(stored: bytes) -> Floats:
    return np.frombuffer(stored, np.float32)
