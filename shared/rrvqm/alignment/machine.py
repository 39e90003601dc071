"""The alignment state machine. It applies the estimators' findings, and logs each transition."""

import logging
from enum import StrEnum
from typing import Any, Self

from msgspec.structs import replace

from rrvqm.alignment.delay.acquisition import AcquisitionFinding
from rrvqm.alignment.delay.lock import Lock
from rrvqm.alignment.delay.tracking import (
    OTHER_PROGRAMME_S,
    MappingChange,
    Segment,
    TrackingFinding,
    TrackingStatus,
)
from rrvqm.alignment.geometry.estimate import GeometryEstimate
from rrvqm.alignment.geometry.region import OverlaidCells, ValidRegion
from rrvqm.alignment.geometry.search import GeometryProgress, geometry_change
from rrvqm.alignment.geometry.shift import ShiftEstimate, ShiftSearch
from rrvqm.alignment.inputs import Inputs
from rrvqm.alignment.levels import levels_of
from rrvqm.alignment.slice_check import Span
from rrvqm.alignment.state import AlignmentState
from rrvqm.detection.event_log import EventLog
from rrvqm.detection.mismatch import UNMATCHED_S
from rrvqm.extraction.mapping import ONE_FRAME
from rrvqm.wire.messages import FrameMapping, Pins, Placement

log = logging.getLogger(__name__)


class LockState(StrEnum):
    """`docs/internals.md` draws these, and the transitions between them."""

    SEARCHING = "searching"
    """There is no lock, and nothing is scored."""
    PROVISIONAL = "provisional"
    """The frames match under a lock, but have not yet proved the delay to the frame."""
    LOCKED = "locked"
    """The frames match, and the delay has been proved."""
    COASTING = "coasting"
    """The latest frames do not match. The lock is kept, and they are scored as damage."""


TRANSITIONS = {
    LockState.SEARCHING: {LockState.PROVISIONAL, LockState.LOCKED},
    LockState.PROVISIONAL: {LockState.LOCKED, LockState.COASTING, LockState.SEARCHING},
    LockState.LOCKED: {LockState.COASTING, LockState.SEARCHING},
    LockState.COASTING: {LockState.PROVISIONAL, LockState.LOCKED, LockState.SEARCHING},
}
"""The states that each may change to. Each may also stay as it is, as when the delay changes."""


def _matching_state(lock: Lock | None) -> LockState:
    """The state in which a lock is while the frames match it."""
    if lock is None:
        return LockState.SEARCHING
    return LockState.LOCKED if lock.certain else LockState.PROVISIONAL


# The smallest change of delay that raises `delay_changed`.
_MIN_CHANGE_FRAMES = 1
"""Under a certain lock, one frame lost or added is reported."""
_MIN_CONVERTED_CHANGE_FRAMES = 1.5
"""Between two frame rates, a single frame slips now and then as a matter of course."""
_MIN_PROVISIONAL_CHANGE_FRAMES = 4
"""An uncertain lock may itself be a few frames out."""
_MIN_CLOCK_CHANGE_S = 0.25
"""After a break in the timestamps only the clocks can show a change, and they jitter."""

_MAX_WANDER_PIXELS = 2
"""In a blurred picture the shift wanders by this much, which casts no doubt on the geometry."""


