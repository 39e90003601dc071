"""Tells whether a silence at a receiver is lost sound, or a pause that the source has too.

The offset may have changed a moment ago, or never have been proved. So a silence is lost sound
only if the source has sound at every lag that could hold there.
"""

from enum import IntEnum

import numpy as np
from msgspec import Struct

from rrvqm.detection.sound.history import (
    CLEAR_DB,
    SILENT_DB,
    Cells,
    Levels,
    Mask,
    SoundHistory,
    cells,
)
from rrvqm.detection.sound.matching import MATCHING_DISTANCE, Fit, contour, slide
from rrvqm.detection.sound.picture_timing import PictureTiming
from rrvqm.wire.sound import CELLS_PER_BLOCK

SIDE_CELLS = cells(1.5)
"""This much sound before a silence, and after it, shows which lags could hold there."""
_MAX_JUDGED_CELLS = cells(10.0)
"""Of a long silence, this much is looked at, which bounds the work."""
_MIN_MISSED_CELLS, _MIN_MISSED_CHANNEL_CELLS = cells(0.08), cells(0.25)
"""The source must have had this much sound. An error of a cell or two in the lag gives less, and so
does an error of one block in a channel's level."""
_BELOW_DUE_DB = 20.0
"""The silence must be this far below the level that was due. Faint sound is not lost sound."""
_BELOW_PROGRAMME_DB = 30.0
"""What is this far below the source's loud passages is background, which a noise gate may cut."""
_EDGE_DB = 10.0
"""A dropout lasts from the first cell that is this far below what was due, to the last."""
_MAX_FAINT_CELLS = cells(1.0)
"""The hiss of a pause counts towards that only within this of the source's sound. A loss that
follows a long silence of the source begins when that ends."""
_EDGE_CELLS, _MAX_PAUSE_CELLS = 2, 8
"""Each edge of a dropout is blurred by the first of these. Where it falls in a pause of the source,
it is put in the middle of that, but no further out than the second."""
_PLAUSIBLE_FACTOR, _PLAUSIBLE_MARGIN = 1.5, 0.03
"""A lag could hold if its distance is within this many times the best, and this much more."""
_CERTAIN_DISTANCE = 0.06
"""So short a stretch fits fairly well at some lag by chance. A new lag has to fit this well."""
_MIN_KNOWN_SHARE = 0.5
"""A lag says nothing unless the source's sound is known for this share of the time."""
STEREO, _SURROUND, _LEFT, _RIGHT, _CENTRE = 2, 6, 0, 1, 2


class Part(IntEnum):
    """What can fall silent. The numbers are stored."""

    ALL = 0
    LEFT = 1
    RIGHT = 2
    CENTRE = 3

    @property
    def channel(self) -> int:
        return self - 1


def levels_of(part: Part, sound: SoundHistory, at: Cells) -> Levels:
    """A receiver's levels. They are NaN for a channel that it does not have, or has alone."""
    if part is Part.ALL:
        return sound.envelope(at)
    has_it = sound.channels(at) >= max(part.channel + 1, STEREO)
    return np.where(has_it, sound.level(at, part.channel), np.float32(np.nan))


class Surroundings(Struct, frozen=True):
    """What a silence is judged against."""

    received: SoundHistory
    source: SoundHistory
    timing: PictureTiming
    lag: int
    """The lag at which the sound last fitted."""
    reach: int
    """How far from that the lag may be now."""
    gain_db: float
    """The last change of loudness."""
    is_doubted: bool
    """The latest windows seem to hold other sound, though that is not certain yet."""

    @property
    def first(self) -> int:
        """The receiver's first cell that can be judged."""
        return self.timing.first_with(self.received)


