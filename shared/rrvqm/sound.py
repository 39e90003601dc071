"""Decoded sound, in the form that the rest of the library takes: its power, and not its samples.

Levels are in dBFS, as ten times the logarithm of a mean square, so a full-scale sine has -3.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

STEPS_PER_S = 1000
"""The power of a piece is given for each millisecond."""
CHANNEL_COUNTS = 1, 2, 6
"""Mono; left and right; and 5.1 as left, right, centre, LFE, left surround and right surround."""
MAX_CHANNELS = max(CHANNEL_COUNTS)
MAX_LATE_S = 12.0
"""The furthest that an input's sound is expected to lie behind its video, in the order of the
bytes. A fragment of MP4 may hold all its video and then all its sound."""


@dataclass(frozen=True, slots=True)
class SoundPiece:
    """About a tenth of a second of sound."""

    start_s: float
    """In a `FrameSound`, it counts from the frame's `time_s`. Before that, it is a timestamp."""
    power: NDArray[np.float32]
    """Shape (steps, 1 + channels): the mean square of the mix, and then of each channel."""
    loudness_lufs: float
    """ITU-R BS.1770's momentary loudness, of the 0.4 s up to its end. NaN if it is not known."""

    @property
    def length_s(self) -> float:
        return len(self.power) / STEPS_PER_S


@dataclass(frozen=True, slots=True)
class FrameSound:
    """The sound that has been decoded since the frame before, up to the end of this frame.

    It may be older than the frame, since sound is often multiplexed behind its video.
    """

    pieces: tuple[SoundPiece, ...] = ()
    has_track: bool = False
    is_spliced: bool = False
    """The timestamps start afresh at this frame, so a short hole in the sound here is no fault."""
    is_last: bool = False
    """The input ends here, so no more sound will come."""
    undecodable: str = ""
    """The name of the codec, if sound arrives that cannot be decoded. It is not silence."""
