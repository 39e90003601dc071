"""Which part of the picture is compared: what both ends show, less the cells under overlays."""

from functools import lru_cache
from operator import sub

import numpy as np
from msgspec import Struct

from rrvqm.alignment.levels import fit_levels, median_levels
from rrvqm.alignment.matching import VideoPair
from rrvqm.extraction.borders import is_usable
from rrvqm.extraction.mapping import slots_of
from rrvqm.geometry import Region, VideoFormat
from rrvqm.wire.messages import Placement

# --- The valid region: the part of the frame that holds picture at both ends ---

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
    return one | other if one and other else one or other


def _insets(inner: Region, outer: Region) -> tuple[int, int, int, int]:
    return (
        inner.top - outer.top,
        inner.left - outer.left,
        outer.bottom - inner.bottom,
        outer.right - inner.right,
    )


# --- The cells of a thumbnail that a logo, a ticker or subtitles cover ---
# They are left out of alignment only. The overlay itself is still scored, and `stills` names it.

_SPAN_S = 0.4
"""A cell is judged by this much of the latest video, so that a new subtitle is soon left out."""
_MIN_DIFFERENCE_LEVELS, _MIN_DIFFERENCE_OF_USUAL = 1.5, 8.0
"""It must differ from the source's by this much, and by this multiple of the usual cell's error."""
_SOURCE_REACH_S = 2.0
"""The source must not have had the cell's level within this time either way. Otherwise a moving
object at the wrong delay, or in a frozen picture, would be taken for an overlay."""
_MAX_SHARE = 0.4
"""If more of the cells that are shown differ, the picture is damaged or out of place."""
_KEPT_S = 20.0
"""A cell stays left out for this long after it last differed, since subtitles come and go."""
_INTERVAL_S, _UNMATCHED_INTERVAL_S = 5.0, 0.3
"""How often cells are judged while some are left out, and while the frames do not match."""


class OverlaidCells(Struct, frozen=True):
    """Times are the receiver's timestamps."""

    last_seen_s: dict[int, float] = {}
    judged_s: float = -1e9

    def is_due(self, time_s: float, is_matching: bool) -> bool:
        if is_matching:
            return bool(self.last_seen_s) and time_s >= self.judged_s + _INTERVAL_S
        return time_s >= self.judged_s + _UNMATCHED_INTERVAL_S

    def with_frames(self, pair: VideoPair, anchor: int) -> "OverlaidCells":
        """The pair's weights are those of the cells that the receiver shows."""
        time_s = float(pair.signatures["time_s"][-1])
        found = dict.fromkeys(_differing(pair, anchor), time_s)
        kept = {cell: at_s for cell, at_s in self.last_seen_s.items() if at_s > time_s - _KEPT_S}
        most = _MAX_SHARE * pair.weights.sum()
        fitting = (cells for cells in (kept | found, found, kept) if len(cells) <= most)
        return OverlaidCells(next(fitting, {}), time_s)


def _differing(pair: VideoPair, anchor: int) -> list[int]:
    slots = slots_of(pair.signatures["time_s"], pair.fps, anchor)
    source = pair.source.take(slots)
    rows = np.flatnonzero(source["known"])
    if not len(rows):
        return []
    rows = rows[slots[rows] >= slots[rows[-1]] - _SPAN_S * pair.fps]
    received, original = pair.signatures["thumbnail"][rows], source["thumbnail"][rows]
    levels = median_levels(fit_levels(received, original, pair.weights))
    if levels is None:
        return []
    undone, shown = (received - levels.offset) / levels.gain, pair.weights > 0
    usual = np.median(np.abs(undone - original)[:, shown])
    reach = round(_SOURCE_REACH_S * pair.fps)
    around = pair.source.between(slots[rows[0]] - reach, slots[rows[-1]] + reach)
    cells = around["thumbnail"][around["known"]]
    outside = np.median(np.maximum(undone - cells.max(axis=0), cells.min(axis=0) - undone), axis=0)
    difference = np.median(np.abs(undone - original), axis=0)
    least = max(_MIN_DIFFERENCE_LEVELS, _MIN_DIFFERENCE_OF_USUAL * usual)
    is_overlaid = shown & (difference > least) & (outside > 0)
    return [int(cell) for cell in np.flatnonzero(is_overlaid)]
