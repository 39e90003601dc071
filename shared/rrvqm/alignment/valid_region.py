"""Estimates the valid region: the part of the frame that holds picture at both ends."""

from functools import lru_cache
from operator import sub

from msgspec import Struct

from rrvqm.extraction.borders import is_usable
from rrvqm.geometry import Region, VideoFormat
from rrvqm.wire.messages import Placement

_SHRINK_AFTER_S = 3.5
"""A new border must last this long to count, since a dark scene looks like one."""
_MIN_SHRINK_PIXELS = 4
"""A border must be this much wider than the source's. Compression moves an edge by less."""
_MARGIN_ROWS, _MARGIN_COLUMNS = 1, 5
"""The standard gives up this much more at each edge, where a border's ringing may remain."""
_MIN_SIZE_PIXELS = 40
"""A region with a shorter side than this cannot spare those margins."""


class ValidRegion(Struct, frozen=True):
    """The picture area seen so far at each end. It grows at once, and shrinks slowly."""

    source: Region | None = None
    received: Region | None = None
    """In the receiver's own frame, as it is when scaled to the source's size."""
    smaller: Region | None = None
    """A smaller area that the receiver alone has shown since `smaller_since_s`."""
    smaller_since_s: float = 0.0

    def with_borders(
        self, received: Region | None, source: Region | None, time_s: float
    ) -> "ValidRegion":
        """The estimate after the picture areas that the two ends show at about the same frame."""
        all_source, all_received = _union(self.source, source), _union(self.received, received)
        smaller, since_s = self.smaller, self.smaller_since_s
        if received is None or source is None or all_received is None or all_source is None:
            return ValidRegion(all_source, all_received, smaller, since_s)
        lost = map(sub, _insets(received, all_received), _insets(source, all_source))
        if max(lost) < _MIN_SHRINK_PIXELS:
            return ValidRegion(all_source, all_received, None, since_s)
        since_s = time_s if smaller is None else since_s
        smaller = _union(smaller, received) or received
        if time_s - since_s < _SHRINK_AFTER_S:
            return ValidRegion(all_source, all_received, smaller, since_s)
        shrinks = max(_insets(smaller, all_received)) >= _MIN_SHRINK_PIXELS
        return ValidRegion(all_source, smaller if shrinks else all_received, None, since_s)

    def shown(self, video: VideoFormat, placement: Placement) -> Region:
        """Where the receiver has picture, in the source's coordinates."""
        return _shown(self.received, video, placement)

    def region(self, video: VideoFormat, placement: Placement) -> Region:
        """Where both ends have picture, less the standard's margins, rounded inwards to even."""
        return _valid(self.source, self.shown(video, placement), video, placement)


@lru_cache(maxsize=1024)
def _valid(
    source: Region | None, shown: Region, video: VideoFormat, placement: Placement
) -> Region:
    source = source or shown
    both = shown & Region(source.top + 1, source.left + 1, source.bottom - 1, source.right - 1)
    valid = Region(
        (both.top + _MARGIN_ROWS + 1) & ~1,
        (both.left + _MARGIN_COLUMNS + 1) & ~1,
        (both.bottom - _MARGIN_ROWS) & ~1,
        (both.right - _MARGIN_COLUMNS) & ~1,
    )
    is_large = min(valid.height, valid.width) >= _MIN_SIZE_PIXELS
    if is_large and is_usable(valid, video.width, video.height):
        return valid
    return _shown(None, video, placement)


@lru_cache(maxsize=1024)
def _shown(received: Region | None, video: VideoFormat, placement: Placement) -> Region:
    whole = Region(0, 0, video.height, video.width)
    own = received or whole
    top, left, bottom, right = placement.registration_in(video).edges_in(video.width, video.height)
    down, across = video.height / (bottom - top), video.width / (right - left)
    return whole & Region.within(
        (own.top - top) * down,
        (own.left - left) * across,
        (own.bottom - top) * down,
        (own.right - left) * across,
    )


def _union(one: Region | None, other: Region | None) -> Region | None:
    """The smallest region that holds both."""
    if one is None or other is None:
        return one or other
    return Region(
        min(one.top, other.top),
        min(one.left, other.left),
        max(one.bottom, other.bottom),
        max(one.right, other.right),
    )


def _insets(inner: Region, outer: Region) -> tuple[int, int, int, int]:
    return (
        inner.top - outer.top,
        inner.left - outer.left,
        outer.bottom - inner.bottom,
        outer.right - inner.right,
    )
