"""Turning a stream's timestamps, with their jitter, gaps and jumps, into times that always rise.

Frames of a constant rate are put on its grid, which is the whole multiples of the frame period.
Frames of a variable rate keep their exact times.
"""

import cmath
import math
from collections import deque
from collections.abc import Sequence
from fractions import Fraction
from typing import Generic, TypeVar

from rrvqm.media.timing import rates
from rrvqm.media.timing.rates import ROUNDING_S

MAX_GAP_S = 10.0
"""A longer step in a recorded stream's timestamps is taken for a splice, and not a freeze.

A higher limit would score more splices as freezes, and a lower one would hide more outages.
"""
MAX_HOLD_S = 600.0
"""The same limit where no splice is expected. A screen recording may stand still for minutes."""

_MAX_EARLY_S = 1.5
"""How far network jitter may move a live frame's arrival from its timestamp.

A timestamp that is further ahead is a splice, and a longer wait is an outage.
"""
_MIN_STEP_S = rates.ROUNDING_S / 2
"""A timestamp that advances by no more than this is a repeat of the last one."""
_EQUAL_STEP_TOLERANCE_S = 2 * rates.ROUNDING_S
"""Two steps are equal if they differ by no more than the rounding of both."""
_MAX_JITTER_FRAMES = 0.35
"""How far a timestamp may be from the grid and still belong on it. At 0.5, every one would."""
_MAX_NEXT_JITTER_FRAMES = 0.48
"""The same for the point that follows the last frame's, which is by far the likeliest."""
_MIN_STEP_FRAMES = 0.25
"""A shorter step to the nearest grid point means that the last frame already has that point."""
_MIN_SINGLE_STEP_FRAMES, _MAX_SINGLE_STEP_FRAMES = 0.5, 1.5
"""The range of steps that round to one frame."""
_DRIFT_GAIN = 0.125
"""The share of each timestamp's error that the grid follows. Less would ignore more jitter, but the
grid lags a drifting clock by the drift over this gain, which must stay under the limit above."""
_STEPS_TO_SETTLE = 4
"""This many equal steps of one frame period show that the rate is constant again."""
_FRAMES_TO_SETTLE = 16
"""If the steps jitter, it takes this many frames on consecutive points of the grid."""
_STEPS_TO_CHANGE_RATE = 24
"""This many equal steps change the frame rate. Random frame loss hardly ever gives so many."""
_STEPS_TO_CONFIRM_RATE = 2
"""This many equal steps are enough if the codec's header has announced the new rate."""
_FRAMES_TO_CHANGE_RATE = 240
"""If the steps jitter, it takes this many frames to tell a new rate from drift."""
_FRAMES_TO_UNDO_JUMP = 8
"""A jump is undone if the timestamps return to their old course within this many frames."""

_T = TypeVar("_T")
_MAX_OUTLIER_FRAMES = 3
"""The most outliers in a row that are corrected. An uneven step delays this many frames."""
_STEP_TOLERANCE_FRAMES = 0.35
"""A step that differs from one frame period by no more than this is only jitter."""


