"""A receiver's condition over time, as runs, with running totals. Times are Unix milliseconds."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from enum import IntEnum

from msgspec import Struct, field


class Condition(IntEnum):
    """Where two are marked for the same time, the higher holds. The numbers are stored."""

    UNMARKED = 0
    GOOD = 1
    DEGRADED = 2
    BAD = 3
    NO_SIGNAL = 4
    UNKNOWN = 5
    """Not measured, like `UNMARKED`, even if an event is open across it."""


Totals = list[int]
"""The milliseconds spent in each condition, indexed by it."""


def no_totals() -> Totals:
    return [0] * len(Condition)


class Timeline(Struct, array_like=True):
    """The runs from `start_ms` on, and the totals of all the time before.

    So the totals of any span are the difference of two lookups, however long it is.
    """

    start_ms: int = 0
    before: Totals = field(default_factory=no_totals)
    ends: list[int] = []
    """Where each run ends, counted from `start_ms`."""
    conditions: list[Condition] = []

    def __post_init__(self) -> None:
        if len(self.ends) != len(self.conditions) or len(self.before) != len(Condition):
            raise ValueError("the timeline's lists do not fit together")

    @property
    def end_ms(self) -> int:
        return self.start_ms + (self.ends[-1] if self.ends else 0)

    def mark(self, condition: Condition, from_ms: int, to_ms: int) -> None:
        """Raises that period to at least `condition`. Any part before `start_ms` is left out.

        The order of marks does not matter, and neither does repeating one.
        """
        low, high = max(from_ms - self.start_ms, 0), to_ms - self.start_ms
        if high <= low:
            return
        ends, conditions = self.ends, self.conditions
        if ends and ends[-1] == low and conditions[-1] == condition:
            ends[-1] = high
            return
        first, last = self._split(low), self._split(high)
        conditions[first:last] = [max(one, condition) for one in conditions[first:last]]
        for index in range(min(last, len(ends) - 1), max(first - 2, 0), -1):
            if conditions[index - 1] == conditions[index]:
                del ends[index - 1], conditions[index - 1]

    def runs(self, from_ms: int, to_ms: int) -> Iterator[tuple[Condition, int, int]]:
        """Yields the condition, start and end of each run, cut to that period."""
        at_ms = max(from_ms, self.start_ms)
        for index in range(bisect_right(self.ends, at_ms - self.start_ms), len(self.ends)):
            if at_ms >= to_ms:
                return
            end_ms = min(self.start_ms + self.ends[index], to_ms)
            yield self.conditions[index], at_ms, end_ms
            at_ms = end_ms
        if at_ms < to_ms:
            yield Condition.UNMARKED, at_ms, to_ms

    def totals_at(self, time_ms: int) -> Totals:
        """The totals of all the time up to `time_ms`, or up to `start_ms` if that is later."""
        totals = list(self.before)
        for condition, from_ms, to_ms in self.runs(self.start_ms, time_ms):
            totals[condition] += to_ms - from_ms
        return totals

    def take_until(self, time_ms: int) -> "Timeline":
        """Removes and returns the part before `time_ms`, which must be after `start_ms`."""
        length_ms = time_ms - self.start_ms
        count = self._split(length_ms)
        taken = Timeline(self.start_ms, self.before, self.ends[:count], self.conditions[:count])
        self.start_ms, self.before = time_ms, taken.totals_at(time_ms)
        self.ends = [end - length_ms for end in self.ends[count:]]
        del self.conditions[:count]
        return taken

    def drop_after(self, time_ms: int) -> None:
        if time_ms < self.end_ms:
            count = self._split(max(time_ms - self.start_ms, 0))
            del self.ends[count:], self.conditions[count:]

    def _split(self, offset_ms: int) -> int:
        """Makes a run end at the offset, and returns the number of runs up to there."""
        if offset_ms == 0:
            return 0
        index = bisect_left(self.ends, offset_ms)
        if index == len(self.ends):
            self.ends.append(offset_ms)
            self.conditions.append(Condition.UNMARKED)
        elif self.ends[index] != offset_ms:
            self.ends.insert(index, offset_ms)
            self.conditions.insert(index, self.conditions[index])
        return index + 1


def between(earlier: Totals, later: Totals) -> Totals:
    return [after - before for before, after in zip(earlier, later, strict=True)]


def summed(*parts: Totals) -> Totals:
    return [sum(column) for column in zip(no_totals(), *parts, strict=True)]
