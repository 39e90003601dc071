"""The size at which a source is scored, when its height is limited."""

from msgspec.structs import replace

from rrvqm import arguments
from rrvqm.geometry import MAX_SIDE, VideoFormat
from rrvqm.model.grid import MIN_SIDE

_TOO_TALL_ROWS = 1260
"""NTIA's own software refuses video with this many rows or more."""
_RECOMMENDED_ROWS = 1080
"""On a small set of UHD stills, scores at this height followed viewers better than at full size."""


def checked_max_height(name: str, value: object) -> int | None:
    """None is no limit. Raises `SettingError`, whose message starts with `name`."""
    return None if value is None else arguments.whole_number(name, value, MIN_SIDE, MAX_SIDE)


def scored_format(video: VideoFormat, max_height: int | None) -> VideoFormat:
    """The format with at most `max_height` rows, and as nearly the same shape as even sides allow.

    Interlaced video gets a multiple of four rows, so that each field has whole rows of chroma.
    """
    if max_height is None or video.height <= max_height:
        return video
    height = max_height - max_height % (4 if video.interlaced else 2)
    width = 2 * max(round(video.width * height / video.height / 2), 1)
    return replace(video, width=width, height=height)


def height_warnings(video: VideoFormat, max_height: int | None) -> tuple[str, ...]:
    """Advice for a source that is taller than the model was made for, unless a limit was chosen."""
    if max_height is not None or video.height < _TOO_TALL_ROWS:
        return ()
    return (
        f"it has {video.height} rows, more than the model was made for; "
        f"--max-height {_RECOMMENDED_ROWS} is recommended",
    )
