"""All the stages of the model, for pictures of one size: from luma to distortions."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from rrvqm.errors import InputError
from rrvqm.geometry import Region
from rrvqm.mpqm import pooling, vision
from rrvqm.mpqm.bank import FilterBank
from rrvqm.mpqm.pooling import AREAS, CELL, segment
from rrvqm.mpqm.vision import Array, TemporalFilter

_NO_AREA = len(AREAS)
"""The label of an ignored cell."""


@dataclass(frozen=True, slots=True)
class Interval:
    """The distortion E over a tenth of a second, the time for which the retina holds an image."""

    frames: int
    blocks: NDArray[np.float64]
    """The distortion of each block of two degrees: shape (rows, columns)."""
    areas: NDArray[np.float64]
    """The distortion of each of `AREAS`, or 0 for one that is absent."""
    shares: NDArray[np.float64]
    """How much of the picture each of `AREAS` takes up."""
    weights: Array | None = None
    """The share of each block that is not ignored, or None if nothing is."""


class Analyser:
    """Measures a stream of frames. It holds a fifth of a second of them, however long the video.

    With an executor, the two temporal mechanisms run in parallel. The `ignored` rectangles add no
    error, and are left out of every mean.
    """

    def __init__(
        self,
        height: int,
        width: int,
        fps: float,
        pixels_per_degree: float,
        executor: Executor | None = None,
        ignored: Sequence[Region] = (),
    ) -> None:
        self._map: Callable[..., Iterator[None]] = executor.map if executor else map
        self.row_edges = pooling.block_edges(height, pixels_per_degree)
        self.column_edges = pooling.block_edges(width, pixels_per_degree)
        self._interval_frames = max(int(pooling.PERSISTENCE_S * fps + 0.5), 1)
        self._temporal = TemporalFilter(fps, (2, height, width))
        self._bank = FilterBank(height, width, pixels_per_degree)
        bands = self._bank.bands
        edges = self.row_edges, self.column_edges
        self._poolers = [pooling.BandPooler(band, *edges, ignored) for band in bands]
        self._kept = self._weights = None
        if ignored:
            self._kept = pooling.kept_cells(
                np.arange(height + 1.0), np.arange(width + 1.0), ignored
            )
            self._weights = pooling.block_shares(*edges, self._kept)
            if not self._kept[::CELL, ::CELL].any():
                raise InputError("the ignore rectangles leave nothing to rate; make them smaller")
        self._thresholds_per_level = [_thresholds_per_level(b.cycles_per_degree) for b in bands]
        self._waiting_labels: deque[NDArray[np.uint8]] = deque()
        self._start_interval()

    def add(self, original: Array, processed: Array) -> list[Interval]:
        """Add an aligned pair of 8-bit-scale luma planes. Returns the intervals completed."""
        labels, error = segment(original), processed - original
        if self._kept is not None:
            error *= self._kept
            labels[self._kept[::CELL, ::CELL] == 0] = _NO_AREA
        self._waiting_labels.append(labels)
        # Only departures from the mean level have contrast, and can mask.
        signals = np.stack([original - original.mean(), error])
        return list(self._intervals(self._temporal.push(signals)))

    def finish(self) -> list[Interval]:
        """The intervals of the frames still in the filters. Nothing may be added afterwards."""
        intervals = list(self._intervals(self._temporal.flush()))
        if self._frames:
            intervals.append(self._end_interval())
        return intervals

    def _intervals(self, filtered: Iterator[Array]) -> Iterator[Interval]:
        for mechanisms in filtered:
            self._accumulate(mechanisms, self._waiting_labels.popleft())
            if self._frames == self._interval_frames:
                yield self._end_interval()

    def _accumulate(self, mechanisms: Array, labels: NDArray[np.uint8]) -> None:
        members = pooling.area_members(labels)
        work = partial(self._accumulate_mechanism, members)
        list(self._map(work, range(len(mechanisms)), mechanisms))
        self._area_cells += members.sum(axis=1)
        self._frames += 1

    def _accumulate_mechanism(self, members: Array, mechanism: int, signals: Array) -> None:
        """Add one mechanism's masked errors to the interval's sums.

        `signals` holds the filtered original and error: shape (2, height, width).
        """
        for band, amplitudes in enumerate(self._bank.amplitudes(signals)):
            amplitudes *= self._thresholds_per_level[band][mechanism]
            errors = vision.masked(error=amplitudes[1], masker=amplitudes[0])
            self._block_sums[band, mechanism] += self._poolers[band].block_means(errors)
            self._area_sums[band, mechanism] += self._poolers[band].area_sums(errors, members)

    def _start_interval(self) -> None:
        channels = len(self._bank.bands), len(vision.MECHANISMS_HZ)
        blocks = len(self.row_edges) - 1, len(self.column_edges) - 1
        self._block_sums = np.zeros((*channels, *blocks))
        self._area_sums = np.zeros((*channels, len(AREAS)))
        self._area_cells = np.zeros(len(AREAS))
        self._frames = 0

    def _end_interval(self) -> Interval:
        interval = Interval(
            frames=self._frames,
            blocks=pooling.minkowski(np.vstack(list(self._block_sums)) / self._frames),
            areas=pooling.minkowski(
                np.vstack(list(self._area_sums)) / np.maximum(self._area_cells, 1)
            ),
            shares=self._area_cells / self._area_cells.sum(),
            weights=self._weights,
        )
        self._start_interval()
        return interval


def _thresholds_per_level(cycles_per_degree: float) -> list[float]:
    """For each temporal mechanism, the contrast of one luma level in multiples of its threshold."""
    return [
        vision.sensitivity(cycles_per_degree, hertz) * vision.CONTRAST_PER_LEVEL
        for hertz in vision.MECHANISMS_HZ
    ]
