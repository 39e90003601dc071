"""The observer: how far away, how sensitive, and how easily a picture hides an error.

The paper gives the model's structure but not its measurements. The sensitivity surface, the
temporal responses and the masking slope here are published stand-ins.
"""

import math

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
