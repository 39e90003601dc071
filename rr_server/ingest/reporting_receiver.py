"""The connection of a receiver that scores itself: it relays the source, and records reports."""

from msgspec.structs import astuple, replace

from rr_server.ingest.link import Link
from rr_server.ingest.receiver import Receiver
from rr_server.ingest.reference_reader import ReferenceReader, relay_for
from rrvqm.detection.event_log import EventLog
from rrvqm.session.reports import read_score, read_sound
from rrvqm.session.state import inheritance_of, inheritance_snapshot
from rrvqm.sound.status import SoundStatus
from rrvqm.stills.evidence import EvidencePairing, ScoredFrame
from rrvqm.wire.report import MAX_RELAYED_STILLS, Fetch, Report, Status, Terms
from rrvqm.wire.stills import Still

_SAME_DELAY_S = 0.5
"""The stored delay is only where a later session begins to search, so it may be this far out."""


class ReportingReceiver:
    def __init__(self, link: Link[Report], reader: ReferenceReader) -> None:
        self._link, self._reader, self._receiver = link, reader, Receiver(link, reader)
        self._report: Report | None = None
        """The latest on this connection."""
        self._has_fetched = False
        self._source_run: str | None = None
        """The run that the receiver follows, as its latest fetch names it."""
        self._pairing: tuple[str, EvidencePairing] | None = None
        self._inherited = inheritance_of(link.lease.snapshot)
        link.recorder.writes.fields["snapshot"] = inheritance_snapshot(*self._inherited)
        link.record.scored_frame = None
        if not link.is_same_run:
            link.recorder.resume_events(EventLog(), is_same_run=False)

    async def serve(self) -> None:
        link, receiver = self._link, self._receiver
        async with link.connected():
            await self._send_terms()
            while (reports := await link.next_turn()) is not None:
                if receiver.has_new_pins:
                    await self._send_terms()
                # A fetch that comes later in this turn is answered in the next.
                if fetch := link.socket.fetch:
                    self._note_run(fetch)
                await receiver.follow_source(self._source_run)
                await self._record(reports)
                if reports and reports[-1].end and reports[-1].acked == reports[-1].last_batch:
                    break
                # Reports are small and few, so each is stored at once.
                if reports or link.is_checkpoint_due:
                    await self._checkpoint(is_last=False)
                if fetch:
                    await self._answer(fetch)
            await self._checkpoint(is_last=True)

    async def _send_terms(self) -> None:
        scoring = self._link.services.settings.scoring
        await self._link.socket.send(
            Terms(
                scoring.max_delay_s,
                scoring.max_lead_s,
                scoring.window_s,
                scoring.keep_reference_s,
                self._receiver.take_pins(),
                self._link.record.reported,
                *self._inherited,
            )
        )

    def _note_run(self, fetch: Fetch) -> None:
        """Only a connection's first fetch can have a run read that is not at hand.

        Each such run delays the whole channel's reads, and a later fetch has no need of one.
        """
        is_known = not self._has_fetched or fetch.source_run in self._reader.runs
        self._source_run, self._has_fetched = fetch.source_run if is_known else None, True

    async def _record(self, reports: list[Report]) -> None:
        stills: list[Still] = []
        # A bad still ends the connection, and must not leave a report recorded but not counted.
        for report in reports:
            if report.stills:
                stills += await self._link.stills.admit(report.stills, report.measured_s)
        for report in reports:
            self._record_report(report)
        if not reports and self._report is not None:
            # The source's status may have changed.
            self._record_state(self._report.status)
        if self._pairing is not None:
            run, pairing = self._pairing
            await self._receiver.collect_evidence(pairing, run, stills)

    def _record_report(self, report: Report) -> None:
        self._report, status, recorder = report, report.status, self._link.recorder
        self._link.note_report(report)
        recorder.alerts.loss.spans = list(status.loss)
        self._record_state(status)
        self._receiver.record_results(
            map(read_score, report.scores), (event.result() for event in report.events)
        )
        if status.open_events or recorder.record.events:
            recorder.agree_on_open(event.result() for event in status.open_events)
        self._note_frames(report)

    def _record_state(self, status: Status) -> None:
        self._receiver.record_state(
            status.state, status.diagnosis, status.delay_s, status.may_predate_source
        )

    def _note_frames(self, report: Report) -> None:
        """Keeps the scored frames, from which those for evidence are chosen."""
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

    async def _checkpoint(self, is_last: bool) -> None:
        link, record = self._link, self._link.record
        if (report := self._report) is None:
            sound = SoundStatus(record.audio_state)
            await link.checkpoint(record.acked, None, sound, is_last, record.reported)
            return
        if report.seq > record.reported:
            self._save(report.status)
        until_s, sound = report.status.checked_until_s, read_sound(report.status.sound)
        await link.checkpoint(report.acked, until_s, sound, is_last, report.seq)

    def _save(self, status: Status) -> None:
        record, fields = self._link.record, self._link.recorder.writes.fields
        record.search = status.search.result() if status.search else None
        self._receiver.record_calibration(
            status.calibration.result() if status.calibration else None
        )
        fields["damage"] = status.damage or b""
        delay_s, (stored_s, had_sound) = status.delay_s, self._inherited
        # The state is also "off" while it is the source's sound that is not measured.
        is_paused = status.sound.state == "off" and self._link.has_audio
        has_had_sound = had_sound if is_paused else status.sound.state not in ("off", "never")
        if has_had_sound != had_sound or _differ(delay_s, stored_s):
            self._inherited = delay_s, has_had_sound
            fields["snapshot"] = inheritance_snapshot(delay_s, has_had_sound)

    async def _answer(self, fetch: Fetch) -> None:
        link, source_stills = self._link, self._receiver.source_stills
        stills: list[Still] = []
        if (run := self._source_run) is not None:
            await source_stills.ask(run, fetch.stills)
            stills = source_stills.take(run)[-MAX_RELAYED_STILLS:]
        relay = await relay_for(fetch, self._reader)
        link.socket.fetch = None
        await link.socket.send(replace(relay, stills=tuple(stills), reported=link.record.reported))


def _differ(delay_s: float | None, stored_s: float | None) -> bool:
    if delay_s is None or stored_s is None:
        return delay_s != stored_s
    return abs(delay_s - stored_s) > _SAME_DELAY_S
