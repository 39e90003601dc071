"""A frame's format, and how a receiver's differs from its source's in size and scan."""

from enum import StrEnum
from functools import lru_cache

from rrvqm.errors import InputError
from rrvqm.geometry import VideoFormat
from rrvqm.picture import Frame, Picture

_MAX_RATE_DENOMINATOR = 1001
"""The largest denominator of a frame rate. It keeps NTSC rates, such as 30000/1001, exact."""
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


def format_of(frame: Frame) -> VideoFormat:
    rate = frame.fps
    if rate.denominator > _MAX_RATE_DENOMINATOR:
        rate = rate.limit_denominator(_MAX_RATE_DENOMINATOR)
    size = frame.picture.width, frame.picture.height
    return VideoFormat(*size, (rate.numerator, rate.denominator), frame.interlaced)


def picture_for(frame: Frame, video: VideoFormat) -> Picture:
    """The frame's picture at the size of `video`. Raises `InputError` if it cannot be scaled."""
    if (frame.picture.width, frame.picture.height) == (video.width, video.height):
        return frame.picture
    if frame.scale is None:
        raise InputError(f"a frame of {format_of(frame)} cannot be scaled to {video}")
    return frame.scale(video.width, video.height)
