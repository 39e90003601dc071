"""Follows the silences of a receiver, and raises `audio_lost` for those that are lost sound."""

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from rrvqm.detection.event_log import EventLog
from rrvqm.detection.sound.history import SILENT_DB, SoundHistory, cells
from rrvqm.detection.sound.likeness import MIN_DROPOUT_CELLS
from rrvqm.detection.sound.matching import NEAR_CELLS
from rrvqm.detection.sound.silence import SIDE_CELLS, STEREO, Part, Silence, Surroundings, levels_of
from rrvqm.results import Event
from rrvqm.wire.sound import CELLS_PER_S

_LASTING_CELLS = cells(2.5)
"""A silence of this length is reported while it lasts. A shorter one is judged once it is over."""
_LOOK_AHEAD_CELLS = NEAR_CELLS - SIDE_CELLS // 2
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


def lost_sound(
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
        if self.scanned >= received.end:
            return
        at = np.arange(max(self.scanned, received.end - _MAX_SCANNED_CELLS), received.end)
        self.scanned = received.end
        channels = np.fmax.reduce(received.channels(at))
        for part in _PARTS:
            is_there = part is Part.ALL or channels >= max(part.channel + 1, STEREO)
            if not (is_there or part in self.silent_since):
                continue
            levels = levels_of(part, received, at)
            is_silent, is_heard = levels < SILENT_DB, levels >= SILENT_DB
            if part is Part.ALL:
                self.is_heard = bool(np.count_nonzero(is_heard))
            if np.count_nonzero(is_silent) == (len(at) if part in self.silent_since else 0):
                continue
            if part is not Part.ALL:
                # A channel that has become the only one, or is no longer there, is not lost.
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
            is_ready = end + SIDE_CELLS + _LOOK_AHEAD_CELLS <= until and not around.is_doubted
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
            return lost_sound(start_s, True, True, part)
        has_track = around.received.channels(np.array([start + MIN_DROPOUT_CELLS // 2]))[0] != 0
        had_sound = to.has_had_sound and not (self.is_first_run and since <= self.started)
        return lost_sound(start_s, bool(has_track), had_sound)


def _key(part: Part) -> str:
    return "audio_lost" if part is Part.ALL else f"audio_lost {part.name.lower()}"
