"""Estimates a path's gain and offset, where `received = gain * source + offset`."""

import math
import statistics
from operator import attrgetter

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from rrvqm.alignment.matching import Flags
from rrvqm.extraction.mapping import Times
from rrvqm.extraction.signature import MAX_GAIN, MIN_GAIN
from rrvqm.jit import kernel
from rrvqm.wire.messages import FrameMapping, Pins
from rrvqm.wire.packing import CHROMA_POINTS, Bytes, Floats

# Whether one frame's fit is used.
_MAX_OFFSET_LEVELS = 80.0
"""A fit with a larger offset is more likely to be of another picture than of a real path."""
_MIN_CONTRAST_LEVELS = 3.0
"""A picture with less contrast than this is too flat to fit a line to."""
_MAX_SCATTER, _MAX_SCATTER_IF_DAMAGED = 0.4, 0.05
"""The most scatter about a fit, as a share of the contrast. Concealment puts the wrong part of a
scene in a cell, which flattens the line as a lower gain would."""
_REWEIGHTINGS = 4
"""Rounds of the robust fit. The first is plain least squares."""
_OUTLIER_RATIO, _OUTLIER_FLOOR_LEVELS = 2, 0.1
"""A cell's weight is halved at this multiple of the mean error, plus a floor for an exact fit."""

# When the levels in use change.
_GAIN_DEADBAND, _GREY_DEADBAND_LEVELS = 0.004, 0.5
"""The noise of a good estimate. Smaller differences are ignored, so that scores do not wander."""
_MID_GREY_LEVELS = 110.0
"""Offsets are compared at this luma, since errors of gain and offset cancel near the mean."""
_STEP_DEADBANDS = 4
"""A change of more than this many deadbands is a step, and not a drift."""
_STEP_FRAME_DEADBANDS = 3
"""A frame lies before the step if it is this near the old levels, and not the new ones."""
_STEP_S = 0.4
"""New levels must last this long to be a step, so that a flash or a bad frame is not one."""
_LUMA_ESTIMATES, _CHROMA_ESTIMATES = 20, 8
"""The median of this many recent estimates is used, which rides out a short unusual scene."""
_CHROMA_WEIGHTS = np.ones(CHROMA_POINTS, np.float32)

_WARN_GAIN_RANGE, _WARN_OFFSET_LEVELS = (0.9, 1.1), 20
"""Beyond these a viewer may notice the change that is being undone, so the score has a warning."""


class Levels(Struct, frozen=True, array_like=True):
    gain: float = 1.0
    offset: float = 0.0

    def differs(self, other: "Levels", deadbands: float = 1.0) -> bool:
        """True if the two differ by more than that many times the noise of a good estimate."""
        gain = self.gain - other.gain
        grey = gain * _MID_GREY_LEVELS + self.offset - other.offset
        return (
            abs(gain) > deadbands * _GAIN_DEADBAND or abs(grey) > deadbands * _GREY_DEADBAND_LEVELS
        )

    def warnings(self) -> tuple[str, ...]:
        low, high = _WARN_GAIN_RANGE
        if low <= self.gain <= high and abs(self.offset) <= _WARN_OFFSET_LEVELS:
            return ()
        return (f"luma gain {self.gain:.2f} and offset {self.offset:.0f} are far from 1 and 0",)


def levels_of(mapping: FrameMapping) -> Levels:
    return Levels(mapping.gain, mapping.offset)


def fit_levels(
    processed: Floats, source: Floats, weights: Floats, damaged: Flags | bool = False
) -> Floats:
    """Fits a gain and an offset to each row of samples. The result has shape (rows, 2).

    A row that gives no trustworthy fit is NaN. `damaged` is a flag for each row, or one for all.
    """
    fits = np.empty((len(source), 2), np.float32)
    flags = np.zeros(len(source), np.bool_)
    flags[:] = damaged
    _fit_rows(np.ascontiguousarray(processed), np.ascontiguousarray(source), weights, flags, fits)
    return fits


def median_levels(fits: Floats) -> Levels | None:
    """The median of the fits, snapped to no correction if it is that near. None if all are NaN."""
    gains, offsets = fits.T.tolist()
    if math.isnan(sum(gains)):
        gains, offsets = fits[fits[:, 0] > 0].T.tolist()
    if not gains:
        return None
    levels = Levels(round(statistics.median(gains), 4), round(statistics.median(offsets), 2) + 0.0)
    return levels if levels.differs(Levels()) else Levels()


def find_level_step(
    fits: Floats, times_s: Times, in_use: Levels, noise: float = 0.0
) -> tuple[int, Levels] | None:
    """The row from which other levels have held up to the last row, and those levels.

    `noise` is the residual over the contrast. In a faint scene, a gain can be out by as much.
    """
    latest = median_levels(fits[times_s.searchsorted(times_s.item(-1) - _STEP_S) :])
    if latest is None or not latest.differs(in_use, max(_STEP_DEADBANDS, noise / _GAIN_DEADBAND)):
        return None
    first = len(fits)
    for row, (gain, offset) in reversed(list(enumerate(fits.tolist()))):
        if gain > 0:
            own = Levels(gain, offset)
            is_old = not own.differs(in_use, _STEP_FRAME_DEADBANDS)
            if is_old and own.differs(latest, _STEP_FRAME_DEADBANDS):
                break
            first = row
    if first == len(fits) or times_s[-1] - times_s[first] < _STEP_S:
        return None
    return first, latest


