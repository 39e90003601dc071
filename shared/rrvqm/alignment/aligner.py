"""Keeps one receiver lined up with one run of its source.

Frames wait until the destination has cut them, and longer if they are in doubt. By then the
frames after them have shown what happened, and they are judged once and for all.
"""

import math

from msgspec.structs import replace

from rrvqm.alignment.case import UNMATCHED_S, Case
from rrvqm.alignment.follower import Follower
from rrvqm.alignment.lock import levels_of
from rrvqm.alignment.seeker import Seeker
from rrvqm.alignment.slice_audit import CheckedSlice
from rrvqm.extraction.mapping import FRAME, slot_of
from rrvqm.geometry import Region
from rrvqm.model.grid import slice_frames
from rrvqm.results import Calibration, State
from rrvqm.wire.messages import (
    MAX_MAPPINGS,
    Batch,
    FrameMapping,
    Guidance,
    Placement,
    Search,
    Slice,
)
from rrvqm.wire.payloads import SignatureArray

_MOST_LEAD_S = 2.0
_RELOCK_S = 0.5
"""Frames that have only just stopped fitting have more likely moved in time than in place."""


class Aligner:
    def __init__(self, case: Case) -> None:
        self.case = case
        self.waiting = False
        """Frames are ready to be judged, but the source's are not here yet."""
        case.mappings = [case.belief.lock.mapping] if case.belief.lock else []
        self._video = case.reference.spec.format
        self._slice_frames = slice_frames(self._video.fps)
        self._seeker, self._follower = Seeker(case), Follower(case)
        self._told: tuple[list[FrameMapping], Placement, float] | None = None
        self._revision = 0

    @property
    def state(self) -> State:
        case, belief = self.case, self.case.belief
        if "content_mismatch" in case.event_log.open:
            return "mismatch"
        if (belief.lock is None or belief.unmatched_since_s is not None) and case.is_past_source:
            return "waiting_for_source"
        if belief.lock is None:
            return "aligning"
        return "locked" if self._follower.matching else "coasting"

    @property
    def may_predate_source(self) -> bool:
        """Whether a receiver with no lock may be showing what went out before the source began."""
        case, track = self.case, self.case.received.track
        if (
            case.belief.lock is not None
            or case.belief.delay_s is not None
            or not len(track.signatures)
        ):
            return False
        earliest_s = case.received.seen_s(track.end) - case.delays.behind_s - UNMATCHED_S
        return not case.obstacle and earliest_s < case.reference.steady_since_s

    @property
    def lost_s(self) -> float:
        """For how long the latest frames have not fitted the source."""
        return math.inf if self.case.belief.lock is None else self._follower.lost_s or 0.0

    @property
    def valid_region(self) -> Region:
        return self.case.belief.valid_region(self._video, self.case.pins)

    @property
    def first_needed(self) -> int:
        """The earliest frame that a judgement or a slice still to come may rest on."""
        return min(self.case.belief.frontier, self.case.received.needed_from)

    @property
    def media_delay_s(self) -> float:
        """How far the latest frames' timestamps are ahead of the source's for the same pictures."""
        if not self.case.mappings:
            return self.case.belief.delay_s or 0.0
        return -self.case.mappings[-1].anchor / FRAME / self.case.reference.fps

    def calibration(self, checked: CheckedSlice | None = None) -> Calibration | None:
        """As it stands, or as it stood for a slice."""
        case = self.case
        return case.belief.calibration(self._video, case.received.format, case.pins, checked)

    def slot_at_frontier(self) -> int | None:
        """The source's frame that the receiver showed at the last frame judged."""
        belief = self.case.belief
        signature = self.case.received.track.at(belief.frontier - 1)
        if signature is None or belief.lock is None:
            return None
        return slot_of(float(signature["time_s"]), belief.lock.mapping)

    def feed(self, batch: Batch, runs: list[SignatureArray], replayed: bool = False) -> None:
        """`runs` are the batch's signatures, timed on the server's clock. Raises `WireError`.

        A batch is `replayed` if the belief has already taken in all but its frames.
        """
        case = self.case
        case.received.add(batch, runs)
        case.pass_over(case.received.track.first)
        if replayed:
            return
        for finding in batch.findings:
            case.belief.prober.hear(finding, case.reference)
        if batch.borders is not None and runs:
            case.note_borders(batch.borders, float(runs[-1]["time_s"][-1]))

    def step(self, heard_s: float) -> None:
        """Judges what can be judged. No frame seen before `heard_s` need wait for the source."""
        case, belief, received = self.case, self.case.belief, self.case.received
        track = received.track
        limit = track.end if received.closing else received.cut_until
        if belief.lock is not None and (
            belief.lock.mapping.placement != case.placement or case.obstacle
        ):
            belief.retracted |= belief.prober.vote.since <= belief.lock.mapping.start
            case.unlock()
        if case.is_placed and belief.frontier < track.end:
            self._seeker.seek()
        if belief.lock is not None and case.is_placed:
            case.pass_over(min(max(belief.lock.mapping.start, received.placed_from), track.end))
            self.waiting = self._follower.follow(belief.lock, limit, heard_s)
        else:
            heard = track.first + int((track.signatures["seen_s"] <= heard_s).sum())
            case.pass_over(min(limit, heard))
            self.waiting = belief.frontier < limit
            if belief.lock is None:
                self._seeker.note_unmatched(heard_s)
        if received.closing and not self.waiting:
            belief.pictures.interrupt(case.event_log)

    def can_rest(self) -> bool:
        """Whether `step` may be put off for now, at the cost only of slices being checked later."""
        case, lock = self.case, self.case.belief.lock
        if lock is None or not lock.firm or self.waiting or case.received.closing:
            return False
        unchanged = (
            case.is_placed and lock.mapping.placement == case.placement and not case.obstacle
        )
        return unchanged and self._follower.is_calm(lock)

    def is_judged(self, piece: Slice) -> bool:
        last = self.case.received.track.end - 1
        return piece.frames is None or min(piece.frames[1], last) < self.case.belief.frontier

    def check(self, piece: Slice) -> CheckedSlice | None:
        """For a slice that `is_judged`. None if it must not be scored."""
        return self.case.belief.audit.check(piece, self.case.received.track, self._slice_frames)

    def forget_before(self, frame: int) -> None:
        received = self.case.received
        self.case.belief.audit.forget_before(frame)
        received.track.drop_before(min(frame - 1, received.recent_from, received.track.end))

    def guidance(self) -> Guidance | None:
        """What the destination has yet to be told."""
        case, belief = self.case, self.case.belief
        ahead_s = -(belief.delay_s or 0.0) if belief.lock else 0.0
        lead_s = min(math.ceil(max(ahead_s - 0.1, 0) * 4) / 4, _MOST_LEAD_S)
        searches, telling = tuple(self._searches()), (case.mappings, case.placement, lead_s)
        if self._told == telling:
            return Guidance(case.reference.run, searches=searches) if searches else None
        self._told, self._revision = telling, self._revision + 1
        mappings = tuple(
            replace(mapping, id=self._revision) for mapping in case.mappings[:MAX_MAPPINGS]
        )
        return Guidance(case.reference.run, mappings, case.placement, searches, lead_s)

    def _searches(self) -> list[Search]:
        case, prober, found = self.case, self.case.belief.prober, self._seeker.guess
        if case.received.closing or not case.is_placed:
            return []
        if (lock := case.belief.lock) is not None:
            if 0 < self.lost_s < _RELOCK_S and not prober.vote.in_doubt:
                return []
            anchor, levels = case.mappings[-1].anchor, levels_of(case.mappings[-1])
            trusted = lock.certain or prober.vote.certain
        elif found is not None:
            anchor, levels, trusted = found.anchor, self._seeker.levels, found.certain
        else:
            return []
        return prober.searches(
            case.received, case.reference, anchor, levels, trusted, self._follower.matching
        )
