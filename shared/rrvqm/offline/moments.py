"""The worst moments of a comparison, chosen in one pass and in bounded memory."""

from dataclasses import dataclass

from rrvqm.extraction.slicer import SliceFrames
from rrvqm.picture import Picture
from rrvqm.stills.image import large_still

_PICTURE_PIXELS = 640 * 360
"""Two such pictures fill the width of a report."""
_SHOWN = 4
_LEAST_APART_S, _LEAST_APART_SHARE = 2.0, 0.1
"""Moments are this far apart, and this share of the video, so that one fault does not take all."""
_MAX_CANDIDATES = 64
"""This bounds the memory to about 10 MB, and leaves several candidates between two moments."""


@dataclass(frozen=True, slots=True)
class Moment:
    """The middle frame of one slice, at both ends."""

    time_s: float
    """In the processed video."""
    source_frame: int
    second: int
    """The second of the processed video that its slice counts towards."""
    badness: float
    source: bytes
    received: bytes
    """Both are JPEGs of one size."""
    damage: bytes
    """The slice's heat map; see `SliceValues.damage`."""


def jpeg_of(picture: Picture, shift_x: int = 0, shift_y: int = 0) -> bytes:
    return large_still(picture, shift_x, shift_y, _PICTURE_PIXELS)


def middle_jpeg(frames: SliceFrames) -> bytes:
    """The slice's middle picture. Its geometry has been undone, and this undoes its shift."""
    correction = frames.correction
    picture = frames.pictures[len(frames.pictures) // 2]
    return jpeg_of(picture, correction.shift_x, correction.shift_y)


class WorstMoments:
    """Keeps the worst moment of each stretch of time. The stretches grow with the video."""

    def __init__(self) -> None:
        self._stretch_s = _LEAST_APART_S / 2
        self._worst: dict[int, Moment] = {}

    def add(self, moment: Moment) -> None:
        self._keep(moment)
        while len(self._worst) > _MAX_CANDIDATES:
            candidates, self._worst = self._worst.values(), {}
            self._stretch_s *= 2
            for candidate in candidates:
                self._keep(candidate)

    def chosen(self) -> list[Moment]:
        """A few that are well apart, worst first."""
        times = [moment.time_s for moment in self._worst.values()] or [0.0]
        apart_s = max(_LEAST_APART_S, _LEAST_APART_SHARE * (max(times) - min(times)))
        chosen: list[Moment] = []
        for moment in sorted(self._worst.values(), key=lambda moment: -moment.badness):
            if all(abs(moment.time_s - other.time_s) >= apart_s for other in chosen):
                chosen.append(moment)
        return chosen[:_SHOWN]

    def _keep(self, moment: Moment) -> None:
        stretch = int(moment.time_s // self._stretch_s)
        if stretch not in self._worst or moment.badness > self._worst[stretch].badness:
            self._worst[stretch] = moment
