"""Generated sound: plucked notes of a pentatonic scale, without end.

Their rhythm and their strength are irregular, so that the loudness fits itself at one offset only.
"""

from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.int16]
"""Stereo PCM at `SAMPLE_RATE_HZ`, with the shape (count, 2)."""

SAMPLE_RATE_HZ = 48_000

_LOWEST_HZ = 220.0
_SEMITONES = (0, 3, 5, 7, 10, 12, 15, 17, 19, 22)
_NOTES_PER_S = (3, 7)
"""The fewest and the most notes that begin in one second."""
_ATTACK_S, _DECAY_S = 0.004, 0.13
"""Time constants. A note has faded to nothing within the second that it is given."""
_AMPLITUDES = (1500.0, 7000.0)
"""Those of the softest and the loudest note, which leave room for several at once."""
_KEPT_SECONDS = 4
"""Enough for the source, for the encoders that are ahead of it, and for sound that is late."""


class Soundtrack:
    """A sample depends only on the seed and its number."""

    def __init__(self, seed: int = 0) -> None:
        self._seed = seed
        self._notes = [_plucked(_LOWEST_HZ * 2 ** (step / 12)) for step in _SEMITONES]
        self._second = lru_cache(_KEPT_SECONDS)(self._mix_second)

    def samples(self, first: int, end: int) -> Samples:
        """From sample `first` up to `end`. There is silence before sample 0."""
        seconds = range(first // SAMPLE_RATE_HZ, end // SAMPLE_RATE_HZ + 1)
        parts = [
            self._second(each)[max(first - each * SAMPLE_RATE_HZ, 0) : end - each * SAMPLE_RATE_HZ]
            for each in seconds
        ]
        return np.concatenate(parts)

    def _mix_second(self, second: int) -> Samples:
        """The notes that begin in that second, and what is left of those of the one before."""
        mix = np.zeros((2, 3 * SAMPLE_RATE_HZ), np.float32)
        for begun in range(max(second - 1, 0), second + 1):
            rng = np.random.default_rng([self._seed, begun])
            count = rng.integers(*_NOTES_PER_S, endpoint=True)
            # Each note has its own part of the second, so that no pause is long.
            for place in (np.arange(count) + rng.random(count)) / count:
                start = int((begun - second + 1 + place) * SAMPLE_RATE_HZ)
                note = self._notes[rng.integers(len(self._notes))]
                pan = rng.uniform(0.3, 0.7)
                gains = rng.uniform(*_AMPLITUDES) * np.sqrt([[1 - pan], [pan]])
                mix[:, start : start + len(note)] += gains.astype(np.float32) * note
        return mix[:, SAMPLE_RATE_HZ : 2 * SAMPLE_RATE_HZ].T.astype(np.int16, order="C")


def sample_at(number: int, fps: Fraction) -> int:
    """The number of the sample with which frame `number` begins."""
    return round(number * SAMPLE_RATE_HZ / fps)


def _plucked(frequency_hz: float) -> NDArray[np.float32]:
    """A second of one note. Its overtones fade faster than it does."""
    time_s = np.arange(SAMPLE_RATE_HZ) / SAMPLE_RATE_HZ
    harmonics = np.arange(1, 4)[:, None]
    waves = np.sin(2 * np.pi * frequency_hz * harmonics * time_s) / harmonics
    note = (waves * np.exp(-harmonics * time_s / _DECAY_S)).sum(axis=0)
    shaped: NDArray[np.float32] = (note * (1 - np.exp(-time_s / _ATTACK_S))).astype(np.float32)
    return shaped
