"""One receiver as a server sees it: batches in; guidance, scores and events out."""

import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from rrvqm import snapshots
from rrvqm.alignment.aligner import Aligner
from rrvqm.alignment.case import Case, DelayRange
from rrvqm.alignment.reference import Reference
from rrvqm.alignment.slice_audit import CheckedSlice
from rrvqm.alignment.state import AlignmentState
from rrvqm.detection.event_log import EventLog
from rrvqm.detection.input import InputFaultDetector
from rrvqm.model.codec import SliceCodec, SliceFeatures
from rrvqm.results import Calibration, Event, Score, State
from rrvqm.scoring.backlog import Backlog, Cursor
from rrvqm.scoring.window import Scored, Window, score_of, slices_per_score
from rrvqm.wire.messages import Batch, Follow, Guidance, Pins
from rrvqm.wire.payloads import Floats

_SLICES_AT_ONCE = 6
_BATCHES_AT_ONCE = 24
_BACKLOG_STRIDE = 5
"""A backlog is stepped through this many batches at a time, so that catching up is cheap."""
_LONGEST_WAIT_S = 55.0
"""For a source that is away. It is within an agent's buffer, so the receiver loses nothing."""
_PARTING_WAIT_S = 4.0
"""An agent that has said goodbye will not stay for long."""
_DAMAGE_KEPT = 0.85

_codec_for = lru_cache(maxsize=256)(SliceCodec)


@dataclass(frozen=True, slots=True)
class SessionSettings:
    max_delay_s: float = 60.0
    max_lead_s: float = 1.0
    window_s: float = 8.0


@dataclass(frozen=True, slots=True)
class Step:
    messages: list[Follow | Guidance]
    needs: list[tuple[str, int]]
    """The source's slices, by run and index, that `score` should be given."""


@dataclass(frozen=True, slots=True)
class Outcome:
    scores: list[Score]
    events: list[Event]


class _Stored(Struct):
    run: str
    cursor: Cursor = field(default_factory=Cursor)
    source_run: str | None = None
    belief: AlignmentState = field(default_factory=AlignmentState)
    window: Window = field(default_factory=Window)
    input: InputFaultDetector = field(default_factory=InputFaultDetector)
    event_log: EventLog = field(default_factory=EventLog, name="incidents")
    scored_s: float = 0.0


