"""The servers' steady time, and the calendar that turns it into dates.

A wall clock can be stepped, so nothing is timed by one. Agents, sessions, records, alerts, leases
and queues use *steady time*. It begins as Unix time, and from then on only counts seconds. Whatever
is shown or kept as history is dated by the `Calendar`. The two are equal until a clock is stepped.
"""

import time
from bisect import bisect_right
from datetime import datetime
from typing import NamedTuple

from rr_server.fields import rfc3339, to_ms

_MIN_STEP_S = 0.5
"""The calendar ignores a smaller difference, such as that between two servers' wall clocks."""
_NOTICE_S = 3.0
"""A change of the calendar takes effect this much later, so that every server knows of it by then,
and all give an event the same date."""
_CATCH_UP_S = 12 * 3600.0
_SLOWING = 1 / 12, 1 / 2
"""A calendar that is ahead of the wall clock runs slow, by the share that closes the gap in
`_CATCH_UP_S`, within these limits. More would close it sooner, but shorten what history shows."""
_MAX_STRETCHES = 64
"""Bounds the stored calendar. Only a time from before this many steps then gets another date."""


class Stretch(NamedTuple):
    """From `steady_s` on, the calendar counts from `unix_s`, at `rate` seconds a second."""

    steady_s: float
    unix_s: float
    rate: float = 1.0


class Calendar:
    """Follows the wall clock, but never runs backwards, since history is stored in order of date.

    It jumps after a step forwards, and runs slow after a step back.
    """

    def __init__(self) -> None:
        self.stretches = [Stretch(0.0, 0.0)]

    @property
    def wall_offset_s(self) -> float:
        """What to add to steady time to get the wall clock's."""
        return self.stretches[-1].unix_s - self.stretches[-1].steady_s

    def unix_s(self, steady_s: float) -> float:
        at = bisect_right(self.stretches, steady_s, lo=1, key=lambda one: one.steady_s)
        stretch = self.stretches[at - 1]
        return stretch.unix_s + (steady_s - stretch.steady_s) * stretch.rate

    def unix_ms(self, steady_s: float) -> int:
        return to_ms(self.unix_s(steady_s))

    def date(self, steady_s: float) -> str:
        return rfc3339(self.unix_s(steady_s))

    def steady_s(self, date: datetime | float) -> float:
        """The steady time of a date, or of a Unix time, that this calendar gave."""
        unix_s = date.timestamp() if isinstance(date, datetime) else date
        at = bisect_right(self.stretches, unix_s, lo=1, key=lambda one: one.unix_s)
        stretch = self.stretches[at - 1]
        return stretch.steady_s + (unix_s - stretch.unix_s) / stretch.rate

    def follow(self, now_s: float, wall_s: float) -> float:
        """Takes a reading of both clocks. Returns by how much the wall clock was stepped, or 0."""
        step_s = wall_s - now_s - self.wall_offset_s
        if abs(step_s) < _MIN_STEP_S:
            return 0.0
        from_s, right_s = now_s + _NOTICE_S, wall_s + _NOTICE_S
        ahead_s = self.unix_s(from_s) - right_s
        kept = [one for one in self.stretches if one.steady_s < from_s]
        if ahead_s > 0:
            slowing = min(max(ahead_s / _CATCH_UP_S, _SLOWING[0]), _SLOWING[1])
            kept.append(Stretch(from_s, right_s + ahead_s, 1 - slowing))
            from_s, right_s = from_s + ahead_s / slowing, right_s + ahead_s / slowing
        self.stretches = [*kept, Stretch(from_s, right_s)][-_MAX_STRETCHES:]
        return step_s


class Clock:
    """One process's steady time. `store.timekeeper` keeps it in step with the other servers'."""

    def __init__(self) -> None:
        self.calendar = Calendar()
        self._zero_s = time.time() - time.monotonic()

    def now_s(self) -> float:
        return self.at(time.monotonic())

    def at(self, monotonic_s: float) -> float:
        return self._zero_s + monotonic_s

    def unix_s(self) -> float:
        """The calendar's present time."""
        return self.calendar.unix_s(self.now_s())

    def advance(self, by_s: float) -> None:
        self._zero_s += by_s
