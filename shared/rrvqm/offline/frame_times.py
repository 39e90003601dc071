"""The times of frames that come from the caller's own decoder."""

import math
from fractions import Fraction
from numbers import Real

from rrvqm.errors import InputError
from rrvqm.media.timing.rates import ROUNDING_S
from rrvqm.picture import MAX_HELD_S


class FrameTimes:
    """Turns timestamps into times that start at 0, and checks that they rise."""

    def __init__(self, fps: Fraction) -> None:
        self._fps = fps
        self._origin_s: float | None = None
        self._latest_s: float | None = None

    def place(self, stamp: object) -> float:
        """A frame without a timestamp comes one period after the last. Raises `InputError`."""
        time_s = 0.0 if self._latest_s is None else self._latest_s + 1 / self._fps
        if stamp is not None:
            if not isinstance(stamp, Real) or not math.isfinite(stamp):
                raise InputError(f"its timestamp must be a number of seconds, not {stamp!r}")
            if self._origin_s is None:
                self._origin_s = float(stamp) - time_s
            time_s = float(stamp) - self._origin_s
        if self._latest_s is not None:
            _check_step(time_s - self._latest_s)
        on_grid_s = float(round(time_s * self._fps) / self._fps)
        is_on_grid = abs(on_grid_s - time_s) <= ROUNDING_S
        self._latest_s = on_grid_s if is_on_grid else time_s
        return self._latest_s


def _check_step(step_s: float) -> None:
    if step_s <= ROUNDING_S:
        raise InputError("its timestamp does not rise; give the frames in the order they are shown")
    if step_s > MAX_HELD_S:
        raise InputError(
            f"it comes {step_s:g} s after the frame before; give timestamps in seconds, and repeat "
            f"a picture that is held for more than {MAX_HELD_S:g} s"
        )