class Silence:
    """The receiver's `part` is silent from its cell `first` up to `end`."""

    def __init__(self, part: Part, first: int, end: int, around: Surroundings) -> None:
        self._part, self._first, self._end, self._around = part, first, end, around
        at, reach = np.arange(first, end), around.reach
        self._own = levels_of(part, around.received, at)
        self._counts: Mask = np.isfinite(self._own)
        """The cells that can show a loss. Those of one channel need sound in another."""
        if part is not Part.ALL:
            others = [around.received.level(at, each) for each in (_LEFT, _RIGHT, _CENTRE)]
            self._counts &= np.max(others, axis=0) >= CLEAR_DB
        self._place = round(around.timing.source_cell(first)) - around.lag
        self._due = self._source_levels(np.arange(-reach, len(at) + reach) + self._place)

    @classmethod
    def latest(cls, part: Part, first: int, end: int, around: Surroundings) -> "Silence":
        return cls(part, max(first, end - _MAX_JUDGED_CELLS), end, around)

    def is_lost_at_last_lag(self) -> bool:
        return bool(self._is_lost(0)[0])

    def is_lost_at_every_lag(self) -> bool:
        return self.is_lost_at_last_lag() and not self._is_explained().any()

    def lag_if_lost(self) -> int | None:
        """For a silence that is over: the change of lag under which it was lost sound, if it was.

        The sound on one side of it at least must be the source's. Other sound has other pauses.
        """
        if not self.is_lost_at_last_lag():
            return None
        distances = self._distances_beside()
        reach = self._around.reach
        kept = slice(reach - _EDGE_CELLS, reach + _EDGE_CELLS + 1)
        if not any(
            side[kept].min() <= MATCHING_DISTANCE or side.min() <= _CERTAIN_DISTANCE
            for side in distances
        ):
            return None
        sides = [side <= _PLAUSIBLE_FACTOR * side.min() + _PLAUSIBLE_MARGIN for side in distances]
        if len(sides) == 2 and (sides[0] & sides[1]).any():
            sides = [sides[0] & sides[1]]
        # Early sound ends early. At the very end, it may be past the end of the source's too.
        is_cut_off = self._end >= self._around.received.end
        is_explained = ~self._is_lost(reach) if is_cut_off else self._is_explained()
        if is_explained[plausible := np.any(sides, axis=0)].any():
            return None
        changes = np.flatnonzero(plausible) - reach
        return int(changes[np.abs(changes).argmin()])

    def edges(self, change: int = 0) -> tuple[int, int]:
        """The cells of the loss itself, without the source's pauses at its two ends."""
        due = self._due[self._around.reach - change :][: len(self._own)]
        is_lost = ~(due + self._around.gain_db < self._own + _EDGE_DB)
        heard = np.pad(~(due < SILENT_DB), _MAX_FAINT_CELLS)
        is_lost &= np.convolve(heard, np.ones(2 * _MAX_FAINT_CELLS + 1), "valid") > 0
        if not len(lost := np.flatnonzero(is_lost)):
            return self._first, self._end
        before, after = int(lost[0]), len(is_lost) - 1 - int(lost[-1])
        blur = _EDGE_CELLS if self._part is Part.ALL else CELLS_PER_BLOCK // 2
        first = self._first + before - max(min(before // 2, _MAX_PAUSE_CELLS), blur)
        return first, self._end - after + max(min(after // 2, _MAX_PAUSE_CELLS), blur)

    def _source_levels(self, at: Cells) -> Levels:
        source, part = self._around.source, self._part
        if part is Part.ALL:
            return source.envelope(at)
        own = np.nanmax(
            self._around.received.channels(np.arange(self._first, self._end)), initial=0
        )
        channels, same = source.channels(at), source.level(at, part.channel)
        if own != STEREO:
            # An upmix may leave any channel silent.
            return np.where(channels == own, same, np.float32(np.nan))
        # A stereo receiver plays mono, and the centre of 5.1, on both sides.
        middle = np.where(channels == _SURROUND, source.level(at, _CENTRE), same)
        return np.maximum(np.where(channels < STEREO, source.level(at, _LEFT), middle), same)

    def _is_explained(self) -> Mask:
        """For each change of lag, whether the source is known to have no sound to lose."""
        known = slide(np.isfinite(self._due), self._counts)
        is_known = known >= _MIN_KNOWN_SHARE * self._counts.sum()
        is_explained: Mask = is_known & ~self._is_lost(self._around.reach)
        return is_explained

    def _is_lost(self, reach: int) -> Mask:
        """For each change of lag up to `reach`, whether the source has sound during the silence."""
        own, around = self._own[self._counts], self._around
        if not len(own) or not (heard := self._due[self._due >= SILENT_DB]).size:
            return np.zeros(2 * reach + 1, np.bool_)
        own_db = 10 * np.log10(np.mean(10 ** (own / 10)))
        loud_db = max(
            CLEAR_DB,
            float(np.percentile(heard, 95)) - _BELOW_PROGRAMME_DB,
            own_db + _BELOW_DUE_DB - around.gain_db,
        )
        due = self._due[around.reach - reach :][: len(self._own) + 2 * reach]
        least = _MIN_MISSED_CELLS if self._part is Part.ALL else _MIN_MISSED_CHANNEL_CELLS
        return slide(due >= loud_db, self._counts) >= least

    def _distances_beside(self) -> list[Levels]:
        """For each side whose sound may be the source's, its distance at each change of lag."""
        around, found = self._around, []
        for first in self._first - SIDE_CELLS - _EDGE_CELLS, self._end + _EDGE_CELLS:
            at = np.arange(first, first + SIDE_CELLS)
            place = self._place + first - self._first
            theirs = np.arange(place - around.reach, place + SIDE_CELLS + around.reach)
            envelopes = around.received.envelope(at), around.source.envelope(theirs)
            distance = Fit.of(*map(contour, envelopes)).distance(_MIN_KNOWN_SHARE * SIDE_CELLS)
            # Silence is as steady as a tone, but is not the same sound.
            heard = slide(envelopes[1] >= SILENT_DB, envelopes[0] >= SILENT_DB)
            distance[heard < _MIN_KNOWN_SHARE * (envelopes[0] >= SILENT_DB).sum()] = np.inf
            if distance.min() <= MATCHING_DISTANCE:
                found.append(distance)
        return found
