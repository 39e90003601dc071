"""Raises `audio_lost`: for a receiver that has lost its sound, and for a source that is silent.

A receiver's silence may be a pause that the source has too. The offset may have changed a moment
ago, or never have been proved. So a silence is lost sound only if the source has sound at every lag
that could hold there.
"""

from enum import IntEnum

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from rrvqm.detection.event_log import EventLog
from rrvqm.schema import Event
from rrvqm.sound.history import (
    CLEAR_DB,
    SILENT_DB,
    Cells,
    Levels,
    Mask,
    PictureTiming,
    SoundHistory,
    cells,
    has_sound,
)
from rrvqm.sound.matching import (
    MATCHING_DISTANCE,
    MIN_DROPOUT_CELLS,
    NEAR_CELLS,
    Fit,
    contour,
    slide,
)
from rrvqm.sound.status import SoundStatus
from rrvqm.wire.messages import BLOCKS_PER_S, CELLS_PER_BLOCK, CELLS_PER_S, PackedSound
from rrvqm.wire.sound_packing import unpack_sound

# --- Judging one silence of a receiver ---

_SIDE_CELLS = cells(1.5)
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
_STEREO, _SURROUND, _LEFT, _RIGHT, _CENTRE = 2, 6, 0, 1, 2


class Part(IntEnum):
    """What can fall silent."""

    ALL = 0
    LEFT = 1
    RIGHT = 2
    CENTRE = 3

    @property
    def channel(self) -> int:
        return self - 1


def _levels_of(part: Part, sound: SoundHistory, at: Cells) -> Levels:
    """A receiver's levels. They are NaN for a channel that it does not have, or has alone."""
    if part is Part.ALL:
        return sound.envelope(at)
    has_it = sound.channels(at) >= max(part.channel + 1, _STEREO)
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
        self._own = _levels_of(part, around.received, at)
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
        if own != _STEREO:
            # An upmix may leave any channel silent.
            return np.where(channels == own, same, np.float32(np.nan))
        # A stereo receiver plays mono, and the centre of 5.1, on both sides.
        middle = np.where(channels == _SURROUND, source.level(at, _CENTRE), same)
        return np.maximum(np.where(channels < _STEREO, source.level(at, _LEFT), middle), same)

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
        for first in self._first - _SIDE_CELLS - _EDGE_CELLS, self._end + _EDGE_CELLS:
            at = np.arange(first, first + _SIDE_CELLS)
            place = self._place + first - self._first
            theirs = np.arange(place - around.reach, place + _SIDE_CELLS + around.reach)
            envelopes = around.received.envelope(at), around.source.envelope(theirs)
            distance = Fit.of(*map(contour, envelopes)).distance(_MIN_KNOWN_SHARE * _SIDE_CELLS)
            # Silence is as steady as a tone, but is not the same sound.
            heard = slide(envelopes[1] >= SILENT_DB, envelopes[0] >= SILENT_DB)
            distance[heard < _MIN_KNOWN_SHARE * (envelopes[0] >= SILENT_DB).sum()] = np.inf
            if distance.min() <= MATCHING_DISTANCE:
                found.append(distance)
        return found


# --- Following a receiver's silences ---

_LASTING_CELLS = cells(2.5)
"""A silence of this length is reported while it lasts. A shorter one is judged once it is over."""
_LOOK_AHEAD_CELLS = NEAR_CELLS - _SIDE_CELLS // 2
"""Sound that is early can only be compared once the source's has come, for half a side at least."""
_MAX_WAITING = 64
"""The most silences that wait to be judged, which is more than 15 s can hold."""
_MAX_SCANNED_CELLS = cells(120.0)
"""Bounds the work after a jump in the timestamps."""
_SAME_START_S = 0.001
"""An event is known by its type and start, so those of two channels begin this far apart."""

_PARTS = tuple(Part)
_DETAILS = {
    Part.ALL: "every channel is silent",
    Part.LEFT: "the left channel is silent",
    Part.RIGHT: "the right channel is silent",
    Part.CENTRE: "the centre channel is silent",
}


class Reporter(Struct, frozen=True):
    event_log: EventLog
    lateness_s: float
    """What turns a timestamp into the time of an event."""
    has_had_sound: bool

    def time_s(self, cell: int) -> float:
        return cell / CELLS_PER_S + self.lateness_s


