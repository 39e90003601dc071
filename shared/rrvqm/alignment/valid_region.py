"""The valid region: the part of the frame that holds picture at both ends."""

import numpy as np
from msgspec import Struct

from rrvqm.extraction.borders import is_usable
from rrvqm.geometry import Region, VideoFormat
from rrvqm.wire.messages import Placement

_SHRINK_AFTER_S = 3.5
_SHRINK_PIXELS = 4


def span(one: Region | None, other: Region | None) -> Region | None:
    """The least region that holds both."""
    if one is None or other is None:
        return one or other
    return Region(
        min(one.top, other.top),
        min(one.left, other.left),
        max(one.bottom, other.bottom),
        max(one.right, other.right),
    )


class ValidRegion(Struct):
    """Grows at once, since a dark scene looks like a border. Shrinks only on lasting evidence."""

    source: Region | None = None
    received: Region | None = None
    """In the receiver's own coordinates."""
    smaller: Region | None = None
    smaller_since_s: float = 0.0

    def observe(self, received: Region | None, source: Region | None, time_s: float) -> None:
        """Takes the borders that the two ends show at about the same frame."""
        self.source = span(self.source, source)
        self.received = span(self.received, received)
        if received is None or source is None or self.received is None or self.source is None:
            return
        lost = np.subtract(_insets(received, self.received), _insets(source, self.source))
        if lost.max() < _SHRINK_PIXELS:
            self.smaller = None
            return
        if self.smaller is None:
            self.smaller_since_s = time_s
        self.smaller = span(self.smaller, received)
        if time_s - self.smaller_since_s >= _SHRINK_AFTER_S:
            if max(_insets(self.smaller or received, self.received)) >= _SHRINK_PIXELS:
                self.received = self.smaller
            self.smaller = None

    def shown(self, video: VideoFormat, placement: Placement) -> Region:
        """Where the receiver has picture, in the source's coordinates."""
        whole = Region(0, 0, video.height, video.width)
        own, x, y = self.received or whole, placement.shift_x, placement.shift_y
        return whole & Region(own.top - y, own.left - x, own.bottom - y, own.right - x)

    def region(self, video: VideoFormat, placement: Placement) -> Region:
        """With the standard's safety margins, and rounded inwards to even."""
        shown = self.shown(video, placement)
        source = self.source or shown
        both = shown & Region(source.top + 1, source.left + 1, source.bottom - 1, source.right - 1)
        valid = Region(
            (both.top + 2) & ~1, (both.left + 6) & ~1, (both.bottom - 1) & ~1, (both.right - 5) & ~1
        )
        # A tiny frame cannot spare the margins.
        roomy = min(valid.height, valid.width) >= 40
        if roomy and is_usable(valid, video.width, video.height):
            return valid
        return ValidRegion().shown(video, placement)


def _insets(inner: Region, outer: Region) -> tuple[int, int, int, int]:
    return (
        inner.top - outer.top,
        inner.left - outer.left,
        outer.bottom - inner.bottom,
        outer.right - inner.right,
    )
