"""Load shedding: an agent that falls behind skips whole slices, so that it can catch up.

That, and video that its input has had to drop, make it overloaded.
"""

import logging
import math

log = logging.getLogger(__name__)

_START_BACKLOG_S = 1.5
"""Shedding starts at this backlog, before the input's queue would start to drop video."""
_STOP_BACKLOG_S = 0.5
"""It stops at this lower one, so that it does not switch on and off with every slice."""
_CALM_S = 3.0
"""An overload is over after this long without trouble, so that one cause gives one event."""
_WARNING_S = 60.0
"""The warning is logged at most this often, and is reported for this long after shedding stops."""

_WARNING = "this machine cannot keep up, so some slices are not measured"


class LoadShedder:
    """Decides which slices to skip, counts them, and says how long an overload lasts."""

    def __init__(self) -> None:
        self.shed_slices = 0
        self._is_shedding = False
        self._shed_s = self._warned_s = -_WARNING_S
        self._overloaded_since_s: float | None = None
        self._troubled_s = self._recovered_s = -math.inf

    def should_shed(self, backlog_s: float, now_s: float, is_last_batch: bool) -> bool:
        """True if the next slice is to be skipped. The slices of a run's last batch never are."""
        limit_s = _STOP_BACKLOG_S if self._is_shedding else _START_BACKLOG_S
        self._is_shedding = backlog_s > limit_s and not is_last_batch
        if self._is_shedding:
            self.shed_slices, self._shed_s = self.shed_slices + 1, now_s
            if now_s > self._warned_s + _WARNING_S:
                self._warned_s = now_s
                log.warning("%s; the compact profile costs less", _WARNING)
        return self._is_shedding

    def overloaded_since_s(
        self, dropped_since_s: float | None, backlog_s: float, now_s: float
    ) -> float | None:
        """Takes the input's state at each batch. Returns when the overload began, if it lasts."""
        if dropped_since_s is not None:
            self._note_trouble(dropped_since_s, now_s)
        elif backlog_s > _START_BACKLOG_S:
            self._note_trouble(now_s - backlog_s, now_s)
        elif self._overloaded_since_s is not None:
            if backlog_s > _STOP_BACKLOG_S:
                self._troubled_s = now_s
            elif now_s > self._troubled_s + _CALM_S:
                self._overloaded_since_s, self._recovered_s = None, now_s
        return self._overloaded_since_s

    def warnings(self, now_s: float) -> tuple[str, ...]:
        """The warning for the server, if a slice was skipped recently."""
        return (_WARNING,) if self.shed_slices and now_s < self._shed_s + _WARNING_S else ()

    def _note_trouble(self, since_s: float, now_s: float) -> None:
        self._troubled_s = now_s
        if self._overloaded_since_s is None:
            self._overloaded_since_s = max(since_s, self._recovered_s)
