"""Passing judgement on a receiver's frames, once later frames can no longer change it."""

from itertools import pairwise

import numpy as np
from msgspec.structs import replace

from rrvqm.alignment.case import Case
from rrvqm.alignment.levels import LevelHistory, fit_levels, level_step
from rrvqm.alignment.lock import Lock, levels_of
from rrvqm.alignment.matching import Flags, Pair, tolerance
from rrvqm.alignment.state import pinned_levels
from rrvqm.alignment.tracking import Course
from rrvqm.detection.picture import LEAST_FREEZE_S
from rrvqm.extraction.mapping import FRAME, anchor_step, slots_of
from rrvqm.wire.messages import FrameMapping

_NOTICED_DELAY_S = 0.25
"""The least change that is reported on the word of clocks alone."""
_UNCERTAIN_FRAMES = 4
_CLOSE_LEVELS = 3.0
_BLUR_GAIN = 0.1


class Hearing:
    """The frames from the frontier on, under a lock, with what is believed of each."""

    def __init__(self, case: Case, lock: Lock, pair: Pair, course: Course) -> None:
        self._case, self._lock, self._pair, self._course = case, lock, pair, course
        self._first = case.belief.frontier
        self._slots = slots_of(pair.signatures["time_s"], pair.fps, course.anchors)
        self._source = pair.source.take(self._slots)
        worse = course.level > lock.noise.starved
        self._fits = fit_levels(
            pair.signatures["thumbnail"],
            self._source["thumbnail"],
            pair.weights,
            worse | pair.damaged,
        )
        # Heavy blur lowers the fitted gain a little, and must be scored and not undone.
        blurred = worse & (abs(self._fits[:, 0] - lock.mapping.gain) < _BLUR_GAIN)
        self._fits[blurred | ~course.fresh] = np.nan
        self._step = level_step(self._fits, pair.signatures["time_s"], levels_of(lock.mapping))
        anchors = [lock.mapping.anchor, *course.anchors.tolist()]
        changes = {row for row, (old, new) in enumerate(pairwise(anchors)) if old != new}
        self._changes = sorted(changes | {self._step[0]} if self._step else changes)

    def mappings(self) -> list[FrameMapping]:
        """The lock's cut, and those that should follow it."""
        mappings = [self._lock.mapping]
        for row in self._changes:
            if self._first + row >= self._case.belief.frontier:
                mappings.append(self._cut_from(row, mappings[-1]))
        return mappings

    def foreign_from(self) -> int | None:
        """The row from which the frames have been another programme, up to the latest."""
        course, signatures = self._course, self._pair.signatures
        if self._pair.damaged or not course.unlike[-3:].any():
            return None
        for row in np.flatnonzero(course.unlike & course.lost).tolist():
            # A frozen picture, too, grows unlike the source; but it neither leaps nor moves.
            is_other = course.leap[row] or course.lost[row:].mean() > 0.5
            if is_other and course.unlike[row:].mean() > 0.75:
                mapping = self._lock.mapping
                expected = mapping.gain * self._source["thumbnail"][row:] + mapping.offset
                intact = np.abs(signatures["thumbnail"][row:] - expected) < _CLOSE_LEVELS
                return int(row) if intact.mean() < 0.25 else None
        return None

    def judge(self, count: int) -> None:
        """Moves the frontier over the first `count` frames."""
        belief, lock = self._case.belief, self._lock
        breaks = self._breaks(count)
        starts = {0, count, *breaks, *(row for row in self._changes if row < count)}
        for first, end in pairwise(sorted(starts)):
            belief.unsteady |= first in breaks
            if first in self._changes:
                self._adopt(self._cut_from(first, lock.mapping), first)
            self._judge_stretch(slice(first, end))
        belief.frontier = self._first + count

    def _judge_stretch(self, rows: slice) -> None:
        """Frames under one cut."""
        case, belief, lock, course = self._case, self._case.belief, self._lock, self._course
        signatures, level = self._pair.signatures[rows], course.level[rows]
        self._measure_delay(rows)
        if lock.firm:
            belief.pictures.observe(
                signatures,
                self._slots[rows],
                case.reference.track,
                case.reference.fps,
                lock.usual,
                case.event_log,
            )
        scored = ~course.doubted[rows] & (level <= (np.inf if lock.firm else tolerance(lock.usual)))
        for start, stop in (runs := _runs(scored)):
            first = self._first + rows.start
            belief.audit.allow(first + start, first + stop, lock.mapping, belief.delay_s or 0.0)
        if runs:
            belief.unmatched_since_s = None
        elif belief.unmatched_since_s is None:
            belief.unmatched_since_s = float(signatures["seen_s"][0])
        times = self._pair.signatures["time_s"][rows.start : rows.stop + 1]
        lock.learn(course, rows, float(times[-1] - times[0]), self._pair.damaged)
        found = levels_of(lock.mapping) if self._step else lock.refined_levels(self._fits[rows])
        if (levels := pinned_levels(found, case.pins)) != levels_of(lock.mapping):
            lock.mapping = replace(lock.mapping, gain=levels.gain, offset=levels.offset)

    def _cut_from(self, row: int, before: FrameMapping) -> FrameMapping:
        found = self._step[1] if self._step and row >= self._step[0] else levels_of(before)
        levels, anchor = pinned_levels(found, self._case.pins), int(self._course.anchors[row])
        return replace(
            before, start=self._first + row, anchor=anchor, gain=levels.gain, offset=levels.offset
        )

    def _breaks(self, count: int) -> list[int]:
        """Rows at which the signal came back, or a frame came late though its timestamp ran on."""
        belief, breaks = self._case.belief, []
        timing = self._pair.signatures[:count][["time_s", "seen_s", "after_break"]].tolist()
        for row, (time_s, seen_s, after_break) in enumerate(timing):
            before_s, belief.lateness_s = belief.lateness_s, seen_s - time_s
            if after_break or (
                before_s is not None and abs(seen_s - time_s - before_s) > LEAST_FREEZE_S
            ):
                breaks.append(row)
        return breaks

    def _adopt(self, mapping: FrameMapping, row: int) -> None:
        belief, lock, fps = self._case.belief, self._lock, self._pair.fps
        later = (lock.mapping.anchor - mapping.anchor) / FRAME
        if levels_of(mapping) != levels_of(lock.mapping):
            lock.levels = LevelHistory()
        lock.mapping = mapping
        if not later:
            return
        lock.trust()
        # Where the frame clocks beat, a frame slips now and then; and a guess may be a little out.
        in_step = anchor_step(self._pair.signatures["time_s"][row:], fps) == FRAME
        least = _UNCERTAIN_FRAMES if not lock.certain else 1 if in_step else 1.5
        if belief.delay_s is not None and lock.firm and not belief.unsteady and abs(later) >= least:
            self._report_delay(belief.delay_s + later / fps, row)

    def _measure_delay(self, rows: slice) -> None:
        """By the fresh frames that are the first in their slots."""
        belief, lock, slots = self._case.belief, self._lock, self._slots[rows]
        counted = self._course.fresh[rows].copy()
        counted[1:] &= slots[1:] != slots[:-1]
        delays = (self._pair.signatures["seen_s"][rows] - self._source["seen_s"][rows])[
            counted
        ].tolist()
        if not delays:
            return
        # A woven picture is whole only once its second half has come.
        early_s = 0.0 if lock.mapping.placement.field is None else 0.5 / self._pair.fps
        delay_s = sorted(delays)[(len(delays) - 1) // 2] - early_s
        moved = abs(delay_s - (belief.delay_s or 0.0)) > _NOTICED_DELAY_S
        if moved and belief.unsteady and belief.delay_is_firm and lock.firm:
            self._report_delay(delay_s, rows.start)
        belief.delay_s, belief.delay_is_firm, belief.unsteady = delay_s, lock.firm, False

    def _report_delay(self, delay_s: float, row: int) -> None:
        belief, seen_s = self._case.belief, float(self._pair.signatures["seen_s"][row])
        before, after = (round(value or 0.0, 3) + 0.0 for value in (belief.delay_s, delay_s))
        self._case.event_log.mark(
            "delay_changed", seen_s, seen_s, f"from {before:.3f} s to {after:.3f} s"
        )
        belief.delay_s = delay_s


def _runs(flags: Flags) -> list[tuple[int, int]]:
    if flags.all():
        return [(0, len(flags))]
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
