"""The observer: how far away, how sensitive, and how easily a picture hides an error.

The eye's two temporal mechanisms, sustained and transient, are short filters over frames. The paper
gives the model's structure but not its measurements. The sensitivity surface, the temporal
responses and the masking slope here are published stand-ins.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from rrvqm.errors import SettingError

Array = NDArray[np.float32]

MASKING_SLOPE = 0.7
"""The exponent in Watson's DCT model of contrast masking."""

CONTRAST_PER_LEVEL = 1 / 126
"""Contrast is taken as luma amplitude divided by mid-grey, as the paper has no display model."""

MECHANISMS_HZ = (0.0, 8.6)
"""The frequencies at which the sustained and the transient mechanism are most sensitive."""

DISTANCE_RANGE = (1.0, 30.0)
"""The nearest and farthest viewing distances that are accepted, in picture heights."""

_EYE_DRIFT = 0.1
"""The least speed of an image on the retina, in degrees a second. The eye is never quite still."""

_DEFAULT_DISTANCE_HEIGHTS = 6.0
"""The usual viewing distance for standard definition."""
_STAGE_S = 0.00493
_INHIBITION_SLOWNESS = 1.33
_EXCITATION_STAGES, _INHIBITION_STAGES = 9, 10
"""Watson's 1986 model has two cascades of low-pass stages. These are the time constant of a stage
of the first, how many times longer that of the second is, and the number of stages in each."""

_REACH_S = 0.1
"""The filters reach this far before and after a frame, which covers the mechanisms' responses."""
_LATENCY_S = 0.04
"""How long the mechanisms take to respond. It is removed, so each error stays with its frame."""


def default_distance(height: int) -> float:
    """Six picture heights, or nearer if a pixel would be under a minute of arc there."""
    return min(_DEFAULT_DISTANCE_HEIGHTS, max(math.degrees(60 / height), DISTANCE_RANGE[0]))


def check_distance(distance: float) -> None:
    """Raises SettingError for a viewing distance that is out of range."""
    nearest, farthest = DISTANCE_RANGE
    if not nearest <= distance <= farthest:
        raise SettingError(
            f"the viewing distance must be from {nearest:g} to {farthest:g} picture heights, "
            f"not {distance:g}"
        )


def pixels_per_degree(height: int, distance: float) -> float:
    """The pixels in a degree at the picture's centre, seen from `distance` picture heights."""
    return math.radians(height * distance)


def sensitivity(cycles_per_degree: float, hertz: float) -> float:
    """The reciprocal of a grating's threshold contrast, from Kelly, JOSA 69(10), 1979."""
    speed = max(hertz / cycles_per_degree, _EYE_DRIFT)
    angular = 2 * math.pi * cycles_per_degree
    gain = 6.1 + 7.3 * abs(math.log10(speed / 3)) ** 3
    return gain * speed * angular**2 * math.exp(-2 * angular * (speed + 2) / 45.9)


def temporal_responses(hertz: NDArray[np.float64]) -> NDArray[np.complex128]:
    """The frequency responses of both mechanisms, each with a peak gain of 1: (2, frequencies).

    In Watson's model, the sustained mechanism is the first cascade alone. The transient one is the
    first cascade minus the second.
    """
    angular = 2j * np.pi * np.append(hertz, MECHANISMS_HZ[1])
    excitation = (1 + angular * _STAGE_S) ** -_EXCITATION_STAGES
    inhibition = (1 + angular * _STAGE_S * _INHIBITION_SLOWNESS) ** -_INHIBITION_STAGES
    transient = excitation - inhibition
    return np.stack([excitation, transient / abs(transient[-1])])[:, :-1]


def masked(error: Array, masker: Array) -> Array:
    """An error in just noticeable differences, once the original (`masker`) has masked it.

    Both arguments are contrasts in one channel, in multiples of its unmasked threshold.
    """
    return np.divide(error, np.maximum(masker, 1) ** MASKING_SLOPE)


def temporal_taps(fps: float) -> Array:
    """The taps of both filters, oldest frame first: shape (2, taps).

    They are designed from the mechanisms' frequency responses up to half the frame rate. Sampling
    the impulse responses instead would alias, since those last only two or three frames.
    """
    reach = math.ceil(_REACH_S * fps)
    length = 2 * reach + 1
    hertz = np.append(np.arange(reach + 1) * fps / length, fps / 2)
    responses = temporal_responses(hertz) * np.exp(2j * np.pi * hertz * _LATENCY_S)
    # Short taps need a response that is real at half the frame rate. A shift in time of under
    # half a frame makes it so.
    leftover = (np.angle(responses[:, -1:]) + np.pi / 2) % np.pi - np.pi / 2
    responses *= np.exp(-1j * leftover * hertz / hertz[-1])
    impulses = np.fft.fftshift(np.fft.irfft(responses[:, :-1], length), axes=1)
    return impulses[:, ::-1].astype(np.float32)


class TemporalFilter:
    """Filters a stream of frames, with one output for each input, a tenth of a second later.

    The first and last frames are taken to be repeated, so a clip's ends are not seen as flashes.
    """

    def __init__(self, fps: float, shape: tuple[int, ...]) -> None:
        self._taps = temporal_taps(fps)
        self._length = self._taps.shape[1]
        self._reach = self._length // 2
        self._ring = np.empty((self._length, *shape), np.float32)
        self._count = 0

    def push(self, frame: Array) -> Iterator[Array]:
        """Yields at most one array of (2, *shape): sustained, then transient."""
        if self._count == 0:
            self._ring[:] = frame
        self._ring[self._count % self._length] = frame
        self._count += 1
        if self._count > self._reach:
            yield np.tensordot(np.roll(self._taps, self._count, axis=1), self._ring, 1)

    def flush(self) -> Iterator[Array]:
        """Yields the outputs of the last frames, which `push` has not yet given."""
        for _ in range(self._reach if self._count else 0):
            yield from self.push(self._ring[(self._count - 1) % self._length])
