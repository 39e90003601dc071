"""The connection of a receiver that scores itself: it relays the source, and records reports."""

from msgspec.structs import astuple, replace

from rr_server.fleet.records import Scoring
from rr_server.ingest.agent_socket import AgentSocket
from rr_server.ingest.receiver import ReceiverConnection, Turn
from rr_server.ingest.reference_reader import ReferenceReader, relay_for
from rr_server.ingest.write_lease import WriteLease
from rr_server.services import Services
from rrvqm.detection.event_log import EventLog
from rrvqm.detection.sound.status import SoundStatus
from rrvqm.results import Event, Score
from rrvqm.scoring import reported
from rrvqm.scoring.evidence_frames import ScoredFrame
from rrvqm.scoring.evidence_pairing import EvidencePairing
from rrvqm.scoring.inherited import inheritance_of, inheritance_snapshot
from rrvqm.wire.messages import AUDIO, Hello
from rrvqm.wire.relay import MAX_RELAYED_STILLS, Fetch, Terms
from rrvqm.wire.report import Report, Status
from rrvqm.wire.stills import Still

_SAME_DELAY_S = 0.5
"""The stored delay is only where a later session begins to search, so it may be this far out."""


class ReportingReceiver(ReceiverConnection[Report]):
    def __init__(
        self,
        services: Services,
        socket: AgentSocket,
        hello: Hello,
        lease: WriteLease,
        reader: ReferenceReader,
    ) -> None:
        super().__init__(services, socket, hello, lease, reader)
        socket.takes_reports = True
        self._report: Report | None = None
        """The latest on this connection."""
        self._unsaved: Status | None = None
        self._noted_fetch: Fetch | None = None
        self._source_run: str | None = None
        self._pairing: tuple[str, EvidencePairing] | None = None
        self._inherited = inheritance_of(lease.snapshot)
        self._recorder.writes.fields["snapshot"] = inheritance_snapshot(*self._inherited)
        self._record.scored_frame = None
        if self._record.run != hello.run:
            self._recorder.resume_events(EventLog(), is_same_run=False)

    @property
    def _scoring(self) -> Scoring:
        return "receiver"

    @property
    def _stored_seq(self) -> int:
        return self._record.reported

    @property
    def _is_behind(self) -> bool:
        """Reports are small and few, so each is stored at once."""
        return self._report is not None and self._report.seq > self._record.reported

    @property
    def _is_finished(self) -> bool:
        report = self._report
        return report is not None and report.end and report.acked == report.last_batch

    @property
    def _checked_until_s(self) -> float | None:
        return self._report.status.checked_until_s if self._report else None

    @property
    def _sound(self) -> SoundStatus:
        if self._report is None:
            return SoundStatus(self._record.audio_state)
        return reported.read_sound(self._report.status.sound)

    async def _greet(self) -> None:
        scoring = self._services.settings.scoring
        await self._socket.send(
            Terms(
                scoring.max_delay_s,
                scoring.max_lead_s,
                scoring.window_s,
                scoring.keep_reference_s,
                self._pins(),
                self._record.reported,
                *self._inherited,
            )
        )

    async def _handle(self, reports: list[Report]) -> None:
        if self._has_new_pins:
            await self._greet()
        if (fetch := self._socket.fetch) is not None:
            self._note_run(fetch)
        await self._follow_source(self._source_run)
        stills: list[Still] = []
        # A bad still ends the connection, and must not leave a report recorded but not counted.
        for report in reports:
            if report.stills:
                stills += await self._still_intake.admit(report.stills, report.measured_s)
        for report in reports:
            self._take(report)
        if not reports and self._report is not None:
            # The source's status may have changed.
            self._record_status(self._report.status, [], [])
        if self._pairing is not None:
            run, pairing = self._pairing
            await self._collect_evidence(pairing, run, stills)

    def _note_run(self, fetch: Fetch) -> None:
        """Only a connection's first fetch can have a run read that is not at hand.

        Each such run delays the whole channel's reads, and a later fetch has no need of one.
        """
        is_known = self._noted_fetch is None or fetch.source_run in self._reader.runs
        self._source_run, self._noted_fetch = fetch.source_run if is_known else None, fetch

    def _take(self, report: Report) -> None:
        self._report, self._unsaved = report, report.status
        status, recorder = report.status, self._recorder
        self._note_batches(report.last_batch, report.batches, report.measured_s, report.stats)
        if report.end:
            self._note_end(report.handover)
        recorder.loss.spans = list(status.loss)
        scores = [reported.read_score(score) for score in report.scores]
        self._record_status(status, scores, [reported.read_event(one) for one in report.events])
        if status.open_events or self._record.events:
            recorder.agree_on_open([reported.read_event(event) for event in status.open_events])
        self._note_frames(report)

    def _record_status(self, status: Status, scores: list[Score], events: list[Event]) -> None:
        state, may_predate = status.state, status.may_predate_source
        self._record_turn(
            Turn(state, status.diagnosis, status.delay_s, may_predate, scores, events)
        )

    def _note_frames(self, report: Report) -> None:
        run = report.status.source_run or ""
        if self._pairing is None or self._pairing[0] != run:
            spec, _ = self._reader.describe(run)
            self._pairing = (run, EvidencePairing(spec.format)) if spec else None
        if self._pairing is not None:
            frames = self._pairing[1].frames
            if report.retracted:
                frames.clear()
            for frame in report.frames:
                frames.put(ScoredFrame(*astuple(frame)))

    def _save(self, is_last: bool) -> None:
        status, self._unsaved = self._unsaved, None
        if status is None or self._report is None:
            return
        record, fields = self._record, self._recorder.writes.fields
        record.reported, record.acked = self._report.seq, self._report.acked
        record.search = reported.read_search(status.search) if status.search else None
        calibration = status.calibration
        self._save_calibration(reported.read_calibration(calibration) if calibration else None)
        fields["damage"] = status.damage or b""
        delay_s, (stored_s, had_sound) = status.delay_s, self._inherited
        # The state is also "off" while it is the source's sound that is not measured.
        is_paused = status.sound.state == "off" and AUDIO in self._hello.capabilities
        has_had_sound = had_sound if is_paused else status.sound.state not in ("off", "never")
        if has_had_sound != had_sound or _differ(delay_s, stored_s):
            self._inherited = delay_s, has_had_sound
            fields["snapshot"] = inheritance_snapshot(delay_s, has_had_sound)

    async def _acknowledge(self, seq: int) -> None:
        """A relay that is about to be sent does it, which saves a message."""
        if self._socket.fetch is None or self._is_finished:
            await super()._acknowledge(seq)
        else:
            self._socket.note_acked(seq)

    async def _answer(self) -> None:
        # A fetch that came during this turn is answered after the next.
        if (fetch := self._socket.fetch) is None or fetch is not self._noted_fetch:
            return
        stills: list[Still] = []
        if (run := self._source_run) is not None:
            await self._stills.ask_source(run, fetch.stills)
            stills = self._stills.take_source_stills(run)[-MAX_RELAYED_STILLS:]
        relay = await relay_for(fetch, self._reader)
        self._socket.fetch = None
        await self._socket.send(replace(relay, stills=tuple(stills), reported=self._stored_seq))


def _differ(delay_s: float | None, stored_s: float | None) -> bool:
    if delay_s is None or stored_s is None:
        return delay_s != stored_s
    return abs(delay_s - stored_s) > _SAME_DELAY_S
