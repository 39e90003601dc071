"""The connection of a receiver that the server scores, against the channel's reference."""

import asyncio
import math
import time

from rr_server.fleet.records import Scoring
from rr_server.ingest.agent_socket import AgentSocket
from rr_server.ingest.receiver import ReceiverConnection, Turn
from rr_server.ingest.reference_reader import ReferenceReader
from rr_server.ingest.write_lease import WriteLease
from rr_server.services import Services
from rrvqm.detection.sound.status import SoundStatus
from rrvqm.results import Calibration, Score
from rrvqm.scoring.diagnosis import diagnose
from rrvqm.scoring.pacing import Pacer
from rrvqm.scoring.session import Outcome, ReceiverSession, SessionSettings
from rrvqm.wire.messages import ACK_EVERY_BATCHES, LATE_ACKS, MAX_ACK_DELAY_S, PACE, Batch, Hello

_IDLE_WAIT_S = 1.0
"""How often an idle session still runs, so that it notices changes in its source."""
_REFERENCE_WAIT_S = 0.2
"""How often a session that is waiting for the source's data looks again: once a slice."""

_MAX_PUT_OFF_BATCHES = 2 * ACK_EVERY_BATCHES
"""This many finished batches force a snapshot that could be put off. That still leaves the agent
room for those that the session is working on."""


class ScoredReceiver(ReceiverConnection[Batch]):
    def __init__(
        self,
        services: Services,
        socket: AgentSocket,
        hello: Hello,
        lease: WriteLease,
        reader: ReferenceReader,
    ) -> None:
        super().__init__(services, socket, hello, lease, reader)
        scoring = services.settings.scoring
        settings = SessionSettings(
            scoring.max_delay_s,
            scoring.max_lead_s,
            scoring.window_s,
            capabilities=hello.capabilities,
        )
        name = f"{hello.channel}/{hello.receiver}"
        self._session = ReceiverSession(hello.run, settings, self._pins(), lease.snapshot, name)
        record, is_same_run = self._record, self._record.run == hello.run
        self._snapshots = SnapshotSchedule(
            may_put_off=LATE_ACKS in hello.capabilities,
            scored_frame=record.scored_frame if is_same_run else None,
            scored_seq=record.link.last_seq,
        )
        self._scored_calibration: Calibration | None = None
        self._pacer = Pacer() if PACE in hello.capabilities else None
        self._recorder.loss = self._session.loss
        self._recorder.resume_events(self._session.event_log, is_same_run)

    @property
    def _scoring(self) -> Scoring:
        return "server"

    @property
    def _is_behind(self) -> bool:
        return self._snapshots.is_overdue(self._session.acked - self._record.acked)

    @property
    def _is_finished(self) -> bool:
        return self._session.finished

    @property
    def _checked_until_s(self) -> float | None:
        return self._session.checked_until_s

    @property
    def _sound(self) -> SoundStatus:
        return self._session.sound.status if self._session.sound else SoundStatus()

    async def _handle(self, batches: list[Batch]) -> None:
        session, reader = self._session, self._reader
        for batch in batches:
            self._note_batch(batch)
        if self._has_new_pins:
            session.pins = self._pins()
        await self._follow_source(session.source_run)
        batches = [await self._still_intake.take(one) if one.stills else one for one in batches]

        with self._meter:
            for batch in batches:
                session.feed(batch)
        # Receivers that woke together take each stage in turn, while its code is cached.
        await asyncio.sleep(0)
        with self._meter:
            if run := session.source_run:
                session.add_source_stills(run, self._stills.take_source_stills(run))
            step = session.advance(reader.runs, reader.latest, self._clock.now_s())
        for message in step.messages:
            await self._socket.send(message)
        if step.source_run and step.wanted_stills:
            await self._stills.ask_source(step.source_run, step.wanted_stills)
        if step.slices:
            await asyncio.sleep(0)
        outcome = session.score(await reader.features(step.needs) if step.slices else {})

        if outcome.scores:
            await asyncio.sleep(0)
        state, (spec, _) = session.state, reader.describe(session.source_run or "")
        scores = self._snapshots.take_turn(outcome, state, session.acked)
        diagnosis, delay_s = diagnose(session, spec), session.delay_s
        may_predate = state == "mismatch" and session.may_predate_source
        self._record_turn(Turn(state, diagnosis, delay_s, may_predate, scores, outcome.events))
        if session.stills is not None:
            stills = [still for batch in batches for still in batch.stills]
            await self._collect_evidence(session.stills.evidence, session.source_run, stills)

        if scores:
            self._scored_calibration = scores[-1].calibration
            await asyncio.sleep(0)
        if self._pacer and (pace := self._pacer.step(session.is_steady, time.monotonic())):
            await self._socket.send(pace)

        # A session works through a backlog in small steps, so that others get their turns.
        self._wait_s = (
            0.0 if session.busy else _REFERENCE_WAIT_S if session.waiting else _IDLE_WAIT_S
        )

    def _save(self, is_last: bool) -> None:
        session, record, fields = self._session, self._record, self._recorder.writes.fields
        record.search, fields["damage"] = session.search, session.damage
        # An agent that has gone quiet may be about to come back through another server.
        is_forced = is_last or self._is_behind or not self._has_new_batch
        if self._snapshots.take_due(time.monotonic(), is_forced):
            record.acked, fields["snapshot"] = session.acked, session.snapshot()
        record.scored_frame = self._snapshots.scored_frame
        # A steady session's calibration is that of its new score, which saves describing it again.
        scored, self._scored_calibration = self._scored_calibration, None
        self._save_calibration(scored if scored and session.is_steady else session.calibration)


class SnapshotSchedule:
    """The stored scores reach to the source frame `scored_frame`, if that is past the snapshot.

    They were made from the batches up to `scored_seq`.
    """

    def __init__(self, may_put_off: bool, scored_frame: int | None, scored_seq: int) -> None:
        self._may_put_off = may_put_off
        self._repeated_until = scored_frame
        self._repeated_seq = scored_seq
        self._unsaved_until: int | None = None
        self._saved_s = -math.inf
        self._is_steady = False
        """The session has been locked since the snapshot, and has had no event."""

    @property
    def scored_frame(self) -> int | None:
        """What the next schedule of this run is to be given."""
        return self._repeated_until or self._unsaved_until

    def is_overdue(self, finished_batches: int) -> bool:
        """True if this many batches should not wait any longer for their acknowledgement."""
        limit = _MAX_PUT_OFF_BATCHES if self._may_put_off else ACK_EVERY_BATCHES
        return finished_batches >= limit

    def take_turn(self, outcome: Outcome, state: str, acked: int) -> list[Score]:
        """Returns those of the turn's scores that are not stored already."""
        scores = outcome.scores
        if (until := self._repeated_until) is not None:
            scores = [score for score in scores if score.source_frames[1] > until]
            if scores or acked >= self._repeated_seq:
                self._repeated_until = None
        self._is_steady &= state == "locked" and not outcome.events
        if scores:
            self._unsaved_until = scores[-1].source_frames[1]
        return scores

    def take_due(self, now_s: float, is_forced: bool) -> bool:
        """True if this checkpoint is to store a snapshot, which then counts as stored."""
        is_recent = now_s < self._saved_s + MAX_ACK_DELAY_S
        if self._may_put_off and self._is_steady and is_recent and not is_forced:
            return False
        self._saved_s, self._unsaved_until, self._is_steady = now_s, None, True
        return True
