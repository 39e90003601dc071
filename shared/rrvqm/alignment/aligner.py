"""Keeps one receiver lined up with one run of its source.

The aligner decides which estimator runs when, and leaves the spatial ones to `spatial`. What they
find goes to the state machine.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from msgspec import structs

from rrvqm.alignment.calibration import describe
from rrvqm.alignment.delay import acquisition, tracking
from rrvqm.alignment.inputs import DelayRange, Inputs, ReceivedFrames
from rrvqm.alignment.machine import AlignmentMachine, LockState
from rrvqm.alignment.reference import Reference
from rrvqm.alignment.slice_check import CheckedSlice
from rrvqm.alignment.spatial import SpatialSearch
from rrvqm.alignment.state import AlignmentState
from rrvqm.detection.mismatch import UNMATCHED_S, Unaligned, detect_mismatch
from rrvqm.extraction.mapping import ONE_FRAME, slot_of
from rrvqm.geometry import Region
from rrvqm.model.grid import slice_frames
from rrvqm.schema import Calibration, LockSearch, State
from rrvqm.sound.history import MIN_REPEAT_S, Proof
from rrvqm.wire.messages import (
    MAX_MAPPINGS,
    Batch,
    Follow,
    FrameMapping,
    GeometrySearch,
    Guidance,
    Pins,
    Placement,
    Search,
    Slice,
)
from rrvqm.wire.packing import CELLS, SignatureArray

_ALWAYS_DUE = -1, -math.inf
_MAX_SOURCE_LAG_S = 3.0
"""A source's data is normally well under this much older than a receiver's."""


@dataclass(frozen=True, slots=True)
class SourcePosition:
    """Where in the source the receiver is, for a caller that reads the source on demand."""

    offset_s: float
    """How far the receiver's timestamps are ahead of the source's, for the same pictures."""
    lost_s: float
    """For how long the latest frames have not fitted the source. Infinite with no lock."""
    slot: int | None
    """The source's frame that was shown at the last decided frame, if there is a lock."""
    is_moving: bool
    """The picture is neither frozen nor black."""