class AlignmentMachine:
    """The one owner of a receiver's alignment state. Others read its attributes, and call it."""

    def __init__(
        self, state: AlignmentState, event_log: EventLog, name: str, why: str = ""
    ) -> None:
        """`name` begins each line of the log, and `why` ends the first."""
        self.state = state
        self.lock_state = _matching_state(state.lock)
        self.mappings: tuple[FrameMapping, ...] = (state.lock.mapping,) if state.lock else ()
        """The lock's mapping, and those that are expected to follow it."""
        self.tracking = TrackingStatus()
        self.reason = ""
        """Why it entered its state, or what it has last found there."""
        self.event_log, self._name = event_log, name
        self._retracted_from = 0
        log.debug("%s: starts in the state %s%s", name, self.lock_state, why)

    @classmethod
    def for_new_source_run(
        cls, old: AlignmentState, same_format: bool, event_log: EventLog, name: str
    ) -> Self:
        """Ends a freeze or black, and starts with what still holds: delay, place and borders."""
        old.picture_faults.interrupt(event_log)
        state = AlignmentState(
            delay_s=old.delay_s,
            delay_is_motion_matched=old.delay_is_motion_matched,
            shift=ShiftSearch(old.shift.estimate) if same_format else ShiftSearch(),
            region=old.region if same_format else ValidRegion(),
            geometry=old.geometry.without_lock() if same_format else GeometryProgress(),
        )
        return cls(state, event_log, name, ": the source has begun a new run" if old.lock else "")

    def apply_shift(self, shift: ShiftSearch) -> None:
        """Keeps what the spatial search found. `check_placement` then acts on a new placement."""
        old = self.state.shift.estimate
        self._update(shift=shift)
        if shift.estimate is not old and (news := _shift_news(old, shift.estimate)):
            self._enter(self.lock_state, news)

    def apply_geometry(self, geometry: GeometryProgress, inputs: Inputs) -> None:
        """Keeps what the search for geometry found or asked, and reports a change."""
        state, new = self.state, geometry.estimate
        self._update(geometry=geometry)
        if new is (old := state.geometry.estimate):
            return
        if news := _geometry_news(old, new):
            self._enter(self.lock_state, news)
        change = geometry_change(state.geometry, geometry, inputs)
        self._update(geometry=replace(geometry, reported=change.reported))
        if change.shift is not None:
            self._update(
                shift=ShiftSearch(ShiftEstimate(change.shift, first_frame=new.first_frame))
            )
        if change.is_moved:
            self._update(region=ValidRegion(state.region.source), overlaid=OverlaidCells())
        if change.detail is not None:
            seen_s = inputs.received.seen_s(new.first_frame)
            self.event_log.mark("geometry_changed", seen_s, seen_s, change.detail)
        if (lock := state.lock) is None:
            return
        if change.is_moved or new.is_unregistered:
            self._release("the geometry no longer holds")
        elif new.registration is not None and new.placement != old.placement:
            # A refinement leaves the delay as it is, so the lock stands.
            placement = self.state.placement(inputs.pins)
            self.mappings = tuple(replace(each, placement=placement) for each in self.mappings)
            self._update(lock=replace(lock, mapping=replace(lock.mapping, placement=placement)))
        is_scored = change.wrong_from is not None and change.wrong_from < state.decided_until
        if is_scored and state.scorable.spans:
            self._retract(change.wrong_from or 0)

    def apply_overlaid(self, overlaid: OverlaidCells) -> None:
        self._update(overlaid=overlaid)

    def apply_region(self, region: ValidRegion) -> None:
        self._update(region=region)

    def check_placement(self, inputs: Inputs) -> None:
        """Gives up a lock whose placement has ceased to hold."""
        state, placement = self.state, self.state.placement(inputs.pins)
        if state.lock is None or placement == (old := state.lock.mapping.placement):
            return
        self._release(f"the picture is now at {_place_text(placement)}")
        moved = max(abs(placement.shift_x - old.shift_x), abs(placement.shift_y - old.shift_y))
        if 0 < moved <= _MAX_WANDER_PIXELS:
            self._update(geometry=state.geometry)
        if (placed_from := state.shift.estimate.first_frame) <= state.lock.mapping.start:
            self._retract(placed_from)

    def apply_acquisition(self, found: AcquisitionFinding | None, inputs: Inputs) -> None:
        """Takes a lock, makes one certain, or replaces an uncertain one."""
        lock = self.state.lock
        if found is None or not found.can_lock:
            if lock is None:
                self._enter(LockState.SEARCHING, _why_no_lock(found))
            return
        estimate = found.estimate
        if lock is not None and lock.motion_matched and not estimate.certain:
            return
        trust = estimate.motion_matched, estimate.certain, estimate.ambiguous
        is_new = lock is None or (lock.mapping.anchor, lock.mapping.rate) != (
            estimate.anchor,
            found.rate,
        )
        if lock is None or is_new:
            mapping = self._begin_mapping(found, inputs)
            new = Lock(mapping, estimate.residual, *trust)
        else:
            new = replace(lock, motion_matched=trust[0], certain=trust[1], ambiguous=trust[2])
        self._update(lock=new.with_fresh_evidence() if new.certain else new)
        if is_new or (lock is not None and lock.certain != new.certain):
            self._enter(_matching_state(new), _why_locked(new, inputs.pins))

    def apply_tracking(self, found: TrackingFinding, inputs: Inputs) -> None:
        """Makes frames final, follows changes of delay and levels, or gives the lock up."""
        self.tracking, segments = found.status, found.frames.segments
        for segment in segments:
            self._decide(segment, inputs)
        self._update(lateness_s=found.frames.lateness_s)
        is_explained = inputs.received.damaged or not self.state.picture_faults.is_moving
        if not self.state.geometry.estimate.pinned:
            misfit_from = None if is_explained else found.status.misfit_from
            self._update(geometry=self.state.geometry.with_doubt(misfit_from))
        if (since_s := found.other_programme_since_s) is not None:
            self._release(f"another programme has been shown for {OTHER_PROGRAMME_S:g} s")
            self._update(unmatched_since_s=since_s)
            self.event_log.begin("content_mismatch", since_s, "another programme")
            return
        self._expect(found.frames.upcoming, inputs)
        # A frozen or black picture has its own event, and says nothing against the lock.
        since_s = self.state.unmatched_since_s if self.state.picture_faults.is_moving else None
        decided_s = segments[-1].signatures["seen_s"][-1] if segments else None
        if since_s is not None and decided_s is not None and decided_s > since_s + UNMATCHED_S:
            self._release(f"no frame could be scored for {UNMATCHED_S:g} s")
        elif not found.status.matching and self.lock_state is not LockState.COASTING:
            self._enter(LockState.COASTING, "the latest frames do not match the source")
        elif found.status.matching and self.lock_state is LockState.COASTING:
            self._enter(_matching_state(self.state.lock), "the frames match again")

    def apply_quick_check(self, status: TrackingStatus) -> None:
        self.tracking = status

    def apply_unmatched(self, since_s: float | None) -> None:
        """Keeps the time from which the mismatch detector counts."""
        self._update(unmatched_since_s=since_s)

    def skip_to(self, end: int, inputs: Inputs) -> None:
        """Decides that the frames before `end` cannot be aligned, and will not be scored."""
        state, received = self.state, inputs.received
        if end <= state.decided_until:
            return
        if state.unmatched_since_s is None and state.decided_until >= received.track.first:
            self._update(unmatched_since_s=received.seen_s(state.decided_until))
        self.end_picture_faults()
        self._update(decided_until=end)

    def end_picture_faults(self) -> None:
        """Ends a freeze or black, because the frames stop or cease to be aligned."""
        self.state.picture_faults.interrupt(self.event_log)

    def forget_before(self, frame: int) -> None:
        if (scorable := self.state.scorable.from_frame(frame)) is not self.state.scorable:
            self._update(scorable=scorable)

    def take_retraction(self) -> int | None:
        """Once after a lock has proved wrong: the first frame that it misaligned."""
        if not self.state.retracted:
            return None
        self._update(retracted=False)
        return self._retracted_from

    def _enter(self, new: LockState, reason: str) -> None:
        """The one place where the state changes. A repeat of the last line is not logged."""
        old = self.lock_state
        assert new is old or new in TRANSITIONS[old], (old, new)
        if new is not old or reason != self.reason:
            log.debug("%s: %s -> %s: %s", self._name, old, new, reason)
        self.lock_state, self.reason = new, reason

    def _update(self, **changes: Any) -> None:
        self.state = replace(self.state, **changes)

    @property
    def _lock(self) -> Lock:
        assert self.state.lock is not None
        return self.state.lock

    def _release(self, reason: str) -> None:
        self._update(lock=None, timing_broke=True, geometry=self.state.geometry.without_lock())
        self.mappings = ()
        self.end_picture_faults()
        self._enter(LockState.SEARCHING, reason)

    def _retract(self, first_frame: int) -> None:
        pending = self._retracted_from if self.state.retracted else first_frame
        self._retracted_from = min(pending, first_frame)
        # The delay that it measured was wrong too, so the next one is no change.
        self._update(retracted=True, delay_is_motion_matched=False)
        self._enter(self.lock_state, f"the last lock is retracted from frame {first_frame}")

    def _begin_mapping(self, found: AcquisitionFinding, inputs: Inputs) -> FrameMapping:
        """Starts the mapping of a new lock, and ends the faults of having had none."""
        state, pins = self.state, inputs.pins
        start = max(found.first_frame, state.decided_until)
        rate, levels = found.rate, found.levels
        mapping = FrameMapping(
            0, start, found.estimate.anchor, rate, state.placement(pins), levels.gain, levels.offset
        )
        # A lock on a still scene scored only close matches, which stand at any delay.
        if state.lock is not None and state.lock.motion_matched and pins.delay_s is None:
            self._retract(state.lock.mapping.start)
        self._update(timing_broke=True)
        self.mappings = (mapping,)
        self.event_log.end("content_mismatch", inputs.received.seen_s(start))
        self.event_log.end("black", inputs.received.seen_s(start))
        return mapping

    def _expect(self, upcoming: tuple[MappingChange, ...], inputs: Inputs) -> None:
        """Sets the mappings for the frames that the destination still holds."""
        lock = self._lock
        if lock.anchor_error and not upcoming and inputs.pins.delay_s is None:
            start, anchor = self.state.decided_until, lock.mapping.anchor + lock.anchor_error
            self._update(lock=lock.with_mapping(replace(lock.mapping, start=start, anchor=anchor)))
            self._enter(self.lock_state, f"a neighbouring delay fits better from frame {start}")
        self.mappings = (self._lock.mapping,)
        for change in upcoming:
            self.mappings += (change.applied_to(self.mappings[-1], inputs.pins),)

    def _decide(self, segment: Segment, inputs: Inputs) -> None:
        """Makes the alignment of one segment's frames final."""
        if segment.timing_broke:
            self._update(timing_broke=True)
        if segment.change is not None:
            self._change_mapping(segment.change, segment, inputs)
        if segment.delay_s is not None:
            self._set_delay(segment.delay_s, segment)
        state, lock, source = self.state, self._lock, inputs.reference
        if lock.motion_matched:
            state.picture_faults.observe(
                segment.signatures,
                segment.slots,
                source.track,
                inputs.fps,
                lock.typical_residual,
                self.event_log,
                inputs.weights,
            )
        scorable, since_s = state.scorable, state.unmatched_since_s
        for first, end in (runs := segment.scorable_frames(lock)):
            scorable = scorable.with_span(Span(first, end, lock.mapping, state.delay_s or 0.0))
        if since_s is None:
            since_s = float(segment.signatures["seen_s"][0])
        damaged = inputs.received.damaged
        lock = lock.with_frames(segment.path, segment.rows, segment.duration_s, damaged)
        self._update(
            decided_until=segment.first_frame + len(segment.signatures),
            lock=lock.with_level_fits(segment.level_fits, inputs.pins),
            scorable=scorable,
            unmatched_since_s=None if runs else since_s,
        )

    def _change_mapping(self, change: MappingChange, segment: Segment, inputs: Inputs) -> None:
        state, lock = self.state, self._lock
        mapping = change.applied_to(lock.mapping, inputs.pins)
        later_frames = (lock.mapping.anchor - mapping.anchor) / ONE_FRAME
        self._update(lock=lock.with_mapping(mapping))
        if levels_of(mapping) != levels_of(lock.mapping):
            levels = f"gain {mapping.gain:.3f} and offset {mapping.offset:.1f}"
            self._enter(self.lock_state, f"the levels change to {levels} at frame {change.frame}")
        if not later_frames:
            return
        moved = f"the delay moves by {later_frames:+.4g} frames at frame {change.frame}"
        self._enter(self.lock_state, moved)
        least = _MIN_CHANGE_FRAMES if change.same_frame_clock else _MIN_CONVERTED_CHANGE_FRAMES
        is_large = abs(later_frames) >= (least if lock.certain else _MIN_PROVISIONAL_CHANGE_FRAMES)
        if (
            state.delay_s is not None
            and lock.motion_matched
            and not state.timing_broke
            and is_large
        ):
            self._report_delay(state.delay_s + later_frames / inputs.fps, segment)

    def _set_delay(self, delay_s: float, segment: Segment) -> None:
        state, trusted = self.state, self._lock.motion_matched
        moved = abs(delay_s - (state.delay_s or 0.0)) > _MIN_CLOCK_CHANGE_S
        if moved and state.timing_broke and state.delay_is_motion_matched and trusted:
            self._report_delay(delay_s, segment)
        self._update(delay_s=delay_s, delay_is_motion_matched=trusted, timing_broke=False)

    def _report_delay(self, delay_s: float, segment: Segment) -> None:
        seen_s = float(segment.signatures["seen_s"][0])
        before, after = (round(value or 0.0, 3) + 0.0 for value in (self.state.delay_s, delay_s))
        detail = f"from {before:.3f} s to {after:.3f} s"
        self.event_log.mark("delay_changed", seen_s, seen_s, detail)
        self._update(delay_s=delay_s)


