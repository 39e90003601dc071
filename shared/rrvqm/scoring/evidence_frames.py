"""The recent frames of which both ends keep a large still, and which of them to show.

Times are source times: when the receiver showed a frame, less its delay.
"""

from collections.abc import Iterable
from typing import NamedTuple

from rrvqm.alignment.reference import Reference
from rrvqm.alignment.slice_check import CheckedSlice
from rrvqm.extraction.still_schedule import KEEP_STILLS_S, PAIRED_EVERY, StillSchedule

_MARGIN_S = 10.0
"""A frame is not chosen this near the end of its time, since the source needs a moment to send
it."""
_MUCH_LESS_DAMAGE = 0.5
"""Without a frame from well before a fault, one with under this share of the worst damage
serves."""


class ScoredFrame(NamedTuple):
    """The first frame of a slice that was cut rightly, and was scored."""

    frame: int
    cut_from: int | None
    seen_s: float
    source_s: float
    damage: bytes

    @property
    def total_damage(self) -> int:
        return sum(self.damage)


class EvidenceFrames:
    """It serves one run of the source. Nothing here is stored."""

    def __init__(self, schedule: StillSchedule) -> None:
        self._schedule = schedule
        self._frames: dict[int, ScoredFrame] = {}

    def add(self, checked: CheckedSlice, damage: bytes) -> None:
        """A frame that is shown again replaces its earlier showing, as it does at the agent."""
        frame = self._schedule.frame_of(checked.slice.index)
        if frame is None or not self._schedule.is_paired(frame) or checked.slice.frames is None:
            return
        cut_from, source_s = checked.slice.frames[0], checked.seen_s - checked.delay_s
        self.put(ScoredFrame(frame, cut_from, checked.seen_s, source_s, damage))

    def put(self, scored: ScoredFrame) -> None:
        self.discard(scored.frame)
        self._frames[scored.frame] = scored
        if len(self._frames) > KEEP_STILLS_S // PAIRED_EVERY:
            self.discard(next(iter(self._frames)))

    def discard(self, frame: int) -> None:
        self._frames.pop(frame, None)

    def clear(self) -> None:
        self._frames.clear()

    def get(self, frame: int | None) -> ScoredFrame | None:
        return None if frame is None else self._frames.get(frame)

    def before(self, healthy_until_s: float, start_s: float, now_s: float) -> ScoredFrame | None:
        """The last frame from before the fault."""
        kept = self._kept(now_s)
        if well_before := [one for one in kept if one.source_s <= healthy_until_s]:
            return well_before[-1]
        worst = max((one.total_damage for one in kept), default=0)
        earlier = (one for one in kept if one.source_s < start_s)
        return _first(one for one in earlier if one.total_damage < _MUCH_LESS_DAMAGE * worst)

    def worst(self, start_s: float, end_s: float | None, now_s: float) -> ScoredFrame | None:
        """The most damaged frame of a period. Packet loss leaves many frames whole."""
        last_s = now_s if end_s is None else end_s
        within = (one for one in self._kept(now_s) if start_s <= one.source_s <= last_s)
        return max(within, key=lambda one: one.total_damage, default=None)

    def after(self, end_s: float, now_s: float) -> ScoredFrame | None:
        return _first(one for one in self._kept(now_s) if one.source_s >= end_s)

    def expected(self, reference: Reference, delay_s: float, now_s: float) -> ScoredFrame | None:
        """The last such frame that a receiver with no lock should have shown at its old delay."""
        step = PAIRED_EVERY * self._schedule.period
        shown = reference.track.end - 1 - round(max(delay_s, 0.0) * reference.fps)
        frame = shown - (shown - self._schedule.period) % step
        return ScoredFrame(frame, None, now_s, now_s - delay_s, b"") if frame > 0 else None

    def _kept(self, now_s: float) -> list[ScoredFrame]:
        oldest_s = now_s - KEEP_STILLS_S + _MARGIN_S
        return [one for one in self._frames.values() if one.source_s >= oldest_s]


def _first(frames: Iterable[ScoredFrame]) -> ScoredFrame | None:
    return next(iter(frames), None)