def _lost_sound(
    start_s: float, has_track: bool, has_had_sound: bool, part: Part = Part.ALL
) -> Event:
    detail = _DETAILS[part] if has_track else "no audio arrives"
    detail = detail if has_had_sound else f"{detail}, and it has never had sound"
    return Event("audio_lost", start_s, None, detail, never_had_sound=not has_had_sound)


class DropoutDetector(Struct):
    """Times are the receiver's cells."""

    scanned: int | None = None
    silent_since: dict[Part, int] = {}
    waiting: list[tuple[Part, int, int]] = []
    """The silences that are over, and have yet to be judged."""
    started: int = 0
    """The first cell of the agent's run."""
    is_first_run: bool = True
    """No earlier run of the agent has had sound."""
    is_heard: bool = False
    """The latest cells had sound."""
    may_have_lost: bool = True
    """A silence that lasts has yet to be judged, or it is too early to report it."""

    def scan(self, received: SoundHistory, around: Surroundings | None, to: Reporter) -> None:
        """Finds the silences in the new cells, and ends the events of those that are over."""
        if self.scanned is None:
            self.scanned = self.started = received.first
            # A snapshot may have kept the event of a silence, and not the silence.
            lost = (part for part in _PARTS if _key(part) in to.event_log.open)
            self.silent_since = dict.fromkeys(lost, received.first)
        if self.scanned >= received.end:
            return
        at = np.arange(max(self.scanned, received.end - _MAX_SCANNED_CELLS), received.end)
        self.scanned = received.end
        channels = np.fmax.reduce(received.channels(at))
        for part in _PARTS:
            is_there = part is Part.ALL or channels >= max(part.channel + 1, _STEREO)
            if not (is_there or part in self.silent_since):
                continue
            levels = _levels_of(part, received, at)
            is_silent, is_heard = levels < SILENT_DB, levels >= SILENT_DB
            if part is Part.ALL:
                self.is_heard = bool(np.count_nonzero(is_heard))
            if np.count_nonzero(is_silent) == (len(at) if part in self.silent_since else 0):
                continue
            if part is not Part.ALL:
                # A channel that has become the only one, or has gone, is not lost.
                is_heard |= np.isnan(levels) & (received.envelope(at) >= SILENT_DB)
            kinds = is_silent + 2 * is_heard
            for row in np.flatnonzero(np.diff(kinds, prepend=-1)).tolist():
                cell = int(at[row])
                if is_silent[row]:
                    self.silent_since.setdefault(part, cell)
                elif is_heard[row] or _key(part) not in to.event_log.open:
                    self._end_silence(part, cell, around, to)

    def judge(self, around: Surroundings, until: int, is_last: bool, to: Reporter) -> None:
        """Judges the silences before cell `until`, for which the source's sound is here.

        With `is_last`, no more sound will come from either end.
        """
        self.may_have_lost = False
        for part, first in self.silent_since.items():
            if _key(part) not in to.event_log.open:
                self._judge_lasting(part, first, until, is_last, around, to)
        if is_last:
            self.silent_since = {}
        waiting, self.waiting = self.waiting, []
        for part, first, end in waiting:
            is_ready = end + _SIDE_CELLS + _LOOK_AHEAD_CELLS <= until and not around.is_doubted
            if is_last or is_ready:
                self._judge_past(part, first, min(end, until), around, to)
            else:
                self.waiting.append((part, first, end))

    @property
    def is_whole(self) -> bool:
        """The latest cells had sound, and no channel may be missing from it."""
        return self.is_heard and not (self.may_have_lost and self.silent_since.keys() - {Part.ALL})

    def has_lost(self, event_log: EventLog) -> bool:
        return any(_key(part) in event_log.open for part in Part)

    def _end_silence(self, part: Part, end: int, around: Surroundings | None, to: Reporter) -> None:
        if (first := self.silent_since.pop(part, None)) is None:
            return
        if _key(part) in to.event_log.open:
            if around is not None and first < end:
                end = Silence.latest(part, first, end, around).edges()[1]
            to.event_log.end(_key(part), to.time_s(end))
        # Sound that is late begins late, and that is no dropout.
        elif end - first >= (NEAR_CELLS if first <= self.started else MIN_DROPOUT_CELLS):
            self.waiting = [*self.waiting[1 - _MAX_WAITING :], (part, first, end)]

    def _judge_lasting(
        self, part: Part, since: int, until: int, is_last: bool, around: Surroundings, to: Reporter
    ) -> None:
        first, settled = max(since, around.first), until if is_last else until - NEAR_CELLS
        if until - first < MIN_DROPOUT_CELLS:
            return
        if not Silence.latest(part, first, until, around).is_lost_at_last_lag():
            return
        self.may_have_lost = True
        if settled - first < _LASTING_CELLS:
            self.waiting += [(part, since, until)] * is_last
        elif Silence.latest(part, first, settled, around).is_lost_at_every_lag():
            start = Silence(part, first, settled, around).edges()[0]
            to.event_log.begin_event(self._event(part, since, start, around, to), _key(part))

    def _judge_past(
        self, part: Part, since: int, end: int, around: Surroundings, to: Reporter
    ) -> None:
        if end - (first := max(since, around.first)) < MIN_DROPOUT_CELLS:
            return
        silence = Silence(part, first, end, around)
        # Other sound has other pauses, and a few seconds of it may fit by chance.
        is_other = around.is_doubted or "audio_mismatch" in to.event_log.open
        change = None if is_other else silence.lag_if_lost()
        if change is None and end - first >= _LASTING_CELLS and silence.is_lost_at_every_lag():
            change = 0
        if change is not None:
            start, stop = silence.edges(change)
            event = self._event(part, since, start, around, to)
            to.event_log.mark_event(replace(event, end=max(to.time_s(stop), event.start)))

    def _event(
        self, part: Part, since: int, start: int, around: Surroundings, to: Reporter
    ) -> Event:
        """For a loss from cell `start`, in a silence that has lasted `since` then or earlier."""
        start_s = to.time_s(max(start, self.started)) + part * _SAME_START_S
        if part is not Part.ALL:
            return _lost_sound(start_s, True, True, part)
        has_track = around.received.channels(np.array([start + MIN_DROPOUT_CELLS // 2]))[0] != 0
        had_sound = to.has_had_sound and not (self.is_first_run and since <= self.started)
        return _lost_sound(start_s, bool(has_track), had_sound)


def _key(part: Part) -> str:
    return "audio_lost" if part is Part.ALL else f"audio_lost {part.name.lower()}"


# --- A source's silence ---

_MIN_SILENCE_S = 2.9
"""A shorter silence is no fault, since programmes pause."""


class SourceSoundDetector(Struct):
    has_had_sound: bool = False
    silent_since_s: float | None = None
    end: int = 0
    """The block after the latest."""
    checked_until_s: float | None = None
    is_undecodable: bool = False

    def observe(self, run: PackedSound, lateness_s: float, event_log: EventLog) -> None:
        """`lateness_s` turns a timestamp into the time of an event. Raises `WireError`."""
        blocks = unpack_sound(run)
        if run.first != self.end or run.undecodable:
            self.silent_since_s = None
        self.end = run.first + run.count
        self.checked_until_s = self.end / BLOCKS_PER_S + lateness_s
        self.is_undecodable = bool(run.undecodable)
        if self.is_undecodable:
            event_log.end("audio_lost", run.first / BLOCKS_PER_S + lateness_s)
            return
        self.has_had_sound |= bool(run.channels) and has_sound(blocks)
        if not run.channels and not self.has_had_sound:
            return  # A feed of video alone is not silent: it just has no sound.
        is_silent = np.max(blocks["envelope"], axis=1) < SILENT_DB
        for block, holds in enumerate(is_silent.tolist(), run.first):
            time_s = block / BLOCKS_PER_S + lateness_s
            if not holds:
                self.silent_since_s = None
                event_log.end("audio_lost", time_s)
            elif self.silent_since_s is None:
                self.silent_since_s = time_s
            elif time_s + 1 / BLOCKS_PER_S - self.silent_since_s >= _MIN_SILENCE_S:
                event = _lost_sound(self.silent_since_s, bool(run.channels), self.has_had_sound)
                event_log.begin_event(event)

    def status(self, event_log: EventLog) -> SoundStatus:
        if self.is_undecodable:
            return SoundStatus()
        is_heard = self.has_had_sound and self.silent_since_s is None
        return SoundStatus.of(event_log, self.has_had_sound, self.checked_until_s, is_heard)