class Aligner:
    def __init__(
        self, machine: AlignmentMachine, reference: Reference, delays: DelayRange, pins: Pins
    ) -> None:
        self.waiting = False
        """Some frames are ready to be decided, but the source's are not here yet."""
        self._machine = machine
        self._received = ReceivedFrames()
        weights, rate = np.ones(CELLS, np.float32), reference.spec.format.rate
        self._inputs = Inputs(reference, self._received, delays, pins, weights, rate)
        self._spatial = SpatialSearch(machine)
        self._acquired: acquisition.AcquisitionFinding | None = None
        self._search_due: tuple[int, float] = _ALWAYS_DUE
        """The next search waits for this timestamp, unless the placement's first frame moves on."""
        self._search_lacked_source = False
        """The last search ran ahead of the source's data, so its failure shows nothing."""
        self._guidance = GuidanceWriter(reference.run)
        self._slice_frames = slice_frames(reference.spec.format.fps)

    @property
    def state(self) -> AlignmentState:
        return self._machine.state

    @property
    def reference(self) -> Reference:
        return self._inputs.reference

    @property
    def follow(self) -> Follow:
        return Follow(self.reference.run, self.reference.spec)

    @property
    def diagnosis(self) -> str | None:
        """Why frames that seem to be the source's get no score, and what to try."""
        return self._spatial.diagnosis

    @property
    def search(self) -> LockSearch | None:
        state, inputs = self.state, self._inputs
        if state.lock is not None:
            return None
        return LockSearch(
            inputs.delays.behind_s,
            inputs.delays.ahead_s,
            state.delay_s,
            "searched" if inputs.pins.geometry is None else "pinned",
            state.geometry.failures,
            self._machine.reason,
        )

    @property
    def receiver_state(self) -> State:
        """The state as the REST API names it."""
        state, lock_state = self.state, self._machine.lock_state
        if "content_mismatch" in self._machine.event_log.open:
            return "mismatch"
        is_unmatched = state.lock is None or state.unmatched_since_s is not None
        if is_unmatched and self._inputs.is_past_source(state.delay_s):
            return "waiting_for_source"
        if lock_state is LockState.SEARCHING:
            return "aligning"
        return "coasting" if lock_state is LockState.COASTING else "locked"

    @property
    def may_predate_source(self) -> bool:
        """True if a receiver that never locked may show video from before the source began."""
        state, inputs, track = self.state, self._inputs, self._received.track
        if state.lock is not None or state.delay_s is not None or not len(track.signatures):
            return False
        earliest_s = self._received.seen_s(track.end) - inputs.delays.behind_s - UNMATCHED_S
        return earliest_s < self.reference.steady_since_s

    @property
    def delay_proof(self) -> Proof:
        """How well the latest decided frames show their delay."""
        if (lock := self.state.lock) is None or not lock.motion_matched:
            return Proof.NONE
        if not (lock.certain and lock.rules_out_neighbours and self.state.picture_faults.is_moving):
            return Proof.ROUGH
        if not lock.ambiguous:
            return Proof.EXACT
        slot = self.position.slot
        is_short = slot is None or self.reference.repeats_within(slot, MIN_REPEAT_S)
        return Proof.ROUGH if is_short else Proof.REPEATING

    @property
    def valid_region(self) -> Region:
        return self.state.valid_region(self.reference.spec.format, self._inputs.pins)

    @property
    def first_needed(self) -> int:
        """The earliest frame that is undecided, or that a slice still to come may be made from."""
        return min(self.state.decided_until, self._received.needed_from)

    @property
    def decided_s(self) -> float | None:
        """When the last decided frame arrived, if it is still kept."""
        end = self.state.decided_until
        last = self._received.track.between(end - 1, end)
        return last["seen_s"].item() if len(last) else None

    @property
    def position(self) -> SourcePosition:
        state, mappings = self.state, self._machine.mappings
        is_moving = state.picture_faults.is_moving
        if state.lock is None:
            return SourcePosition(state.delay_s or 0.0, math.inf, None, is_moving)
        last = self._received.track.at(state.decided_until - 1)
        slot = None if last is None else slot_of(float(last["time_s"]), state.lock.mapping)
        offset_s = -mappings[-1].anchor / ONE_FRAME / self.reference.fps
        if last is not None:
            # Film that is sped up gains on its source.
            offset_s -= float(last["time_s"]) * (self._inputs.fps / self.reference.fps - 1)
        return SourcePosition(offset_s, self._machine.tracking.lost_s, slot, is_moving)

    @property
    def calibration(self) -> Calibration | None:
        """The present calibration, or None with no lock."""
        state = self.state
        if state.lock is None or state.delay_s is None:
            return None
        return describe(state, self._inputs, state.lock.mapping, state.delay_s)

    def calibration_of(self, checked: CheckedSlice) -> Calibration:
        return describe(self.state, self._inputs, checked.mapping, checked.delay_s)

    def use(self, reference: Reference, pins: Pins) -> None:
        """Takes the latest pins, and the reference of the same run, which may have been reread."""
        if reference is not self.reference or pins is not self._inputs.pins:
            self._inputs = replace(self._inputs, reference=reference, pins=pins)

    def feed(self, batch: Batch, runs: list[SignatureArray], replayed: bool = False) -> None:
        """`runs` are the batch's signatures, timed on the server's clock. Raises `WireError`.

        A batch is `replayed` if the state, from a snapshot, already holds its findings and borders.
        """
        machine = self._machine
        self._received.add(batch, runs)
        machine.skip_to(self._received.track.first, self._inputs)
        if replayed:
            return
        self.state.picture_faults.follow_carried_freeze(runs, machine.event_log)
        moves = self.state.geometry.estimate.moves
        self._spatial.read(batch, self._inputs)
        if self.state.geometry.estimate.moves != moves:
            self._acquired, self._search_due = None, _ALWAYS_DUE

    def step(self, waited_until_s: float) -> None:
        """Decides what it can. Frames that arrived by that time stop waiting for the source."""
        machine, received = self._machine, self._received
        self._spatial.follow_givens(self._inputs)
        machine.check_placement(self._inputs)
        self._refresh_inputs()
        is_placed = self._is_placed()
        if is_placed and self.state.decided_until < received.track.end:
            self._acquire(waited_until_s)
            self._spatial.look_for_overlays(self._inputs, self._acquired)
            self._refresh_inputs()
        if self.state.lock is not None and is_placed:
            self.waiting = self._track(self.state.lock.mapping.start, waited_until_s)
        else:
            waited = int((received.track.signatures["seen_s"] <= waited_until_s).sum())
            end = min(received.decidable_until, received.track.first + waited)
            machine.skip_to(end, self._inputs)
            self.waiting = self.state.decided_until < received.decidable_until
            if self.state.lock is None and not self._search_lacked_source:
                self._detect_mismatch(waited_until_s)
        if received.stopped and not self.waiting:
            machine.end_picture_faults()

    @property
    def is_steady(self) -> bool:
        """True if the latest frames matched a proved lock, and no change or doubt is pending."""
        state = self.state
        lock = state.lock
        if lock is None or not lock.motion_matched or self.waiting or self._received.stopped:
            return False
        is_unchanged = self._is_placed() and self._received.is_placed_at(lock.mapping.placement)
        if not is_unchanged or state.shift.estimate.in_doubt:
            return False
        return state.geometry.held_from is None and self._machine.tracking.steady

    def try_skip_step(self) -> bool:
        """Checks the new frames quickly. Returns True if all match, so that `step` can wait."""
        lock, inputs = self.state.lock, self._inputs
        if lock is None or not self.is_steady:
            return False
        if status := tracking.quick_check(lock, inputs, self._machine.tracking):
            self._machine.apply_quick_check(status)
        return status is not None

    def is_decided(self, piece: Slice) -> bool:
        last = self._received.track.end - 1
        return piece.frames is None or min(piece.frames[1], last) < self.state.decided_until

    def check(self, piece: Slice) -> CheckedSlice | None:
        """Checks a slice that `is_decided`. Returns None if it must not be scored."""
        return self.state.scorable.check(piece, self._received.track, self._slice_frames)

    def take_retraction(self) -> int | None:
        return self._machine.take_retraction()

    def forget_before(self, frame: int) -> None:
        self._machine.forget_before(frame)
        self._received.forget_before(frame)

    def take_guidance(self) -> Guidance | None:
        """What the destination has yet to be told. It then counts as sent."""
        searches: tuple[Search, ...] = ()
        geometry = None
        if not self._received.stopped and self._is_placed():
            searches = self._spatial.shift_searches(self._inputs, self._acquired)
            geometry = self._spatial.geometry_search(self._inputs, self._acquired)
        state = self.state
        ahead_s = -(state.delay_s or 0.0) if state.lock else 0.0
        placement = state.placement(self._inputs.pins)
        return self._guidance.next(self._machine.mappings, placement, ahead_s, searches, geometry)

    def _is_placed(self) -> bool:
        """True if the destination takes its signatures where the picture is now thought to lie."""
        return self._received.is_placed_at(self.state.placement(self._inputs.pins))

    def _refresh_inputs(self) -> None:
        """Brings the rate, and the weights of the cells, up to date with the state."""
        lock, inputs = self.state.lock, self._inputs
        rate = lock.mapping.rate if lock else self.reference.spec.format.rate
        weights = self._spatial.weights(inputs)
        if rate != inputs.rate or weights is not inputs.weights:
            self._inputs = replace(inputs, weights=weights, rate=rate)

    def _acquire(self, waited_until_s: float) -> None:
        state, inputs, received = self.state, self._inputs, self._received
        if not acquisition.is_needed(state, inputs):
            self._acquired, self._search_due = None, _ALWAYS_DUE
            return
        if not (frames := acquisition.searchable_frames(state, inputs)):
            return
        time_s, seen_s = received.track.signatures[["time_s", "seen_s"]][-1].tolist()
        lacks_source = seen_s > waited_until_s + self._inputs.delays.ahead_s + _MAX_SOURCE_LAG_S
        has_source_come = self._search_lacked_source and not lacks_source
        is_due = (received.placed_from, time_s) >= self._search_due
        if not (is_due or has_source_come or received.stopped):
            return
        self._search_lacked_source = lacks_source
        found = self._acquired = acquisition.acquire(state, inputs, frames)
        if found is not None and found.next_search_s is not None:
            self._search_due = received.placed_from, found.next_search_s
        self._machine.apply_acquisition(found, inputs)

    def _track(self, locked_from: int, waited_until_s: float) -> bool:
        """Returns True if some frames that could be decided must wait for the source."""
        machine, inputs, received = self._machine, self._inputs, self._received
        machine.skip_to(min(max(locked_from, received.placed_from), received.track.end), inputs)
        first, anchors = self.state.decided_until, [each.anchor for each in machine.mappings]
        end = tracking.trackable_until(inputs, first, anchors[-1], waited_until_s)
        if end > first and len(self.reference.track.signatures):
            upcoming = received.track.between(first, received.track.end)
            self.state.picture_faults.remove_pulses(upcoming, machine.event_log, inputs.weights)
            found = tracking.track(self.state, inputs, machine.tracking, anchors[1:], end)
            machine.apply_tracking(found, inputs)
        else:
            machine.skip_to(min(received.decidable_until, end), inputs)
        return end < received.decidable_until

    def _detect_mismatch(self, waited_until_s: float) -> None:
        state, inputs, reference = self.state, self._inputs, self.reference
        signatures = self._received.track.signatures
        if not len(signatures) or state.unmatched_since_s is None:
            return
        machine, found = self._machine, self._acquired
        is_plausible = found is not None and found.estimate.plausible
        unaligned = Unaligned(
            received=signatures,
            source=reference.track.signatures,
            source_fps=reference.fps,
            source_steady_since_s=reference.steady_since_s,
            source_seen_until_s=reference.seen_until_s,
            now_s=min(float(signatures["seen_s"][-1]), waited_until_s),
            last_delay_s=state.delay_s,
            max_delay_s=inputs.delays.behind_s,
            video_ended=inputs.is_past_source(state.delay_s) or self._received.stopped,
            damaged=self._received.damaged,
            plausible=is_plausible or "freeze" in machine.event_log.open,
            diagnosis=self.diagnosis,
            is_pinned=inputs.pins.geometry is not None,
        )
        machine.apply_unmatched(
            detect_mismatch(unaligned, state.unmatched_since_s, machine.event_log)
        )