class ReceiverSession:
    """Call `feed` with each batch, and `advance` and then `score` after some or none.

    A batch is acknowledged only when nothing still rests on it, so a session made from a
    snapshot rebuilds the rest from the batches that the agent sends again.
    """

    def __init__(
        self, run: str, settings: SessionSettings, pins: Pins, snapshot: bytes | None = None
    ) -> None:
        stored = snapshots.restore(snapshot, _Stored) or _Stored(run)
        if stored.run != run:
            stored.event_log.end_all(stored.input.made_s or 0.0)
            belief = AlignmentState(delay_s=stored.belief.delay_s)
            stored = _Stored(
                run, belief=belief, event_log=stored.event_log, scored_s=stored.scored_s
            )
        self.pins = pins
        self.finished = False
        self._stored, self._settings = stored, settings
        self._aligner: Aligner | None = None
        self._backlog = Backlog(stored.cursor)
        self._checked: list[CheckedSlice] = []
        self._more_to_audit = False
        self._told_run: str | None = None
        self._damage: Floats | None = None

    @property
    def acked(self) -> int:
        return self._stored.cursor.acked

    @property
    def source_run(self) -> str | None:
        return self._stored.source_run

    @property
    def waiting(self) -> bool:
        return self._aligner is not None and self._aligner.waiting

    @property
    def busy(self) -> bool:
        """Whether another `advance` has work to do without any new input."""
        return self._more_to_audit or (bool(self._backlog.queued) and not self._is_blocked())

    @property
    def may_predate_source(self) -> bool:
        """Whether a mismatch may only mean that the source has not been watched for long enough."""
        return self._aligner is not None and self._aligner.may_predate_source

    @property
    def state(self) -> State:
        if "signal_lost" in self._stored.event_log.open:
            return "no_signal"
        if self._aligner is None or (self._aligner.waiting and len(self._backlog.queued) > 10):
            return "waiting_for_source"
        return self._aligner.state

    @property
    def calibration(self) -> Calibration | None:
        return self._aligner.calibration() if self._aligner else None

    @property
    def delay_s(self) -> float | None:
        """As last measured, even if the lock has been lost since."""
        return self._stored.belief.delay_s

    @property
    def event_log(self) -> EventLog:
        return self._stored.event_log

    @property
    def judged_s(self) -> float | None:
        """Up to this time, it is known whether the picture was frozen, black or the wrong one."""
        belief = self._stored.belief
        if self._aligner is None:
            return None
        signature = self._aligner.case.received.track.at(belief.frontier - 1)
        if signature is None:
            return None
        hold = belief.pictures.hold
        # A freeze whose picture has begun to move will end where the motion began.
        return hold.moving_since_s if hold and hold.moving else float(signature["seen_s"])

    @property
    def damage(self) -> bytes:
        """The heat map of the last second or two; see `SliceValues.damage`."""
        return b"" if self._damage is None else np.rint(self._damage).astype(np.uint8).tobytes()

    def snapshot(self) -> bytes:
        return snapshots.save(self._stored)

    def feed(self, batch: Batch) -> None:
        """Raises `WireError` for a batch that is bad, out of order or one too many."""
        runs = self._backlog.add(batch)
        if batch.seq > self._stored.input.seq:
            self._stored.input.observe(batch, runs, self._stored.event_log)

    def advance(self, runs: Mapping[str, Reference], latest: str | None, now_s: float) -> Step:
        """Raises `WireError` for a bad batch."""
        self._choose_run(runs, latest)
        self._checked = []
        if self._aligner is not None:
            self._aligner.case.pins = self.pins
            if self._aligner.waiting:
                self._step(self._aligner, latest, now_s)
                self._more_to_audit = True
            if self._more_to_audit:
                self._audit(self._aligner)
        for _ in range(_BATCHES_AT_ONCE):
            if not self._backlog.queued or self._checked or self._is_blocked():
                break
            self._take_batch(runs, latest, now_s)
        return Step(
            self._messages(), [(self.source_run or "", v.slice.index) for v in self._checked]
        )

    def score(self, features: Mapping[tuple[str, int], SliceFeatures]) -> Outcome:
        """Raises `WireError` for a bad slice."""
        checked_slices, self._checked = self._checked, []
        if self._stored.belief.retracted:
            self._stored.window, self._stored.belief.retracted = Window(), False
        scores = [score for checked in checked_slices if (score := self._score(checked, features))]
        self._acknowledge()
        return Outcome(scores, self._stored.event_log.take())

    def _choose_run(self, runs: Mapping[str, Reference], latest: str | None) -> None:
        """Stays with a source that has been replaced for as long as the receiver shows it."""
        run, aligner = self.source_run, self._aligner
        if run is not None and run in runs:
            if aligner is None:
                self._begin(runs[run], self._stored.belief)
                return
            aligner.case.reference = runs[run]
            slot = aligner.slot_at_frontier()
            used_up = self._stored.belief.lock is None or (slot or 0) >= runs[run].track.end - 1
            if latest == run or not used_up or self._more_to_audit:
                return
        if latest is not None:
            self._switch(runs[latest])
        elif run is not None and run not in runs:
            self._aligner = None

    def _switch(self, reference: Reference) -> None:
        stored, old, judged_s = self._stored, self._stored.belief, self.judged_s
        old.pictures.interrupt(stored.event_log)
        stored.event_log.end("content_mismatch", judged_s or stored.input.made_s or 0.0)
        stored.window = Window()
        self._backlog.give_up_slices()
        belief = AlignmentState(delay_s=old.delay_s, delay_is_firm=old.delay_is_firm)
        if (
            self._aligner is not None
            and self._aligner.case.reference.spec.format == reference.spec.format
        ):
            belief.prober.vote, belief.region = old.prober.vote, old.region
        self._begin(reference, belief)

    def _begin(self, reference: Reference, belief: AlignmentState) -> None:
        stored, settings = self._stored, self._settings
        stored.source_run, stored.belief = reference.run, belief
        delays = DelayRange(settings.max_delay_s, settings.max_lead_s)
        self._aligner = Aligner(Case(reference, delays, self.pins, belief, stored.event_log))

    def _is_blocked(self) -> bool:
        """While the source is behind, more frames would only pile up."""
        return self.waiting and len(self._backlog.open) >= 24

    def _take_batch(self, runs: Mapping[str, Reference], latest: str | None, now_s: float) -> None:
        batch, signatures = self._backlog.queued.popleft()
        if latest is not None and self.source_run != batch.source_run == latest:
            self._switch(runs[latest])
        aligner, stored = self._aligner, self._stored
        if aligner is None or batch.source_run != self.source_run:
            self._backlog.open.append(replace(batch, signatures=(), slices=()))
            if aligner is None or not batch.end:
                return
            batch, signatures = replace(self._backlog.open[-1], findings=(), borders=None), []
        else:
            self._backlog.open.append(batch)
        aligner.feed(batch, signatures, replayed=batch.seq <= stored.cursor.aligned)
        stored.cursor.aligned = max(stored.cursor.aligned, batch.seq)
        # Most of a step's cost does not depend on how many frames it judges.
        if self._backlog.queued and batch.seq % _BACKLOG_STRIDE and batch.silent_since_s is None:
            return
        if self._awaits_score() or not aligner.can_rest():
            self._step(aligner, latest, now_s)
            self._audit(aligner)

    def _awaits_score(self) -> bool:
        """Whether a slice that is yet to be checked may make a score due."""
        assert self._aligner is not None
        stored, spec = self._stored, self._aligner.case.reference.spec
        if stored.window.scored_s is None:
            return True
        every = slices_per_score(spec)
        return any((piece.index + 1) % every == 0 for _, piece in self._backlog.unaudited())

    def _step(self, aligner: Aligner, latest: str | None, now_s: float) -> None:
        reference = aligner.case.reference
        patience_s = _PARTING_WAIT_S if self._backlog.is_parting else _LONGEST_WAIT_S
        heard_s = max(reference.heard_s - self._settings.max_lead_s - 0.3, now_s - patience_s)
        aligner.step(math.inf if reference.ended or reference.run != latest else heard_s)

    def _audit(self, aligner: Aligner) -> None:
        stored, self._more_to_audit = self._stored, False
        for (seq, place), piece in self._backlog.unaudited():
            if not aligner.is_judged(piece):
                return
            if len(self._checked) >= _SLICES_AT_ONCE:
                self._more_to_audit = True
                return
            if checked := aligner.check(piece):
                self._checked.append(checked)
            stored.cursor.audited = seq, place + 1

    def _messages(self) -> list[Follow | Guidance]:
        if (aligner := self._aligner) is None:
            return []
        messages: list[Follow | Guidance] = []
        if self._told_run != self.source_run:
            self._told_run = self.source_run
            messages.append(Follow(aligner.case.reference.run, aligner.case.reference.spec))
        if not self._backlog.queued and (guidance := aligner.guidance()):
            messages.append(guidance)
        return messages

    def _score(
        self, checked: CheckedSlice, features: Mapping[tuple[str, int], SliceFeatures]
    ) -> Score | None:
        stored, aligner, index = self._stored, self._aligner, checked.slice.index
        assert aligner is not None
        run, spec = aligner.case.reference.run, aligner.case.reference.spec
        if (reference := features.get((run, index))) is None:
            return None
        codec = _codec_for(spec)
        values = codec.compare(
            reference, codec.decode(index, checked.slice.data), aligner.valid_region
        )
        if values is None:
            return None
        damage = np.frombuffer(values.damage, np.uint8).astype(np.float32)
        self._damage = (
            damage if self._damage is None else damage + _DAMAGE_KEPT * (self._damage - damage)
        )
        scored = Scored(index, checked.time_s, checked.seen_s, replace(values, damage=b""))
        if not stored.window.add(scored, spec, self._settings.window_s):
            return None
        if (calibration := aligner.calibration(checked)) is None:
            return None
        score = score_of(stored.window.slices, spec, run, calibration)
        stored.scored_s = max(score.time, stored.scored_s + 0.002)
        return replace(score, time=stored.scored_s)

    def _acknowledge(self) -> None:
        stored, needed = self._stored, sys.maxsize
        if self._aligner is not None:
            needed = self._backlog.first_needed(self._aligner.first_needed)
            self._aligner.forget_before(needed)
        if self._backlog.acknowledge(self.source_run, needed):
            stored.event_log.end_all(stored.input.made_s or 0.0)
            self.finished = True