class LevelHistory(Struct, frozen=True):
    """Recent luma estimates. Their median follows a slow drift without wandering."""

    recent: tuple[Levels, ...] = ()

    def with_estimate(self, estimate: Levels) -> "LevelHistory":
        return LevelHistory((*self.recent[1 - _LUMA_ESTIMATES :], estimate))

    def refine(self, in_use: Levels) -> Levels:
        """The median, if it differs from the levels in use. There must be an estimate."""
        median = Levels(
            statistics.median_low([levels.gain for levels in self.recent]),
            statistics.median_low([levels.offset for levels in self.recent]),
        )
        return median if median.differs(in_use) else in_use


class ChromaLevels(Struct, frozen=True):
    """Recent colour estimates. They are only reported, since the model scores colour errors."""

    cb: tuple[Levels, ...] = ()
    cr: tuple[Levels, ...] = ()

    def with_samples(self, processed: Bytes, source: Bytes) -> "ChromaLevels":
        """Takes Cb and Cr samples of one frame at each end, each of shape (2, samples)."""
        fits = fit_levels(processed.astype(np.float32), source.astype(np.float32), _CHROMA_WEIGHTS)
        cb, cr = (
            (*kept[1 - _CHROMA_ESTIMATES :], Levels(round(gain, 3), round(offset, 1) + 0.0))
            if gain > 0
            else kept
            for kept, (gain, offset) in zip((self.cb, self.cr), fits.tolist(), strict=True)
        )
        return ChromaLevels(cb, cr)

    def report(self) -> tuple[float | None, float | None, float | None, float | None]:
        """The gain and offset of Cb, then of Cr. They are None for a colour the scene lacks."""
        return (*_median_by_gain(self.cb), *_median_by_gain(self.cr))


def _median_by_gain(fits: tuple[Levels, ...]) -> tuple[float | None, float | None]:
    if not fits:
        return None, None
    median = sorted(fits, key=attrgetter("gain"))[len(fits) // 2]
    return median.gain, median.offset


@kernel(fastmath={"reassoc", "contract"})
def _fit_rows(
    processed: Floats, source: Floats, mask: Floats, damaged: Flags, fits: Floats
) -> None:
    """Least squares, with weights that fall as the residual grows, so a logo does not count."""
    fits.fill(np.nan)
    weights = np.empty_like(mask)
    for row in range(len(source)):
        y, x = processed[row], source[row]
        for cell in range(len(mask)):
            weights[cell] = mask[cell]
        gain = offset = spread = scale = np.float32(0)
        for _ in range(_REWEIGHTINGS):
            total = mean_x = mean_y = spread = common = scale = np.float32(0)
            for cell in range(len(mask)):
                total += weights[cell]
                mean_x += weights[cell] * x[cell]
                mean_y += weights[cell] * y[cell]
            mean_x, mean_y = mean_x / total, mean_y / total
            for cell in range(len(mask)):
                spread += weights[cell] * (x[cell] - mean_x) * (x[cell] - mean_x)
                common += weights[cell] * (x[cell] - mean_x) * (y[cell] - mean_y)
            gain = common / spread
            offset = mean_y - gain * mean_x
            spread = np.sqrt(spread / total)
            for cell in range(len(mask)):
                scale += weights[cell] * abs(y[cell] - gain * x[cell] - offset)
            scale = np.float32(_OUTLIER_RATIO) * scale / total + np.float32(_OUTLIER_FLOOR_LEVELS)
            for cell in range(len(mask)):
                miss = (y[cell] - gain * x[cell] - offset) / scale
                weights[cell] = mask[cell] / (np.float32(1) + miss * miss)
        max_scatter = np.float32(_MAX_SCATTER_IF_DAMAGED if damaged[row] else _MAX_SCATTER)
        conditioned = spread >= _MIN_CONTRAST_LEVELS and scale < max_scatter * spread
        if conditioned and MIN_GAIN <= gain <= MAX_GAIN and abs(offset) <= _MAX_OFFSET_LEVELS:
            fits[row, 0], fits[row, 1] = gain, offset


def pinned_levels(found: Levels, pins: Pins) -> Levels:
    return Levels(
        found.gain if pins.gain is None else pins.gain,
        found.offset if pins.offset is None else pins.offset,
    )


def with_levels(mapping: FrameMapping, found: Levels, pins: Pins) -> FrameMapping:
    """The mapping with the levels that were found, except for those that are pinned."""
    levels = pinned_levels(found, pins)
    if levels == levels_of(mapping):
        return mapping
    return replace(mapping, gain=levels.gain, offset=levels.offset)
