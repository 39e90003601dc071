"""The connection of a receiver that the server scores, against the channel's reference."""

import asyncio
import math
import time

from rr_server.ingest.link import Link
from rr_server.ingest.receiver import Receiver
from rr_server.ingest.reference_reader import ReferenceReader
from rrvqm.schema import Calibration, Score
from rrvqm.session.backlog import Pacer
from rrvqm.session.receiver import Outcome, ReceiverSession, SessionSettings
from rrvqm.wire.messages import ACK_EVERY_BATCHES, MAX_ACK_DELAY_S, Batch

_IDLE_WAIT_S = 1.0
"""How often an idle session still runs, so that it notices changes in its source."""
_REFERENCE_WAIT_S = 0.2
"""How often a session that is waiting for the source's data looks again: once a slice."""

_MAX_PUT_OFF_BATCHES = 2 * ACK_EVERY_BATCHES
"""This many finished batches force a snapshot that could be put off. That still leaves the agent
room for those that the session is working on."""


class ScoredReceiver:
    def __init__(self, link: Link[Batch], reader: ReferenceReader) -> None:
        self._link, self._reader, self._receiver = link, reader, Receiver(link, reader)
        hello, record, scoring = link.hello, link.record, link.services.settings.scoring
        settings = SessionSettings(
            scoring.max_delay_s, scoring.max_lead_s, scoring.window_s, has_audio=link.has_audio
        )
        pins, name = self._receiver.take_pins(), str(link.recorder.subject)
        self._session = ReceiverSession(hello.run, settings, pins, link.lease.snapshot, name)
        scored_frame = record.scored_frame if link.is_same_run else None
        self._snapshots = SnapshotSchedule(scored_frame, record.link.last_seq)
        self._scored_calibration: Calibration | None = None
        """That of the newest score, until the next checkpoint."""
        link.recorder.alerts.loss = self._session.loss
        link.recorder.resume_events(self._session.event_log, link.is_same_run)

    async def serve(self) -> None:
        link, receiver, session, pacer = self._link, self._receiver, self._session, Pacer()
        async with link.connected():
            while (batches := await link.next_turn(self._wait_s)) is not None:
                for batch in batches:
                    link.note_batch(batch)
                if receiver.has_new_pins:
                    session.pins = receiver.take_pins()
                await receiver.follow_source(session.source_run)
                batches = [await link.stills.take(one) if one.stills else one for one in batches]
                await self._record(await self._score(batches), batches)
                if pace := pacer.step(session.is_steady, time.monotonic()):
                    await link.socket.send(pace)
                if session.finished:
                    break
                if link.is_checkpoint_due or self._is_behind:
                    await self._checkpoint(is_last=False)
            await self._checkpoint(is_last=True)

    @property
    def _wait_s(self) -> float:
        """A session works through a backlog in small steps, so that others get their turns."""
        session = self._session
        return 0.0 if session.busy else _REFERENCE_WAIT_S if session.waiting else _IDLE_WAIT_S

    async def _score(self, batches: list[Batch]) -> Outcome:
        """Aligns the batches with the reference, guides the agent, and scores what is ready.

        It yields between stages, so that receivers that woke together take each stage in turn,
        while its code is in the processor's cache.
        """
        link, session, reader = self._link, self._session, self._reader
        source_stills = self._receiver.source_stills
        with link.meter:
            for batch in batches:
                session.feed(batch)
        await asyncio.sleep(0)
        with link.meter:
            if run := session.source_run:
                session.add_source_stills(run, source_stills.take(run))
            step = session.advance(reader.runs, reader.latest, link.clock.now_s())
        for message in step.messages:
            await link.socket.send(message)
        if step.source_run and step.wanted_stills:
            await source_stills.ask(step.source_run, step.wanted_stills)
        if step.slices:
            await asyncio.sleep(0)
        outcome = session.score(await reader.features(step.needs) if step.slices else {})
        if outcome.scores:
            await asyncio.sleep(0)
        return outcome

    async def _record(self, outcome: Outcome, batches: list[Batch]) -> None:
        receiver, session = self._receiver, self._session
        state = session.state
        scores = self._snapshots.take_turn(outcome, state, session.acked)
        may_predate = state == "mismatch" and session.may_predate_source
        receiver.record_state(state, session.diagnosis, session.delay_s, may_predate)
        receiver.record_results(scores, outcome.events)
        if session.evidence is not None:
            stills = [still for batch in batches for still in batch.stills]
            await receiver.collect_evidence(session.evidence, session.source_run, stills)
        if scores:
            self._scored_calibration = scores[-1].calibration
            await asyncio.sleep(0)

    @property
    def _is_behind(self) -> bool:
        return self._session.acked - self._link.record.acked >= _MAX_PUT_OFF_BATCHES

    async def _checkpoint(self, is_last: bool) -> None:
        """Only the batches that a stored snapshot covers are acknowledged."""
        link, session = self._link, self._session
        record, fields, acked = link.record, link.recorder.writes.fields, link.record.acked
        record.search, fields["damage"] = session.search, session.damage
        # An agent that has gone quiet may be about to come back through another server.
        is_forced = is_last or self._is_behind or not link.has_new_batch
        if self._snapshots.take_due(time.monotonic(), is_forced):
            acked, fields["snapshot"] = session.acked, session.snapshot()
        record.scored_frame = self._snapshots.scored_frame
        # A steady session's calibration is that of its new score, which saves describing it again.
        scored, self._scored_calibration = self._scored_calibration, None
        self._receiver.record_calibration(
            scored if scored and session.is_steady else session.calibration
        )
        await link.checkpoint(acked, session.checked_until_s, session.sound_status, is_last)


class SnapshotSchedule:
    """When a session's snapshot is stored, and which scores not to store twice because of that.

    A snapshot is ten times the size of a score. So while a session only makes scores, they are
    stored without it, and their batches are not acknowledged. If the server then dies, the next one
    makes those scores again, from the last snapshot and the same batches, and leaves them out.

    The stored scores reach to the source frame `scored_frame`, if that is past the snapshot. They
    were made from the batches up to `scored_seq`.
    """

    def __init__(self, scored_frame: int | None, scored_seq: int) -> None:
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
        if self._is_steady and is_recent and not is_forced:
            return False
        self._saved_s, self._unsaved_until, self._is_steady = now_s, None, True
        return True
