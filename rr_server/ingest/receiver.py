"""A receiver's connection, which runs its scoring session against the channel's reference."""

import time

import msgspec

from rr_server.ingest.agent_socket import AgentSocket
from rr_server.ingest.connection import Connection
from rr_server.ingest.evidence_collector import EvidenceCollector
from rr_server.ingest.receiver_stills import ReceiverStills
from rr_server.ingest.reference_reader import ReferenceReader
from rr_server.ingest.upstream_check import UpstreamCheck
from rr_server.ingest.write_lease import WriteLease
from rr_server.services import Services
from rrvqm.detection.sound.status import SoundStatus
from rrvqm.model.ignoring import nothing_left
from rrvqm.parametric.expected import expect
from rrvqm.results import Score
from rrvqm.scoring.session import ReceiverSession, SessionSettings
from rrvqm.wire.messages import UPSTREAM, Batch, Hello, Pins

_IDLE_WAIT_S = 1.0
"""How often an idle session still runs, so that it notices changes in its source."""
_REFERENCE_WAIT_S = 0.2
"""How often a session that is waiting for the source's data looks again: once a slice."""
_LAG_SMOOTHING_SCORES = 10
"""The server's lag is a moving mean over about this many scores, so one late score barely shows."""


class ReceiverConnection(Connection):
    def __init__(
        self,
        services: Services,
        socket: AgentSocket,
        hello: Hello,
        lease: WriteLease,
        reader: ReferenceReader,
    ) -> None:
        super().__init__(services, socket, hello, lease)
        scoring = services.settings.scoring
        settings = SessionSettings(
            scoring.max_delay_s,
            scoring.max_lead_s,
            scoring.window_s,
            capabilities=hello.capabilities,
        )
        self._reader = reader
        relay = services.still_relay.channel(hello.channel)
        self._stills = ReceiverStills(self._record.stills, self._still_intake, relay, socket)
        large = services.still_relay.channel(hello.channel, large=True)
        self._evidence = EvidenceCollector(hello.receiver or "", services.evidence, large, socket)
        self._record.upstream = hello.upstream if UPSTREAM in hello.capabilities else None
        self._upstream = UpstreamCheck(
            lease.claim.subject, self._record, services.directory, socket
        )
        self._stored_pins, self._record.agent_pins = lease.claim.pins, hello.pins
        name = f"{hello.channel}/{hello.receiver}"
        self._session = ReceiverSession(hello.run, settings, self._pins(), lease.snapshot, name)
        self._recorder.loss = self._session.loss
        self._recorder.resume_events(self._session.event_log, self._record.run == hello.run)

    @property
    def _acked(self) -> int:
        return self._session.acked

    @property
    def _is_finished(self) -> bool:
        return self._session.finished

    @property
    def _checked_until_s(self) -> float | None:
        return self._session.checked_until_s

    @property
    def _sound(self) -> SoundStatus:
        return self._session.sound.status if self._session.sound else SoundStatus()

    def _pins(self) -> Pins:
        """Returns the pins set through the API if there are any, and otherwise the agent's own."""
        stored = self._stored_pins
        return msgspec.json.decode(stored, type=Pins) if stored else self._hello.pins

    async def _handle(self, batches: list[Batch]) -> None:
        session, reader = self._session, self._reader
        if self._stored_pins != self._lease.claim.pins:
            self._stored_pins = self._lease.claim.pins
            session.pins = self._pins()
        await reader.refresh(session.source_run)
        await self._stills.follow(reader.source_stills)
        batches = [await self._still_intake.take(batch) for batch in batches]

        with self._metered():
            for batch in batches:
                session.feed(batch)
            if run := session.source_run:
                session.add_source_stills(run, self._stills.take_source_stills(run))
            step = session.advance(reader.runs, reader.latest, time.time())
        for message in step.messages:
            await self._socket.send(message)
        if step.source_run:
            await self._stills.ask_source(step.source_run, step.wanted_stills)
        outcome = session.score(await reader.features(step.needs))
        if self._still_intake.mode == "keep":
            await self._evidence.collect(session, reader.runs, batches)
        await self._upstream.run_if_due()

        now_s = time.time()
        self._is_urgent |= self._recorder.set_state(session.state, now_s, self._diagnosis())
        self._is_urgent |= bool(outcome.scores or outcome.events)
        if session.delay_s is not None:
            self._record.delay_s = session.delay_s
        delay_s = max(session.delay_s or 0.0, 0.0)
        self._recorder.note_source(reader.source, delay_s, self._services.policies.current, now_s)
        if session.state == "mismatch" and session.may_predate_source:
            self._recorder.inhibitor.note_source_gap(now_s)
        for event in outcome.events:
            self._recorder.add_event(event)
        for score in outcome.scores:
            self._add_score(score, now_s)

        # A session works through a backlog in small steps, so that others get their turns.
        self._wait_s = (
            0.0 if session.busy else _REFERENCE_WAIT_S if session.waiting else _IDLE_WAIT_S
        )

    def _diagnosis(self) -> str | None:
        """The session's diagnosis or, while it is locked, whether its pins rule out any score."""
        session = self._session
        if session.pins.ignore and session.source_run and session.state in ("locked", "coasting"):
            spec, _ = self._reader.describe(session.source_run)
            if spec is not None:
                return nothing_left(spec.format, session.valid_region, session.pins.ignore)
        return session.diagnosis

    def _add_score(self, score: Score, now_s: float) -> None:
        spec, sad = self._reader.describe(score.source_run)
        expectation = expect(self._record.input, sad, spec.format if spec else None)
        self._recorder.add_score(score, expectation, now_s)
        stats = self._services.stats
        stats.scores += 1
        stats.lag_s += (max(now_s - score.time, 0.0) - stats.lag_s) / _LAG_SMOOTHING_SCORES

    def _save(self) -> None:
        session = self._session
        self._record.search = session.search
        self._recorder.writes.fields |= {
            "snapshot": session.snapshot(),
            "calibration": msgspec.json.encode(session.calibration),
            "damage": session.damage,
        }