class Timeline:
    """Gives each frame its time in seconds from the first. Frames must come in display order.

    After `place`, `fps` is that frame's rate, and `jumped` says whether its timestamp jumped too
    far ahead to be a gap.
    """

    def __init__(self) -> None:
        self.fps = rates.ASSUMED_FPS
        self.jumped = False
        self._period = 1 / float(self.fps)
        self._fixed = False
        self._declared: Fraction | None = None
        self._announced: Fraction | None = None
        """A new rate in the codec's header, which the timestamps have yet to confirm."""
        self._time: float | None = None
        self._stamp: float | None = None
        self._offset: float | None = None
        """What is added to a timestamp to get a time."""
        self._first_error_s = 0.0
        self._former_offset = 0.0
        self._frames_to_undo = 0
        self._variable = False
        """True while frames keep their exact times, and are not put on the grid."""
        self._equal_steps: list[float] = []
        """The latest steps between timestamps, for as long as they have been equal."""
        self._stamps: deque[float] = deque(maxlen=_FRAMES_TO_CHANGE_RATE)
        """The timestamps since the rate was last checked."""

    def begin(
        self, fps: Fraction, first_stamps: Sequence[float | None] = (), fixed: bool = False
    ) -> None:
        """Starts a stretch of video, given a preview of its first timestamps.

        If `fixed` is set, the rate stays at `fps` whatever the stream does later.
        """
        self._set_rate(fps)
        self._fixed = fixed
        self._declared = self._announced = None
        self._variable = not on_grid(first_stamps, fps)
        errors = [] if self._variable else _grid_errors(first_stamps, fps)
        self._first_error_s = errors[0] * self._period if errors else 0.0
        self._equal_steps = []
        self._stamps.clear()

    def forget_timestamps(self) -> None:
        """Makes the next frame follow directly, whatever its timestamp."""
        self._stamp = self._offset = None
        self._frames_to_undo = 0

    def place(
        self,
        stamp: float | None,
        declared: Fraction | None = None,
        waited_s: float | None = None,
        max_gap_s: float = MAX_GAP_S,
    ) -> float:
        """Returns the time in seconds of the next frame, whose timestamp is `stamp`.

        `declared` is the rate in the codec's latest header. For an input that comes in real time,
        `waited_s` is how long after the last frame this one arrived, and limits how far its
        timestamp may step. For any other input, `max_gap_s` does.
        """
        self.jumped = False
        if not self._fixed:
            self._follow_rate(stamp, declared)
        if self._time is None:
            time = 0.0
        elif stamp is None or self._offset is None:
            time = self._time_after(self._time, waited_s)
        else:
            longest_s = max_gap_s if waited_s is None else waited_s + _MAX_EARLY_S + self._period
            time = self._from_stamp(stamp, self._offset, self._time, waited_s, longest_s)
        if stamp is not None and self._offset is None:
            self._offset = time - stamp + self._first_error_s
        self._time, self._stamp = time, stamp
        return time

    @property
    def offset_s(self) -> float | None:
        """What turns a timestamp into a time, at the last frame. None if it had no timestamp."""
        return self._offset

    def step_to(self, stamp: float | None) -> float | None:
        """How far this timestamp is from the last frame's, in seconds."""
        return None if stamp is None or self._stamp is None else stamp - self._stamp

    def would_skip(self, stamp: float | None) -> bool:
        """True if this timestamp would leave a gap after a run of evenly spaced frames."""
        if stamp is None or self._stamp is None or not self._is_steady():
            return False
        return stamp - self._stamp > _MAX_SINGLE_STEP_FRAMES * self._period

    def _from_stamp(
        self, stamp: float, offset: float, last: float, waited_s: float | None, longest: float
    ) -> float:
        if self._frames_to_undo:
            # If the jump was only a wrong timestamp, the offset from before it fits again.
            self._frames_to_undo -= 1
            step_frames = (stamp + self._former_offset - last) / self._period
            if _MIN_SINGLE_STEP_FRAMES < step_frames < _MAX_SINGLE_STEP_FRAMES:
                offset, self._frames_to_undo = self._former_offset, 0
        exact = stamp + offset
        if not _MIN_STEP_S < exact - last <= longest:
            # The timestamps stood still, went back or jumped ahead, so the offset starts afresh.
            self.jumped = exact - last > longest
            if not self._frames_to_undo:
                self._former_offset, self._frames_to_undo = offset, _FRAMES_TO_UNDO_JUMP
            time = self._time_after(last, waited_s)
            self._offset = time - stamp
            return time
        self._offset = offset
        nearest = self._snap_to_grid(exact)
        error = nearest - exact
        is_next = nearest < last + _MAX_SINGLE_STEP_FRAMES * self._period
        limit_frames = _MAX_NEXT_JITTER_FRAMES if is_next else _MAX_JITTER_FRAMES
        if nearest < last + _MIN_STEP_FRAMES * self._period:
            self._variable = True
        elif self._variable or abs(error) > limit_frames * self._period:
            jitter_s = self._jitter_if_constant()
            self._variable = jitter_s is None or abs(error + jitter_s) > self._period / 2
            if jitter_s is not None and not self._variable:
                self._offset = offset + error + jitter_s
                return nearest
        if self._variable:
            return nearest if abs(error) <= rates.ROUNDING_S and nearest > last else exact
        # Following the timestamps slowly keeps a drifting clock from ever opening a gap.
        self._offset = offset + _DRIFT_GAIN * error
        return nearest

    def _jitter_if_constant(self) -> float | None:
        """How late the latest timestamp is, or None unless the latest frames keep to the rate."""
        if self._is_steady():
            return 0.0
        if len(self._stamps) < _FRAMES_TO_SETTLE:
            return None
        stamps = [self._stamps[n] for n in range(-_FRAMES_TO_SETTLE, 0)]
        if not _fills_grid(stamps, self.fps):
            return None
        return _grid_errors(stamps, self.fps)[-1] * self._period

    def _time_after(self, last: float, waited_s: float | None) -> float:
        """The time of a frame with no usable timestamp: one period later, or after the outage."""
        outage = waited_s if waited_s is not None and waited_s > _MAX_EARLY_S else 0.0
        return self._snap_to_grid(last + max(self._period, outage))

    def _snap_to_grid(self, time: float) -> float:
        return round(time / self._period) * self.fps.denominator / self.fps.numerator

    def _is_steady(self) -> bool:
        if len(self._equal_steps) < _STEPS_TO_SETTLE:
            return False
        error_s = abs(self._equal_steps[-1] - self._period)
        return error_s <= max(rates.ROUNDING_S, rates.MAX_DRIFT * self._period)

    def _follow_rate(self, stamp: float | None, declared: Fraction | None) -> None:
        """Changes the rate after many equal steps, or after a few that confirm a new header."""
        if declared != self._declared:
            if self._declared is not None:
                self._announced = declared
            self._declared = declared
        if stamp is None or self._stamp is None:
            if self._announced and self._offset is None:
                self._set_rate(self._announced)
            return
        step = stamp - self._stamp
        if self._equal_steps and abs(step - self._equal_steps[0]) > _EQUAL_STEP_TOLERANCE_S:
            self._equal_steps = []
        if step <= 0:
            return
        self._equal_steps.append(step)
        self._stamps.append(stamp)
        announced = self._announced if len(self._equal_steps) >= _STEPS_TO_CONFIRM_RATE else None
        if announced and abs(step - 1 / announced) <= rates.ROUNDING_S:
            self._set_rate(announced)
        if len(self._equal_steps) >= _STEPS_TO_CHANGE_RATE:
            if fps := rates.changed(self._equal_steps, self.fps, declared):
                self._set_rate(fps)
            del self._equal_steps[:-_STEPS_TO_SETTLE]
            self._stamps.clear()
        elif len(self._stamps) == _FRAMES_TO_CHANGE_RATE:
            if fps := _rate_under_jitter(list(self._stamps), self.fps, declared):
                self._set_rate(fps)
            self._stamps.clear()

    def _set_rate(self, fps: Fraction) -> None:
        self.fps, self._period, self._announced = fps, 1 / float(fps), None


