"""Pairs a receiver's stills with the source's, and decides which stills to ask each end for."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeVar

from rrvqm.alignment.slice_check import CheckedSlice
from rrvqm.extraction.still_schedule import PAIRED_EVERY, StillSchedule
from rrvqm.geometry import Region
from rrvqm.wire.stills import MAX_BATCH_STILLS, Still, StillRequest

_T = TypeVar("_T")
_MAX_FRAMES = 16
"""This many frames, which is about half a minute, can wait for their stills."""
_MAX_SOURCE_STILLS = 48
"""The source's stills come early by the receiver's delay, at most one in two seconds."""
_FIRST_PAIRS = 3
"""This many pairs are asked for at the start of a lock, which is enough to prove an overlay."""
_AHEAD_PAIRS, _BEHIND_PAIRS = 2, 4
"""On suspicion, the next stills are asked for, and those back to the last steady one."""
_MAX_SOURCE_REQUESTS = 4
"""A source's still is asked for this many times, since a request or its answer can be lost."""


@dataclass(slots=True)
class PairedFrame:
    """A source frame whose slice passed the alignment check."""

    cut_from: int
    seen_s: float
    gain: float
    valid: Region
    source_requests: int = 0


class StillPairing:
    """It serves one run of the source. Nothing here is stored: a new session asks again."""

    def __init__(self, schedule: StillSchedule) -> None:
        self._schedule, self._step = schedule, PAIRED_EVERY * schedule.period
        self._frames: dict[int, PairedFrame] = {}
        self._received: dict[int, Still] = {}
        self._source: dict[int, bytes] = {}
        self._asked: dict[int, None] = {}
        """The frames that the destination has been asked for, or has sent."""
        self._to_ask: list[int] = []
        self._has_stills = False
        """The destination has sent a still. One that has not is never asked for any."""
        self._latest = -math.inf
        """The frame of the last still whose slice was passed."""
        self._is_retry_due = False

    def add_received(self, stills: Iterable[Still]) -> None:
        for still in stills:
            self._has_stills = True
            if still.frame is not None and self._schedule.is_paired(still.frame):
                _put(self._received, still.frame, still, _MAX_FRAMES)
                _put(self._asked, still.frame, None, _MAX_FRAMES)

    def add_source(self, stills: Iterable[Still]) -> None:
        for still in stills:
            if still.frame is not None and self._schedule.is_paired(still.frame):
                _put(self._source, still.frame, still.data, _MAX_SOURCE_STILLS)

    def has_still(self, checked: CheckedSlice) -> bool:
        frame = self._schedule.frame_of(checked.slice.index)
        return frame is not None and self._schedule.is_paired(frame)

    def add_slice(self, checked: CheckedSlice, valid: Region) -> None:
        """Takes a slice that `has_still`, and whose pictures are fit to compare."""
        assert checked.slice.frames is not None
        frame = checked.slice.index * self._schedule.slice_frames
        paired = PairedFrame(checked.slice.frames[0], checked.seen_s, checked.mapping.gain, valid)
        _put(self._frames, frame, paired, _MAX_FRAMES)
        if abs(frame - self._latest) > _FIRST_PAIRS * self._step:
            self._ask(frame + count * self._step for count in range(_FIRST_PAIRS))
        self._latest, self._is_retry_due = frame, True

    def forget_slices(self) -> None:
        """Forgets the frames that wait, because their lock has proved wrong."""
        self._frames.clear()
        self._latest = -math.inf

    def take_pairs(self) -> list[tuple[PairedFrame, bytes, bytes]]:
        """Each frame that now has both stills, with the source's JPEG and the receiver's."""
        return [
            (self._frames.pop(frame), self._source[frame], self._received.pop(frame).data)
            for frame in self._with_received_still()
            if frame in self._source
        ]

    def ask_around(self) -> None:
        """Asks for the stills just before and after the latest, to settle a suspicion."""
        if math.isfinite(self._latest):
            latest = int(self._latest)
            since = latest - _BEHIND_PAIRS * self._step
            self._ask(frame for frame in self._frames if frame >= since)
            self._ask(latest + count * self._step for count in range(1, _AHEAD_PAIRS + 1))

    def take_request(self) -> StillRequest | None:
        """What the destination has yet to be asked for."""
        if not (self._has_stills and self._to_ask):
            return None
        frames, self._to_ask = self._to_ask, []
        return StillRequest(tuple(frames))

    def take_wanted(self) -> tuple[int, ...]:
        """The frames to ask the source for now."""
        wanted = []
        for frame in self._with_received_still():
            requests = self._frames[frame].source_requests
            if requests == 0 or (self._is_retry_due and requests < _MAX_SOURCE_REQUESTS):
                self._frames[frame].source_requests += 1
                wanted.append(frame)
        self._is_retry_due = False
        return tuple(wanted[-MAX_BATCH_STILLS:])

    def _with_received_still(self) -> list[int]:
        both = self._received.keys() & self._frames.keys()
        if not both:
            return []
        return sorted(
            frame
            for frame in both
            if self._frames[frame].cut_from == self._received[frame].cut_from
        )

    def _ask(self, frames: Iterable[int]) -> None:
        for frame in frames:
            if frame not in self._asked:
                _put(self._asked, frame, None, _MAX_FRAMES)
                self._to_ask.append(frame)
        del self._to_ask[:-MAX_BATCH_STILLS]


def _put(latest: dict[int, _T], frame: int, value: _T, limit: int) -> None:
    """Adds an entry, and drops the oldest if there are then more than `limit`."""
    latest.pop(frame, None)
    latest[frame] = value
    if len(latest) > limit:
        del latest[next(iter(latest))]
