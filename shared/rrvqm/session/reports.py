"""The reports of a self-scoring receiver: when one is due, what it holds, and how to read it."""

import math
from collections import deque
from itertools import islice
from typing import TypeVar

from msgspec.structs import asdict

from rrvqm.model.pooling import WEIGHTS, mos, rating
from rrvqm.schema import Score
from rrvqm.session.receiver import Outcome, ReceiverSession, Step
from rrvqm.sound.status import SoundStatus
from rrvqm.stills.schedule import StillSchedule
from rrvqm.wire.fields import MAX_TEXT_CHARACTERS
from rrvqm.wire.messages import ACK_EVERY_BATCHES, Batch, InputStats
from rrvqm.wire.report import (
    MAX_LOSS_SPANS,
    MAX_OPEN_EVENTS,
    MAX_REPORT_EVENTS,
    MAX_REPORT_FRAMES,
    MAX_REPORT_SCORES,
    Report,
    ReportedCalibration,
    ReportedEvent,
    ReportedFrame,
    ReportedScore,
    ReportedSearch,
    ReportedSound,
    Status,
)
from rrvqm.wire.spec import FeatureSpec
from rrvqm.wire.stills import MAX_BATCH_STILLS, Still

_T = TypeVar("_T")
_MAX_INTERVAL_S = 1.15
"""The longest time between reports. Each score causes one, and this is a little longer than the
second between scores, so that a locked receiver sends no others."""


class ReportWriter:
    """It goes on after the report `seq`, and the batch `acked`, which the server already has."""

    def __init__(self, seq: int, acked: int) -> None:
        self.seq = seq
        """The number of the last report."""
        self._acked = self._last_batch = acked
        self._batches = 0
        self._measured_s: float | None = None
        self._has_ended = self._hands_over = self._is_retracted = False
        self._stats: InputStats | None = None
        self._scores: deque[ReportedScore] = deque()
        self._events: deque[ReportedEvent] = deque()
        self._frames: deque[ReportedFrame] = deque(maxlen=MAX_REPORT_FRAMES)
        self._stills: deque[Still] = deque(maxlen=MAX_BATCH_STILLS)
        self._has_sent_aligned_still = False
        self._reported_state: str | None = None
        self._reported_s = -math.inf

    def add_batch(self, batch: Batch) -> None:
        """Takes each batch that the session is given."""
        if batch.seq > self._last_batch:
            self._last_batch, self._batches = batch.seq, self._batches + 1
            self._measured_s, self._has_ended = batch.made_s + batch.clock_offset_s, batch.end
            self._stats, self._hands_over = batch.stats or self._stats, batch.handover

    def add_stills(self, stills: tuple[Still, ...], spec: FeatureSpec | None) -> None:
        """Passes on those that the server shows. The rest were only for the session to compare."""
        for still in stills:
            is_steady = (
                still.frame is None
                or spec is None
                or StillSchedule.of(spec.format).is_steady(still.frame)
            )
            if still.large:
                self._stills.append(still)
            elif is_steady or not self._has_sent_aligned_still:
                self._stills.append(still)
                self._has_sent_aligned_still = still.frame is not None

    def add_step(
        self, session: ReceiverSession, step: Step, outcome: Outcome, spec: FeatureSpec | None
    ) -> None:
        """Takes each step once it has been scored. `spec` is that of the step's source run."""
        self._scores += map(report_score, outcome.scores)
        self._events += map(ReportedEvent.of, outcome.events)
        if step.retracted_from is not None:
            self._frames.clear()
            self._is_retracted = True
        if step.slices and session.evidence is not None and spec is not None:
            schedule, frames = StillSchedule.of(spec.format), session.evidence.frames
            scored = (frames.get(schedule.frame_of(one.slice.index)) for one in step.slices)
            self._frames += (ReportedFrame(**frame._asdict()) for frame in scored if frame)

    def due(self, session: ReceiverSession, now_s: float) -> list[Report]:
        """The reports that are due. `now_s` is on any steady clock."""
        reports = []
        while self._measured_s is not None and self._is_due(session, now_s):
            scores = _take(self._scores, MAX_REPORT_SCORES)
            events = _take(self._events, MAX_REPORT_EVENTS)
            if not (self._scores or self._events):
                self._acked = max(session.acked, self._acked)
            self.seq += 1
            reports.append(
                Report(
                    self.seq,
                    _status_of(session),
                    self._last_batch,
                    self._batches,
                    self._acked,
                    self._measured_s,
                    scores,
                    events,
                    _take(self._frames, MAX_REPORT_FRAMES),
                    self._is_retracted,
                    self._stats,
                    _take(self._stills, MAX_BATCH_STILLS),
                    self._has_ended,
                    self._hands_over,
                )
            )
            self._batches, self._stats, self._is_retracted = 0, None, False
            self._reported_state, self._reported_s = session.state, now_s
        return reports

    def _is_due(self, session: ReceiverSession, now_s: float) -> bool:
        unreported = session.acked - self._acked
        return (
            bool(self._scores or self._events)
            or session.state != self._reported_state
            or unreported >= (1 if session.finished else ACK_EVERY_BATCHES)
            or now_s >= self._reported_s + _MAX_INTERVAL_S
        )


def _take(waiting: deque[_T], limit: int) -> tuple[_T, ...]:
    taken = tuple(islice(waiting, limit))
    for _ in taken:
        waiting.popleft()
    return taken


# --- Results as they travel in a report, and back ---


def report_score(score: Score) -> ReportedScore:
    return ReportedScore.of(score, parameters=tuple(score.parameters[name] for name in WEIGHTS))


def read_score(score: ReportedScore) -> Score:
    values = score.values()
    parameters = dict(zip(WEIGHTS, values.pop("parameters"), strict=True))
    return Score(
        **values,
        mos=mos(values["vqm"]),
        rating=rating(values["vqm"]),
        parameters=parameters,
        contributions={name: WEIGHTS[name] * value + 0.0 for name, value in parameters.items()},
    )


def _status_of(session: ReceiverSession) -> Status:
    state, calibration, search = session.state, session.calibration, session.search
    assert state != "offline"
    sound, diagnosis = session.sound_status, session.diagnosis
    return Status(
        state,
        ReportedSound(sound.state, sound.checked_until_s, sound.is_heard, sound.is_matched),
        session.source_run,
        session.delay_s,
        session.checked_until_s,
        diagnosis and diagnosis[:MAX_TEXT_CHARACTERS],
        session.may_predate_source,
        ReportedCalibration.of(calibration) if calibration else None,
        ReportedSearch.of(search) if search else None,
        session.damage or None,
        tuple(map(ReportedEvent.of, session.event_log.open.values()))[:MAX_OPEN_EVENTS],
        tuple(session.loss.spans[-MAX_LOSS_SPANS:]),
    )


def read_sound(sound: ReportedSound) -> SoundStatus:
    return SoundStatus(**asdict(sound))
