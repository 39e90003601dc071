"""Decides which of the spatial estimators runs when: shift, geometry, borders and overlays.

It is the aligner's other half. Like the aligner, it hands what they find to the state machine.
"""

from dataclasses import replace

from msgspec import structs

from rrvqm.alignment.delay.acquisition import AcquisitionFinding
from rrvqm.alignment.geometry.estimate import FitContext, GeometryEstimate, needs_fits, with_givens
from rrvqm.alignment.geometry.fits import nearest_shift
from rrvqm.alignment.geometry.search import Timing, plan_search, read_answer
from rrvqm.alignment.geometry.shift import Expectation, ShiftEstimate, plan_searches, read_finding
from rrvqm.alignment.geometry.words import MOVES_ALIKE, diagnose, moves_alike
from rrvqm.alignment.inputs import Inputs
from rrvqm.alignment.levels import levels_of
from rrvqm.alignment.machine import AlignmentMachine
from rrvqm.extraction.mapping import first_showing, slot_at, slot_of
from rrvqm.extraction.signature import cell_weights
from rrvqm.geometry import Region, VideoFormat
from rrvqm.wire.messages import Batch, GeometryFinding, GeometrySearch, Pins, Search
from rrvqm.wire.packing import Floats

_PROBE_PAUSE_S = 0.5
"""No probe is sent for this long after frames stop fitting. They have more likely moved in time
than in position, and a probe in the wrong frame would be found at a false shift."""