# --- What a destination has yet to be told ---

_IGNORED_LEAD_S = 0.1
"""A destination's usual hold covers this much lead over the source."""
_LEAD_STEP_S = 0.25
"""The lead is rounded up to a multiple of this, so that jitter does not send a new message."""
_MAX_EXTRA_HOLD_S = 2.0
"""The longest extra hold, since a destination keeps whole pictures for that long."""


class GuidanceWriter:
    """Remembers what was last sent, and sends the mappings again only when they change."""

    def __init__(self, source_run: str) -> None:
        self._source_run = source_run
        self._sent: tuple[tuple[FrameMapping, ...], Placement, float] | None = None
        self._revision = 0

    def next(
        self,
        mappings: tuple[FrameMapping, ...],
        placement: Placement,
        ahead_s: float,
        searches: tuple[Search, ...],
        geometry: GeometrySearch | None = None,
    ) -> Guidance | None:
        """`ahead_s` is how far the receiver leads the source. None if there is nothing new."""
        steps = math.ceil(max(ahead_s - _IGNORED_LEAD_S, 0) / _LEAD_STEP_S)
        lead_s = min(steps * _LEAD_STEP_S, _MAX_EXTRA_HOLD_S)
        if self._sent == (mappings, placement, lead_s):
            asked = Guidance(self._source_run, searches=searches, geometry=geometry)
            return asked if searches or geometry else None
        self._sent, self._revision = (mappings, placement, lead_s), self._revision + 1
        numbered = tuple(
            structs.replace(each, id=self._revision) for each in mappings[:MAX_MAPPINGS]
        )
        return Guidance(self._source_run, numbered, placement, searches, lead_s, geometry)
