"""What the byte strings of signatures, probes and findings hold once they are unpacked."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rrvqm.wire.messages import Placement

ROWS, COLUMNS = 8, 12
"""The cells of a signature's thumbnail."""
CELLS = ROWS * COLUMNS
SIGNATURE = np.dtype(
    [
        ("thumbnail", np.float32, CELLS),  # Mean luma of each cell, on the studio scale.
        ("time_s", np.float64),  # This, `seen_s` and `after_break` are as in `Frame`.
        ("seen_s", np.float64),
        ("motion", np.float32),  # RMS change of the fine cells since the frame before.
        ("peak", np.float32),  # Mean luma of the brightest fine cell.
        ("after_break", np.bool_),
        ("known", np.bool_),  # False for a frame of a `SignatureTrack` that never arrived.
    ],
    align=True,
)
"""The summary of one frame. Fine cells divide each cell of the thumbnail into 4 by 4."""
SignatureArray = NDArray[np.void]
"""A 1-D array of `SIGNATURE`."""
Floats = NDArray[np.float32]


POINTS = 192
"""The number of luma samples in a probe."""
CHROMA_POINTS = 24
"""The number of colour samples in a probe, and in the answer to one."""
Bytes = NDArray[np.uint8]


@dataclass(frozen=True, slots=True)
class Points:
    """The content of a probe: samples of one source frame. See `rrvqm.extraction.probe`."""

    places: Bytes
    """Shape (2, POINTS): rows and columns, each from 0 to 255 across the sampled region."""
    luma: Bytes
    """Shape (POINTS,): the luma at each place, on the studio scale."""
    chroma: Bytes
    """Shape (2, CHROMA_POINTS): Cb and Cr at fixed places, from which colour levels are fitted."""


MAX_MATCHES = 12
"""The most placements that the answer to one search lists."""


@dataclass(frozen=True, slots=True)
class Match:
    """How well a probe fits a receiver's video at one placement."""

    placement: Placement
    frame: int
    """The receiver's frame that fits best at this placement."""
    error: float
    """The mean absolute difference of luma over the probe's points, in 8-bit levels."""


@dataclass(frozen=True, slots=True)
class Matches:
    """The content of a finding: the result of searching for one probe."""

    best: tuple[Match, ...]
    """The best placements, best first. The placement in use and the unshifted one follow, if they
    were tried and are not among those."""
    others: float
    """A lower bound on the error of every placement that was tried and is not listed."""
    chance: float
    """The error to expect at a wrong placement: the median over all the shifts that were tried."""
    chroma: Bytes
    """The receiver's chroma samples at the best match."""
