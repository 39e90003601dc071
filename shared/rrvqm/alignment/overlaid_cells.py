"""Finds the cells of a thumbnail that a logo, a ticker or subtitles cover.

They are left out of alignment only. The overlay itself is still scored, and `detection` names it.
"""

import numpy as np
from msgspec import Struct

from rrvqm.alignment.levels import fit_levels, median_levels
from rrvqm.alignment.matching import VideoPair
from rrvqm.extraction.mapping import slots_of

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
