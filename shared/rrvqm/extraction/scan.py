"""How a receiver's scan differs from its source's, and so what has to be undone."""

from enum import StrEnum
from functools import lru_cache

from rrvqm.geometry import VideoFormat

_SAME_RATE_SHARE = 0.01
"""Rates this near count as one, as 29.97 and 30 do. Film and 25 fps are four times as far apart."""


class Scan(StrEnum):
    """The values are the words of `Calibration.scan`."""

    SAME = "the same"
    DEINTERLACED = "deinterlaced"
    """Interlaced video is shown at a frame for each frame, or fewer. The lost field is damage."""
    WEAVE = "progressive, woven into the source's fields"
    """Interlaced video is shown at a frame for each field, or as the film that it was made from."""
    SPLIT = "interlaced, with its fields placed on the source's frames"
    """Progressive video is interlaced at another rate, so a frame's fields can be of two times."""


@lru_cache(maxsize=256)
def scan_of(source: VideoFormat, received: VideoFormat) -> Scan:
    ratio = float(received.fps / source.fps)
    is_same_rate = abs(ratio - 1) < _SAME_RATE_SHARE
    if source.interlaced == received.interlaced:
        return Scan.SAME
    if received.interlaced:
        return Scan.SAME if is_same_rate else Scan.SPLIT
    is_film = abs(ratio - 4 / 5) < _SAME_RATE_SHARE
    return Scan.WEAVE if is_film or (ratio > 1 and not is_same_rate) else Scan.DEINTERLACED
