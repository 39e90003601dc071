"""Turns the timestamps that streams really have into times that always rise."""

import cmath
import math
from collections.abc import Sequence
from fractions import Fraction

from rrvqm.geometry import MAX_FPS
from rrvqm.media.timing import rates

MAX_GAP_S = 10.0
"""A longer step in a recorded stream's timestamps is a splice, not a held picture."""
MAX_HOLD_S = 600.0
"""The same where no splice is expected. A screen recording may stand still for minutes."""

_MAX_EARLY_S = 1.5
_JITTER = 0.35
"""The share of a frame by which a timestamp may miss the grid and still belong on it."""
_DRIFT_GAIN = 0.05
_STEPS_TO_SETTLE = 4
_STEPS_TO_CHANGE = 24
_STEPS_TO_CONFIRM = 2
_FRAMES_TO_RETURN = 8


class Timeline:
    """Places frames, in the order shown. After `place`, `fps` and `jumped` describe that frame."""

    def __init__(self) -> None:
        self.fps = rates.ASSUMED_FPS
        self.jumped = False
        self._period = 1 / float(self.fps)
        self._fixed = False
        self._declared: Fraction | None = None
        self._announced: Fraction | None = None
        self._time: float | None = None
        self._stamp: float | None = None
        self._offset: float | None = None
        """Added to a timestamp to get a time."""
        self._first_miss_s = 0.0
        self._former_offset = 0.0
        self._may_return = 0
        self._variable = False
        self._run: list[float] = []
        """The latest steps, for as long as they have been equal."""

    def begin(
        self, fps: Fraction, opening: Sequence[float | None] = (), fixed: bool = False
    ) -> None:
        """Starts a stretch of video. `opening` is a look ahead at its first timestamps."""
        self._set_rate(fps)
        self._fixed = fixed
        self._declared = self._announced = None
        self._variable = not on_grid(opening, fps)
        misses = [] if self._variable else _misses(opening, fps)
        self._first_miss_s = misses[0] * self._period if misses else 0.0
        self._run = []

    def forget_timestamps(self) -> None:
        """Makes the next frame follow directly, whatever its timestamp."""
        self._stamp = self._offset = None
        self._may_return = 0

    def place(
        self,
        stamp: float | None,
        declared: Fraction | None = None,
        waited_s: float | None = None,
        max_gap_s: float = MAX_GAP_S,
    ) -> float:
        """Returns the frame's time in seconds.

        `declared` is the rate in the codec's latest header. `waited_s` is how long after the
        last frame this one arrived, for inputs that come in real time.
        """
        self.jumped = False
        if not self._fixed:
            self._follow_rate(stamp, declared)
        if self._time is None:
            time = 0.0
        elif stamp is None or self._offset is None:
            time = self._after(self._time, waited_s)
        else:
            longest_s = max_gap_s if waited_s is None else waited_s + _MAX_EARLY_S + self._period
            time = self._from_stamp(stamp, self._offset, self._time, waited_s, longest_s)
        if stamp is not None and self._offset is None:
            self._offset = time - stamp + self._first_miss_s
        self._time, self._stamp = time, stamp
        return time

    def step_to(self, stamp: float | None) -> float | None:
        """How far this timestamp is from the last frame's, in seconds."""
        return None if stamp is None or self._stamp is None else stamp - self._stamp

    def would_skip(self, stamp: float | None) -> bool:
        """Whether this timestamp leaves a gap after a steady run."""
        if stamp is None or self._stamp is None or not self._is_steady():
            return False
        return stamp - self._stamp > 1.5 * self._period

    def _from_stamp(
        self, stamp: float, offset: float, last: float, waited_s: float | None, longest: float
    ) -> float:
        if self._may_return:
            # If the jump was one stray timestamp, the old offset fits again.
            self._may_return -= 1
            if 0.5 < (stamp + self._former_offset - last) / self._period < 1.5:
                offset, self._may_return = self._former_offset, 0
        true = stamp + offset
        if not rates.ROUNDING_S / 2 < true - last <= longest:
            self.jumped = true - last > longest
            if not self._may_return:
                self._former_offset, self._may_return = offset, _FRAMES_TO_RETURN
            time = self._after(last, waited_s)
            self._offset = time - stamp
            return time
        self._offset = offset
        nearest = self._on_grid(true)
        miss = nearest - true
        if nearest < last + self._period / 4:
            self._variable = True
        elif self._is_steady():
            if self._variable or abs(miss) > _JITTER * self._period:
                self._variable, self._offset = False, offset + miss
                return nearest
        elif abs(miss) > _JITTER * self._period:
            self._variable = True
        if self._variable:
            return nearest if abs(miss) <= rates.ROUNDING_S and nearest > last else true
        # Following the timestamps slowly keeps a drifting clock from ever opening a gap.
        self._offset = offset + _DRIFT_GAIN * miss
        return nearest

    def _after(self, last: float, waited_s: float | None) -> float:
        outage = waited_s if waited_s is not None and waited_s > _MAX_EARLY_S else 0.0
        return self._on_grid(last + max(self._period, outage))

    def _on_grid(self, time: float) -> float:
        return round(time / self._period) * self.fps.denominator / self.fps.numerator

    def _is_steady(self) -> bool:
        if len(self._run) < _STEPS_TO_SETTLE:
            return False
        return abs(self._run[-1] - self._period) <= rates.ROUNDING_S

    def _follow_rate(self, stamp: float | None, declared: Fraction | None) -> None:
        """Changes rate on a long run of equal steps, or a short one that a new header bears out."""
        if declared != self._declared:
            if self._declared is not None:
                self._announced = declared
            self._declared = declared
        if stamp is None or self._stamp is None:
            if self._announced and self._offset is None:
                self._set_rate(self._announced)
            return
        step = stamp - self._stamp
        if self._run and abs(step - self._run[0]) > 2 * rates.ROUNDING_S:
            self._run = []
        if step <= 0:
            return
        self._run.append(step)
        announced = self._announced if len(self._run) >= _STEPS_TO_CONFIRM else None
        if announced and abs(step - 1 / announced) <= rates.ROUNDING_S:
            self._set_rate(announced)
        if len(self._run) >= _STEPS_TO_CHANGE:
            mean = sum(self._run) / len(self._run)
            if abs(mean / self._period - 1) > 0.015:
                fps = rates.choose(self._run, [declared] if declared else [])
                if fps is not None and 1 <= fps <= MAX_FPS:
                    self._set_rate(fps)
            del self._run[:-_STEPS_TO_SETTLE]

    def _set_rate(self, fps: Fraction) -> None:
        self.fps, self._period, self._announced = fps, 1 / float(fps), None


def on_grid(stamps: Sequence[float | None], fps: Fraction) -> bool:
    """Whether timestamps are a constant rate's, give or take jitter and missing frames."""
    return all(abs(miss) <= _JITTER for miss in _misses(stamps, fps))


def _misses(stamps: Sequence[float | None], fps: Fraction) -> list[float]:
    """How late each timestamp is, in frames, against the grid that fits them best."""
    turns = [cmath.rect(1, math.tau * (s * float(fps) % 1)) for s in stamps if s is not None]
    mean = sum(turns).conjugate()
    return [cmath.phase(turn * mean) / math.tau for turn in turns]
