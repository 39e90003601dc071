"""The demo's endless programme: the generated scene, or the user's file in a loop."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import count

from rr_cli.demo.encoder import studio_420
from rr_cli.demo.scene import Scene
from rrvqm.media import Recording
from rrvqm.picture import Picture

_MAX_PIXELS_PER_S = 640 * 360 * 30
"""Three encoders, four agents and the server share what may be two cores."""


@dataclass(frozen=True, slots=True)
class Footage:
    width: int
    height: int
    fps: Fraction
    pictures: Iterator[Picture]
    """8-bit 4:2:0, without end."""


def generated() -> Footage:
    scene = Scene()
    return Footage(scene.width, scene.height, scene.fps, map(scene.picture, count()))


def looped(recording: Recording) -> Footage:
    """Repeats a recording, scaled down if it is large. Raises InputError if it has no frame."""
    first = next(recording.frames(again=True))
    width, height = first.picture.width, first.picture.height
    factor = min(1.0, math.sqrt(_MAX_PIXELS_PER_S / (width * height * first.fps)))
    width, height = (max(2, round(side * factor) // 2 * 2) for side in (width, height))

    def pictures() -> Iterator[Picture]:
        while True:
            for frame in recording.frames(again=True):
                yield studio_420(frame.scale(width, height) if frame.scale else frame.picture)

    return Footage(width, height, first.fps, pictures())
