"""Following a lock: how far the frames can be judged, and when the lock must be given up."""

import math

import numpy as np
from msgspec.structs import replace

from rrvqm.alignment.case import UNMATCHED_S, Case
from rrvqm.alignment.hearing import Hearing
from rrvqm.alignment.lock import Lock
from rrvqm.alignment.matching import Pair, tolerance
from rrvqm.alignment.state import shift_is_pinned
from rrvqm.alignment.tracking import REACH, Course, follow, is_steady
from rrvqm.extraction.mapping import slots_of

_DOUBT_S = 2.5
"""The longest that frames wait for a doubt to clear."""
_FOREIGN_S = 3.0
"""Another picture for less time than this is break-up, and is scored."""
_CALM_S = 1.3
"""The longest between hearings. A score falls due before then, unless slices are missing."""
_LATEST_S = 0.4
_EAGER_EVERY_S, _PATIENT_EVERY_S = 0.15, 0.9


class Follower:
    def __init__(self, case: Case) -> None:
        self.matching = True
        """Whether the latest frames fit the source."""
        self.lost_s: float | None = None
        """For how long they have moved and not fitted it, if so."""
        self._case = case
        self._lost_since_s = 0.0
        self._search_due_s = self._heard_s = -math.inf
        self._heard_until = 0
        self._calm = False

    def follow(self, lock: Lock, limit: int, heard_s: float) -> bool:
        """Judges frames up to `limit` at most. True if some of those wait for the source."""
        case, belief, reference = self._case, self._case.belief, self._case.reference
        signatures = case.received.track.between(belief.frontier, case.received.track.end)
        slots = slots_of(signatures["time_s"], reference.fps, case.mappings[-1].anchor)
        ripe = (slots + REACH < reference.track.end) | (signatures["seen_s"] <= heard_s)
        end = belief.frontier + (len(signatures) if ripe.all() else int(ripe.argmin()))
        if end > belief.frontier and len(reference.track.signatures):
            self._hear(lock, case.pair(belief.frontier, end), min(limit, end) - belief.frontier)
        else:
            case.pass_over(min(limit, end))
        return end < limit

    def is_calm(self, lock: Lock) -> bool:
        """Whether the frames that have come since the last hearing plainly change nothing."""
        case, track = self._case, self._case.received.track
        if (
            not self._calm
            or case.belief.prober.vote.in_doubt
            or not track.first < self._heard_until <= track.end
        ):
            return False
        pair = case.pair(self._heard_until - 1, track.end)
        slots = slots_of(pair.signatures["time_s"], pair.fps, lock.mapping.anchor)
        ripe = int(np.searchsorted(slots, case.reference.track.end - 1))
        if pair.signatures["time_s"][-1] > self._heard_s + _CALM_S or pair.damaged:
            return False
        if ripe > 1 and not is_steady(
            case.pair(self._heard_until - 1, self._heard_until - 1 + ripe),
            lock.mapping.anchor,
            lock.noise,
        ):
            return False
        self._heard_until += max(ripe - 1, 0)
        return True

    def _hear(self, lock: Lock, pair: Pair, ready: int) -> None:
        case, belief = self._case, self._case.belief
        course, times = self._course(pair, lock), pair.signatures["time_s"]
        self._heard_until, self._heard_s = belief.frontier + len(times), float(times[-1])
        hearing = Hearing(case, lock, pair, course)
        foreign = hearing.foreign_from()
        if foreign is not None and times[-1] - times[foreign] >= _FOREIGN_S:
            hearing.judge(foreign)
            case.unlock()
            belief.unmatched_since_s = float(pair.signatures["seen_s"][foreign])
            case.event_log.begin("content_mismatch", belief.unmatched_since_s, "another programme")
            return
        if not (case.received.closing and belief.frontier + ready == case.received.track.end):
            sure = course.settled
            if not shift_is_pinned(case.pins):
                sure = min(sure, belief.prober.confirmed - belief.frontier)
            overdue = int(np.searchsorted(times, times[-1] - _DOUBT_S))
            ready = min(ready, max(sure, overdue), ready if foreign is None else foreign)
        if ready > 0:
            hearing.judge(ready)
        case.mappings = hearing.mappings()
        if lock.creep and len(case.mappings) == 1 and case.pins.delay_s is None:
            lock.mapping = replace(
                lock.mapping, start=belief.frontier, anchor=lock.mapping.anchor + lock.creep
            )
            lock.trust()
            case.mappings = [lock.mapping]
        self._calm = (
            len(case.mappings) == 1
            and course.settled == len(times)
            and self.lost_s is None
            and self.matching
        )
        since_s = belief.unmatched_since_s if belief.pictures.is_moving else None
        if (
            ready > 0
            and since_s is not None
            and pair.signatures["seen_s"][ready - 1] > since_s + UNMATCHED_S
        ):
            case.unlock()

    def _course(self, pair: Pair, lock: Lock) -> Course:
        case, time_s = self._case, float(pair.signatures["time_s"][-1])
        far = None
        if self.lost_s is not None and (time_s >= self._search_due_s or case.received.closing):
            far = case.plausible_anchors(pair.signatures[-1])
            self._search_due_s = time_s + (
                _EAGER_EVERY_S if self.lost_s < _FOREIGN_S else _PATIENT_EVERY_S
            )
        hints = np.array([mapping.anchor for mapping in case.mappings[1:]], np.int64)
        course = follow(
            pair, lock.mapping.anchor, lock.noise, hints, far, case.pins.delay_s is not None
        )
        latest = int(np.searchsorted(pair.signatures["time_s"], time_s - _LATEST_S))
        level = course.level[latest:]
        self.matching = 2 * int(np.count_nonzero(level <= tolerance(lock.usual))) >= len(level)
        if course.lost[latest:].any() or np.isnan(level).any():
            self._lost_since_s = time_s if self.lost_s is None else self._lost_since_s
            self.lost_s = time_s - self._lost_since_s
        else:
            self.lost_s = None
        return course
