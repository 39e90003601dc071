"""The size at which a source is scored."""

from msgspec.structs import replace

from rrvqm import arguments
from rrvqm.geometry import MAX_SIDE, VideoFormat
from rrvqm.model.grid import MIN_SIDE

_HD_ROWS = 1080
"""The model was made for pictures up to HD. In larger ones it counts damage too fine to be seen."""
_CODED_HD_ROWS = 1088
"""HD in whole macroblocks, as some decoders give it. Scaling that would only blur it."""


def checked_max_height(name: str, value: object) -> int | None:
    """None stands for the default. Raises `SettingError`, whose message starts with `name`."""
    return None if value is None else arguments.whole_number(name, value, MIN_SIDE, MAX_SIDE)


def scored_format(video: VideoFormat, max_height: int | None) -> VideoFormat:
    """The format with at most `max_height` rows, and as nearly the same shape as even sides allow.

    By default a picture that is larger than HD is brought down to HD. Interlaced video gets a
    multiple of four rows, so that each field has whole rows of chroma.
    """
    if max_height is None:
        max_height = _default_height(video)
    if video.height <= max_height:
        return video
    height = max_height - max_height % (4 if video.interlaced else 2)
    width = 2 * max(round(video.width * height / video.height / 2), 1)
    return replace(video, width=width, height=height)


def _default_height(video: VideoFormat) -> int:
    """The shorter side decides, so that a picture is scored alike when it is turned upright."""
    shorter = min(video.width, video.height)
    return video.height if shorter <= _CODED_HD_ROWS else round(video.height * _HD_ROWS / shorter)
