"""What the byte strings of signatures, probes and findings hold once they are unpacked."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rrvqm.wire.messages import Placement

ROWS, COLUMNS = 8, 12
CELLS = ROWS * COLUMNS
SIGNATURE = np.dtype(
    [
        ("thumbnail", np.float32, CELLS),  # Mean luma of each cell, on the studio scale.
        ("time_s", np.float64),
        ("seen_s", np.float64),
        ("motion", np.float32),  # RMS change of the fine cells since the frame before.
        ("peak", np.float32),  # The brightest fine cell.
        ("after_break", np.bool_),
        ("known", np.bool_),  # False in a track's holes.
    ],
    align=True,
)
SignatureArray = NDArray[np.void]
"""A 1-D array of `SIGNATURE`."""
Floats = NDArray[np.float32]


POINTS = 192
CHROMA_POINTS = 24
Bytes = NDArray[np.uint8]


@dataclass(frozen=True, slots=True)
class Points:
    places: Bytes
    """(2, POINTS): row and column, on a lattice of 256 by 256 over the sampled region."""
    luma: Bytes
    """(POINTS,), on the studio scale."""
    chroma: Bytes
    """(2, CHROMA_POINTS): Cb and Cr."""


MAX_MATCHES = 12


@dataclass(frozen=True, slots=True)
class Match:
    placement: Placement
    frame: int
    """The receiver's frame that fits best at this placement."""
    error: float
    """The mean over the points, in levels."""


@dataclass(frozen=True, slots=True)
class Matches:
    best: tuple[Match, ...]
    """The best first. The placement in use and the unshifted one are added if they were tried."""
    others: float
    """No placement that is not listed has less error than this."""
    chance: float
    """The error of a match by chance: the median over all shifts."""
    chroma: Bytes
    """The receiver's chroma samples at the best match."""
