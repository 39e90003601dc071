"""Compares the two ends' stills of one frame, and gives the result in the source's pixels."""

from collections.abc import Sequence
from functools import lru_cache

from rrvqm.detection.local_difference import find_differences
from rrvqm.extraction.still_image import decode_still, still_size
from rrvqm.geometry import Region, VideoFormat

_IGNORED_MARGIN_PIXELS = 2
"""Scaling and JPEG spread an overlay this far beyond its edge, in the still's pixels."""
_EDGE_REACH_PIXELS = 2
"""A rectangle this near the edge of what was compared runs on to the edge of the frame."""

_decode_source = lru_cache(maxsize=16)(decode_still)
"""All the receivers of a channel are compared with the same stills. The arrays are read-only."""


def compare_stills(
    source: bytes,
    received: bytes,
    video: VideoFormat,
    valid: Region,
    ignored: Sequence[Region],
    gain: float,
) -> list[Region] | None:
    """The rectangles in which the stills differ, rounded outwards.

    Returns None if the stills say nothing about overlays. Raises `WireError` for a bad still.
    """
    width, height = size = still_size(video.width, video.height)
    frame, still = Region(0, 0, video.height, video.width), Region(0, 0, height, width)
    masked = [_scaled(each, frame, still, _IGNORED_MARGIN_PIXELS) for each in ignored]
    stills = _decode_source(source, size), decode_still(received, size)
    if (found := find_differences(*stills, _scaled(valid, frame, still), masked, gain)) is None:
        return None
    regions, inside = found
    return [_scaled(_to_edges(region, inside, still), still, frame) for region in regions]


def _to_edges(region: Region, inside: Region, still: Region) -> Region:
    reach = _EDGE_REACH_PIXELS
    return Region(
        still.top if region.top <= inside.top + reach else region.top,
        still.left if region.left <= inside.left + reach else region.left,
        still.bottom if region.bottom >= inside.bottom - reach else region.bottom,
        still.right if region.right >= inside.right - reach else region.right,
    )


def _scaled(region: Region, old: Region, new: Region, margin: int = 0) -> Region:
    """A rectangle of the frame `old` in the frame `new`, rounded outwards and with a margin."""
    return new & Region(
        region.top * new.height // old.height - margin,
        region.left * new.width // old.width - margin,
        -(-region.bottom * new.height // old.height) + margin,
        -(-region.right * new.width // old.width) + margin,
    )