# --- The words in which the log gives its reasons ---


def _why_no_lock(found: AcquisitionFinding | None) -> str:
    if found is None:
        return "there is too little video with detail to match"
    if not found.estimate.plausible:
        return "no delay makes the latest frames match the source"
    return "the frames match, and their shift or geometry has yet to be found"


def _why_locked(lock: Lock, pins: Pins) -> str:
    where = f"from frame {lock.mapping.start}, at {_place_text(lock.mapping.placement)}"
    if pins.delay_s is not None:
        return f"the delay is pinned {where}"
    if lock.certain:
        return f"motion proves the delay {where}"
    return f"{'slow video' if lock.motion_matched else 'a still scene'} matches {where}"


def _shift_news(old: ShiftEstimate, new: ShiftEstimate) -> str | None:
    """What the latest answer to a probe has changed, if anything."""
    has_moved, shift = new.placement != old.placement, _shift_text(new.placement)
    if new.certain and (has_moved or not old.certain):
        return f"probes prove the shift {shift}"
    if new.usable and not old.usable:
        return f"probes do not prove the shift, and {shift} is used"
    if has_moved:
        return f"probes favour the shift {shift}"
    if new.in_doubt and not old.in_doubt:
        return f"a probe disagrees with the shift {shift}"
    return None


def _geometry_news(old: GeometryEstimate, new: GeometryEstimate) -> str | None:
    """What the latest fit has changed, if anything."""
    if new.is_unregistered and not old.is_unregistered:
        return "no geometry lines the picture up"
    if new.placement != old.placement:
        return f"fits give {_place_text(new.placement) if new.placement else 'the plain resize'}"
    if new.rival is not None and old.rival is None:
        return "a fit disagrees with the geometry"
    return None


def _place_text(placement: Placement) -> str:
    if placement.registration is None:
        return f"shift {_shift_text(placement)}"
    edges = ",".join(f"{edge:g}" for edge in placement.registration.geometry.edges)
    return f"geometry {edges}{' (woven)' * placement.weave}{' (reframed)' * placement.is_reframed}"


def _shift_text(placement: Placement) -> str:
    reframed = "" if placement.field is None else " (reframed)"
    return f"{placement.shift_x},{placement.shift_y}{reframed}"
