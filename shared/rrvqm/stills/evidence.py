"""The evidence of an incident: which frames to show, and both ends' large stills of them.

Times are source times: when the receiver showed a frame, less its delay.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from rrvqm.alignment.reference import Reference
from rrvqm.alignment.slice_check import CheckedSlice
from rrvqm.geometry import VideoFormat
from rrvqm.stills.schedule import KEEP_STILLS_S, PAIRED_EVERY, StillSchedule, keep_latest
from rrvqm.wire.stills import Still, StillRequest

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
        keep_latest(self._frames, scored.frame, scored, KEEP_STILLS_S // PAIRED_EVERY)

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
        return next((one for one in earlier if one.total_damage < _MUCH_LESS_DAMAGE * worst), None)

    def worst(self, start_s: float, end_s: float | None, now_s: float) -> ScoredFrame | None:
        """The most damaged frame of a period. Packet loss leaves many frames whole."""
        last_s = now_s if end_s is None else end_s
        within = (one for one in self._kept(now_s) if start_s <= one.source_s <= last_s)
        return max(within, key=lambda one: one.total_damage, default=None)

    def after(self, end_s: float, now_s: float) -> ScoredFrame | None:
        return next((one for one in self._kept(now_s) if one.source_s >= end_s), None)

    def expected(self, reference: Reference, delay_s: float, now_s: float) -> ScoredFrame | None:
        """The last such frame that a receiver with no lock should have shown at its old delay."""
        step = PAIRED_EVERY * self._schedule.period
        shown = reference.track.end - 1 - round(max(delay_s, 0.0) * reference.fps)
        frame = shown - (shown - self._schedule.period) % step
        return ScoredFrame(frame, None, now_s, now_s - delay_s, b"") if frame > 0 else None

    def _kept(self, now_s: float) -> list[ScoredFrame]:
        oldest_s = now_s - KEEP_STILLS_S + _MARGIN_S
        return [one for one in self._frames.values() if one.source_s >= oldest_s]


# --- Gathering the stills of the frames that were chosen ---

_MAX_PAIRS = 4
"""The most pairs that one receiver gathers at once: two incidents may overlap."""
_ASK_EVERY_S = 2.0
"""A request or its answer can be lost, so it is repeated."""
_GIVE_UP_S = 28.0
"""After this long an end is taken not to have the frame, and another can be chosen. A small budget
needs about this long for the few stills that are ahead in its queue."""


class Gathered(NamedTuple):
    name: str
    frame: ScoredFrame
    aligned: bool
    source: bytes
    received: bytes


@dataclass(slots=True)
class _Wanted:
    frame: ScoredFrame
    aligned: bool
    since_s: float
    asked_s: float = -math.inf
    source: bytes | None = None
    received: bytes | None = None


class EvidencePairing:
    """It serves one run of the source. Each pair has a name, which the caller gives."""

    def __init__(self, video: VideoFormat) -> None:
        self.frames = EvidenceFrames(StillSchedule.of(video))
        self._wanted: dict[str, _Wanted] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._wanted

    @property
    def is_waiting(self) -> bool:
        return bool(self._wanted)

    def want(self, name: str, frame: ScoredFrame, now_s: float, *, aligned: bool = True) -> None:
        """Unless `aligned`, the source's frame is paired with the receiver's latest picture."""
        if len(self._wanted) < _MAX_PAIRS:
            self._wanted[name] = _Wanted(frame, aligned, now_s)

    def add_source(self, stills: Iterable[Still]) -> None:
        for still in stills:
            for wanted in self._wanted.values():
                if still.frame == wanted.frame.frame:
                    wanted.source = still.data

    def add_received(self, stills: Iterable[Still]) -> None:
        """A still that was cut from other frames than the scored slice may show another frame."""
        for still in stills:
            for wanted in self._wanted.values():
                own = (
                    (wanted.frame.frame, wanted.frame.cut_from) if wanted.aligned else (None, None)
                )
                if (still.frame, still.cut_from) == own:
                    wanted.received = still.data
                elif still.frame == own[0]:
                    wanted.since_s = -math.inf

    def take_pairs(self, now_s: float) -> list[Gathered]:
        """Returns the pairs that are complete, and drops those that will not be."""
        pairs = []
        for name, one in list(self._wanted.items()):
            if one.source is not None and one.received is not None:
                pairs.append(Gathered(name, one.frame, one.aligned, one.source, one.received))
                del self._wanted[name]
            elif now_s > one.since_s + _GIVE_UP_S:
                self.frames.discard(self._wanted.pop(name).frame.frame)
        return pairs

    def take_requests(self, now_s: float) -> tuple[StillRequest | None, tuple[int, ...]]:
        """What to ask the destination for now, and the frames to ask the source for."""
        due = [one for one in self._wanted.values() if now_s >= one.asked_s + _ASK_EVERY_S]
        for one in due:
            one.asked_s = now_s
        own = [one for one in due if one.received is None]
        request = StillRequest(
            tuple(one.frame.frame for one in own if one.aligned),
            large=True,
            latest=any(not one.aligned for one in own),
        )
        return request if own else None, tuple(one.frame.frame for one in due if one.source is None)
