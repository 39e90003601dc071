"""Gain and offset: `processed = gain * source + offset`."""

import statistics

import numpy as np
from msgspec import Struct

from rrvqm.alignment.matching import Flags
from rrvqm.extraction.mapping import Times
from rrvqm.extraction.thresholds import MAX_GAIN, MIN_GAIN
from rrvqm.jit import kernel
from rrvqm.wire.payloads import Bytes, Floats

MAX_OFFSET = 80.0
GAIN_TOLERANCE = 0.02
"""Slices corrected by a gain this near the believed one are scored."""
_KEPT = 20
_MID_GREY = 110.0
_LEAST_CONTRAST = 3.0
_LOOSEST, _LOOSEST_IN_DAMAGE = 0.4, 0.05
"""The most scatter about a fit, as a share of the contrast. Concealment puts the wrong part of a
scene in a cell, which flattens the line as a lower gain would."""
_GAIN_DEADBAND, _GREY_DEADBAND = 0.004, 0.5
_CHROMA_KEPT = 8
_STEP_S = 0.4


class Levels(Struct, frozen=True, array_like=True):
    gain: float = 1.0
    offset: float = 0.0

    def differs(self, other: "Levels", times: float = 1.0) -> bool:
        """By more than `times` the noise of a good estimate."""
        gain = self.gain - other.gain
        grey = gain * _MID_GREY + self.offset - other.offset
        return abs(gain) > times * _GAIN_DEADBAND or abs(grey) > times * _GREY_DEADBAND

    def warnings(self) -> tuple[str, ...]:
        if 0.9 <= self.gain <= 1.1 and abs(self.offset) <= 20:
            return ()
        return (f"luma gain {self.gain:.2f} and offset {self.offset:.0f} are far from 1 and 0",)


def fit_levels(
    processed: Floats, source: Floats, weights: Floats, damaged: Flags | bool = False
) -> Floats:
    """Gain and offset for each row of samples: (rows, 2). NaN where the fit says nothing.

    `damaged` is said of each row, or of all.
    """
    fits = np.full((len(source), 2), np.nan, np.float32)
    loosest = np.full(len(source), np.where(damaged, _LOOSEST_IN_DAMAGE, _LOOSEST), np.float32)
    _fit_rows(np.ascontiguousarray(processed), np.ascontiguousarray(source), weights, loosest, fits)
    return fits


def typical(fits: Floats) -> Levels | None:
    """The median of some fits, or no correction at all if that is as good."""
    good = [fit for fit in fits.tolist() if fit[0] > 0]
    if not good:
        return None
    gains, offsets = zip(*good, strict=True)
    levels = Levels(round(statistics.median(gains), 4), round(statistics.median(offsets), 2) + 0.0)
    return levels if levels.differs(Levels()) else Levels()


def level_step(fits: Floats, times_s: Times, in_use: Levels) -> tuple[int, Levels] | None:
    """The row from which other levels have held steadily to the last, and those levels."""
    latest = typical(fits[times_s >= times_s[-1] - _STEP_S])
    if latest is None or not latest.differs(in_use, 4):
        return None
    first = len(fits)
    for row, (gain, offset) in reversed(list(enumerate(fits.tolist()))):
        if gain > 0:
            if Levels(gain, offset).differs(latest, 3) and not Levels(gain, offset).differs(
                in_use, 3
            ):
                break
            first = row
    if first == len(fits) or times_s[-1] - times_s[first] < _STEP_S:
        return None
    return first, latest


class LevelHistory(Struct):
    """Recent estimates, whose median refines the levels in use without wandering."""

    recent: list[Levels] = []

    def refine(self, in_use: Levels, estimate: Levels) -> Levels:
        self.recent = [*self.recent[1 - _KEPT :], estimate]
        median = Levels(
            statistics.median_low(levels.gain for levels in self.recent),
            statistics.median_low(levels.offset for levels in self.recent),
        )
        return median if median.differs(in_use) else in_use


class ChromaLevels(Struct):
    """Reported only: the model scores colour errors, so they are not undone."""

    cb: list[Levels] = []
    cr: list[Levels] = []

    def add(self, processed: Bytes, source: Bytes) -> None:
        weights = np.ones(source.shape[1], np.float32)
        fits = fit_levels(processed.astype(np.float32), source.astype(np.float32), weights)
        for kept, (gain, offset) in zip((self.cb, self.cr), fits.tolist(), strict=True):
            if gain > 0:
                kept[:] = [
                    *kept[1 - _CHROMA_KEPT :],
                    Levels(round(gain, 3), round(offset, 1) + 0.0),
                ]

    def report(self) -> tuple[float | None, float | None, float | None, float | None]:
        """Gain and offset of Cb, then of Cr. None for a colour that the scene lacks."""
        cb, cr = (
            sorted(kept, key=lambda fit: fit.gain)[len(kept) // 2 :] for kept in (self.cb, self.cr)
        )
        return (
            *((cb[0].gain, cb[0].offset) if cb else (None, None)),
            *((cr[0].gain, cr[0].offset) if cr else (None, None)),
        )


@kernel(fastmath={"reassoc", "contract"})
def _fit_rows(
    processed: Floats, source: Floats, mask: Floats, loosest: Floats, fits: Floats
) -> None:
    """Least squares, with weights that fall with the residual, so a logo does not count."""
    weights = np.empty_like(mask)
    for row in range(len(source)):
        y, x = processed[row], source[row]
        for cell in range(len(mask)):
            weights[cell] = mask[cell]
        gain = offset = spread = scale = np.float32(0)
        for _ in range(4):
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
            scale = np.float32(2) * scale / total + np.float32(0.1)
            for cell in range(len(mask)):
                miss = (y[cell] - gain * x[cell] - offset) / scale
                weights[cell] = mask[cell] / (np.float32(1) + miss * miss)
        conditioned = spread >= _LEAST_CONTRAST and scale < loosest[row] * spread
        if conditioned and MIN_GAIN <= gain <= MAX_GAIN and abs(offset) <= MAX_OFFSET:
            fits[row, 0], fits[row, 1] = gain, offset
