"""Gathers both ends' large stills of the frames that were chosen as evidence."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from rrvqm.extraction.still_schedule import StillSchedule
from rrvqm.geometry import VideoFormat
from rrvqm.scoring.evidence_frames import EvidenceFrames, ScoredFrame
from rrvqm.wire.stills import Still, StillRequest

MAX_PAIRS = 4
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
        if len(self._wanted) < MAX_PAIRS:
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