def on_grid(stamps: Sequence[float | None], fps: Fraction) -> bool:
    """True if the timestamps fit this constant rate, allowing for jitter and missing frames."""
    return all(abs(error) <= _MAX_JITTER_FRAMES for error in _grid_errors(stamps, fps))


def _fills_grid(stamps: Sequence[float], fps: Fraction) -> bool:
    """True if the timestamps fit this constant rate, and no frame is missing or extra."""
    return round((stamps[-1] - stamps[0]) * fps) == len(stamps) - 1 and on_grid(stamps, fps)


def _rate_under_jitter(
    stamps: Sequence[float], fps: Fraction, declared: Fraction | None
) -> Fraction | None:
    """The new constant rate that uneven timestamps show, if there is one."""
    steps, field_s = rates.intervals(stamps), 1 / float(2 * fps)
    # Steps of whole fields are missing frames or pulldown, and not jitter.
    if all(abs(math.remainder(step, field_s)) <= rates.ROUNDING_S for step in steps):
        return None
    found = rates.changed(steps, fps, declared)
    return found if found and _fills_grid(stamps, found) else None


def _grid_errors(stamps: Sequence[float | None], fps: Fraction) -> list[float]:
    """How late each timestamp is, in frames, against the grid that fits them best."""
    # The errors wrap round at one frame, so their mean is taken as a mean of angles.
    phasors = [cmath.rect(1, math.tau * (s * float(fps) % 1)) for s in stamps if s is not None]
    mean = sum(phasors).conjugate()
    return [cmath.phase(phasor * mean) / math.tau for phasor in phasors]


class OutlierFilter(Generic[_T]):
    """Puts outlying timestamps back in line, and leaves real gaps and splices alone.

    A frame is held back only after an uneven step, until the next frames show which it was.
    """

    def __init__(self) -> None:
        self._last: float | None = None
        self._was_exact = True
        """True if the last step was exactly one frame period."""
        self._waiting: list[tuple[_T, float | None]] = []

    def add(self, item: _T, stamp: float | None, period_s: float) -> list[tuple[_T, float | None]]:
        """Takes an item, and returns those that are ready, in order, with their timestamps."""
        self._waiting.append((item, stamp))
        ready = []
        while self._waiting:
            stamps = self._corrected([stamp for _, stamp in self._waiting], period_s)
            if not stamps:
                break
            for corrected in stamps:
                ready.append((self._waiting.pop(0)[0], corrected))
                if corrected is not None and self._last is not None:
                    self._was_exact = abs(corrected - self._last - period_s) <= ROUNDING_S
                self._last = corrected
        return ready

    def release(self) -> list[tuple[_T, float | None]]:
        """Returns every item that is held back, with its timestamp unchanged."""
        ready, self._waiting = self._waiting, []
        self._last = ready[-1][1] if ready else self._last
        return ready

    def _corrected(self, stamps: Sequence[float | None], period_s: float) -> Sequence[float | None]:
        """The right values of the first few timestamps, or none if more are needed to tell."""
        known, last = [stamp for stamp in stamps if stamp is not None], self._last
        if last is None or len(known) < len(stamps):
            return stamps[:1]
        if abs((known[0] - last) / period_s - 1) <= _STEP_TOLERANCE_FRAMES:
            return stamps[:1]
        for count in range(1, len(known)):
            outliers, step_s = known[:count], (known[count] - last) / (count + 1)
            is_in_line = self._was_exact and abs(step_s - period_s) * (count + 1) <= ROUNDING_S
            is_out_of_order = not any(last < outlier < known[count] for outlier in outliers)
            if is_in_line or (
                is_out_of_order and step_s >= (1 - _STEP_TOLERANCE_FRAMES) * period_s
            ):
                return [last + step_s * (n + 1) for n in range(count)]
        return stamps[:1] if len(stamps) > _MAX_OUTLIER_FRAMES else []