class SpatialSearch:
    """Where a method takes `acquired`, that is what acquisition last found, if anything."""

    def __init__(self, machine: AlignmentMachine) -> None:
        self._machine = machine
        self._moves_alike = False
        self._givens: tuple[VideoFormat, Pins] | None = None
        """The receiver's format and the pins that were last followed."""

    @property
    def diagnosis(self) -> str | None:
        state = self._machine.state
        if state.lock is not None:
            return None
        return diagnose(state.geometry.estimate) or (MOVES_ALIKE if self._moves_alike else None)

    def weights(self, inputs: Inputs) -> Floats:
        """Of the thumbnail's cells, for matching."""
        overlaid = frozenset(self._machine.state.overlaid.last_seen_s)
        video = inputs.reference.spec.format
        return cell_weights(video, self._shown(inputs), inputs.pins.ignore or (), overlaid)

    def follow_givens(self, inputs: Inputs) -> None:
        """Takes up a change of the receiver's scan, or of the pins."""
        progress, own = self._machine.state.geometry, inputs.received.format
        if own is None or self._givens == (own, inputs.pins):
            return
        self._givens = own, inputs.pins
        estimate = with_givens(progress.estimate, inputs.reference.spec.format, own, inputs.pins)
        if estimate is not progress.estimate:
            progress = structs.replace(progress, estimate=estimate, question=None, fit_due_s=0.0)
            self._machine.apply_geometry(progress, inputs)

    def read(self, batch: Batch, inputs: Inputs) -> None:
        """Takes a batch's answers and borders, after its signatures. Raises `WireError`."""
        machine, signatures = self._machine, inputs.received.track.signatures
        self.follow_givens(inputs)
        if batch.geometry is not None and len(signatures):
            self._read_fit(batch.geometry, inputs)
        for finding in () if machine.state.is_registered else batch.findings:
            shown_in = self._showing(finding.frame, inputs)
            shift = read_finding(machine.state.shift, finding, inputs.reference, shown_in)
            # On a pan, a frozen picture would be found at a shift that is not there.
            moves = shift.estimate.placement != machine.state.shift.estimate.placement
            is_of_freeze = moves and "freeze" in machine.event_log.open
            if not (is_of_freeze or self._is_contradicted(shift.estimate, inputs)):
                machine.apply_shift(shift)
        if batch.borders is not None and batch.signatures:
            time_s, source = float(signatures["time_s"][-1]), None
            if machine.mappings:
                source = inputs.reference.borders_near(slot_of(time_s, machine.mappings[-1]))
            machine.apply_region(machine.state.region.with_borders(batch.borders, source, time_s))

    def look_for_overlays(self, inputs: Inputs, acquired: AcquisitionFinding | None) -> None:
        """There must be a frame under the present placement."""
        state, received, timing = self._machine.state, inputs.received, self._timing(acquired)
        if timing is None and acquired is not None:
            # An overlay can hide the match, but the best delay still shows the right scene.
            timing = Timing(acquired.estimate.anchor, acquired.rate, is_locked=False)
        if timing is None or received.damaged or not len(inputs.reference.track.signatures):
            return
        is_certain = state.lock is not None and state.lock.certain
        is_matching = is_certain and self._machine.tracking.lost_since_s is None
        if state.overlaid.is_due(float(received.track.signatures["time_s"][-1]), is_matching):
            shown = cell_weights(inputs.reference.spec.format, self._shown(inputs))
            first = max(received.recent_from, received.placed_from)
            pair = replace(inputs, weights=shown, rate=timing.rate).pair(first, received.track.end)
            self._machine.apply_overlaid(state.overlaid.with_frames(pair, timing.anchor))

    def shift_searches(
        self, inputs: Inputs, acquired: AcquisitionFinding | None
    ) -> tuple[Search, ...]:
        """Those that are due. They then count as asked."""
        state, status = self._machine.state, self._machine.tracking
        if state.is_registered:
            return ()
        if state.lock is not None:
            if 0 < status.lost_s < _PROBE_PAUSE_S and not state.shift.estimate.in_doubt:
                return ()
            latest = self._machine.mappings[-1]
            anchor, rate, levels = latest.anchor, latest.rate, levels_of(latest)
            trusted = state.lock.certain or state.shift.estimate.certain
        elif acquired is not None:
            anchor, rate, levels = acquired.estimate.anchor, acquired.rate, acquired.levels
            trusted = acquired.estimate.certain
        else:
            return ()
        expected = Expectation(anchor, rate[0] / rate[1], levels, trusted, status.matching)
        searches, shift = plan_searches(state.shift, inputs.received, inputs.reference, expected)
        if shift is not state.shift:
            self._machine.apply_shift(shift)
        return searches

    def geometry_search(
        self, inputs: Inputs, acquired: AcquisitionFinding | None
    ) -> GeometrySearch | None:
        """The one that is due, if any. It then counts as asked."""
        state, video = self._machine.state, inputs.reference.spec.format
        if not needs_fits(state.geometry.estimate, video):
            return None
        # On a pan, a frozen picture would be found at an offset that is not there.
        if (state.lock is None and acquired is None) or not state.picture_faults.is_moving:
            return None
        search, progress = plan_search(state.geometry, inputs, self._timing(acquired))
        if progress is not state.geometry:
            self._machine.apply_geometry(progress, inputs)
        return search

    def _showing(self, frame: int, inputs: Inputs) -> range:
        """The receiver's frames that show that frame of the source, if the lock now holds."""
        machine, track = self._machine, inputs.received.track
        if len(machine.mappings) != 1 or not machine.tracking.matching:
            return range(0)
        times, fps, anchor = track.signatures["time_s"], inputs.fps, machine.mappings[0].anchor
        end = row = first_showing(times, fps, anchor, frame)
        while end < len(times) and slot_at(times.item(end), fps, anchor) == frame:
            end += 1
        return range(track.first + row, track.first + end)

    def _lead_shift(self, geometry: GeometryEstimate, video: VideoFormat) -> None:
        """Moves a shift that probes have not proved to where a precise fit has found it."""
        state = self._machine.state
        if state.is_registered or state.shift.estimate.certain or video.interlaced:
            return
        if geometry.measured is not None and geometry.certain and not geometry.pinned:
            fitted = nearest_shift(geometry.measured.registration, video)
            if fitted != state.shift.estimate.placement:
                estimate = ShiftEstimate(fitted, first_frame=state.shift.estimate.first_frame)
                self._machine.apply_shift(
                    structs.replace(state.shift, estimate=estimate, searched={})
                )

    def _is_contradicted(self, shift: ShiftEstimate, inputs: Inputs) -> bool:
        """True if probes lean to another shift, while a precise fit agrees with this one.

        In rolling credits, a probe also fits other frames at other shifts, and at times better.
        """
        state, video = self._machine.state, inputs.reference.spec.format
        in_use, geometry = state.shift.estimate.placement, state.geometry.estimate
        if shift.certain or shift.placement == in_use or state.shift.estimate.certain:
            return False
        if (state.lock and not self._machine.tracking.matching) or geometry.measured is None:
            return False
        fitted = nearest_shift(geometry.measured.registration, video)
        is_same_field = shift.placement.field == in_use.field
        return geometry.certain and is_same_field and fitted == structs.replace(in_use, field=None)

    def _shown(self, inputs: Inputs) -> Region:
        state = self._machine.state
        return state.region.shown(inputs.reference.spec.format, state.placement(inputs.pins))

    def _timing(self, acquired: AcquisitionFinding | None) -> Timing | None:
        if self._machine.state.lock is not None:
            latest = self._machine.mappings[-1]
            return Timing(latest.anchor, latest.rate, is_locked=True)
        if acquired is None or not acquired.estimate.plausible:
            return None
        return Timing(acquired.estimate.anchor, acquired.rate, is_locked=False)

    def _read_fit(self, finding: GeometryFinding, inputs: Inputs) -> None:
        state, received, video = self._machine.state, inputs.received, inputs.reference.spec.format
        in_use = state.placement(inputs.pins).registration_in(video)
        is_proved = not state.is_registered and state.shift.estimate.certain
        context = FitContext(video, received.format or video, in_use, received.damaged, is_proved)
        progress = read_answer(state.geometry, finding, context)
        self._machine.apply_geometry(progress, inputs)
        self._lead_shift(progress.estimate, video)
        if state.lock is not None or progress.failures <= 1:
            self._moves_alike = False
        elif not self._moves_alike:
            self._moves_alike = moves_alike(inputs.pair(received.recent_from, received.track.end))
