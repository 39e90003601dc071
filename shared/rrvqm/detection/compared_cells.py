"""Motion and brightness in the part of the picture that both ends show."""

import math

import numpy as np

from rrvqm.extraction.thresholds import MAX_GAIN, MIN_GAIN
from rrvqm.wire.payloads import Floats, SignatureArray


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
