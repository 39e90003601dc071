"""What a receiver's connection does, whichever end scores it: it records a session's results."""

import math
import time
from abc import ABC
from collections.abc import Sequence
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from rr_server.fleet.records import decode_pins
from rr_server.ingest.agent_socket import AgentSocket
from rr_server.ingest.connection import Connection, Sent
from rr_server.ingest.evidence_collector import EvidenceCollector
from rr_server.ingest.receiver_stills import ReceiverStills
from rr_server.ingest.reference_reader import ReferenceReader
from rr_server.ingest.upstream_check import UpstreamCheck
from rr_server.ingest.write_lease import WriteLease
from rr_server.services import Services
from rrvqm.parametric.expected import expect
from rrvqm.results import Calibration, Event, Score
from rrvqm.scoring.evidence_pairing import EvidencePairing
from rrvqm.wire.messages import UPSTREAM, Hello, Pins
from rrvqm.wire.stills import Still

_LAG_SMOOTHING_SCORES = 10
"""The server's lag is a moving mean over about this many scores, so one late score barely shows."""
_CALIBRATION_EVERY_S = 10.0
"""A calibration is stored when it changes, and this often for the sake of its running statistics.
Each score has those too."""
_SAME_DELAY_S = 0.02
"""The measured delay wanders by less than this while the frames keep their alignment."""


class Turn(NamedTuple):
    """What a session has found in one turn, and its state afterwards."""

    state: str
    diagnosis: str | None
    delay_s: float | None
    may_predate_source: bool
    scores: Sequence[Score]
    events: Sequence[Event]


class ReceiverConnection(Connection[Sent], ABC):
    def __init__(
        self,
        services: Services,
        socket: AgentSocket,
        hello: Hello,
        lease: WriteLease,
        reader: ReferenceReader,
    ) -> None:
        super().__init__(services, socket, hello, lease)
        self._reader = reader
        relay = services.still_relay.channel(hello.channel)
        self._stills = ReceiverStills(self._record.stills, self._still_intake, relay, socket)
        large = services.still_relay.channel(hello.channel, large=True)
        self._evidence = EvidenceCollector(
            hello.receiver or "", services.evidence, large, socket, services.clock
        )
        self._record.upstream = hello.upstream if UPSTREAM in hello.capabilities else None
        self._upstream = UpstreamCheck(
            lease.claim.subject, self._record, services.directory, socket
        )
        self._stored_pins, self._record.agent_pins = lease.claim.pins, hello.pins
        self._calibration: Calibration | None = None
        """As it was last stored."""
        self._calibration_due_s = -math.inf

    def _pins(self) -> Pins:
        """Returns the pins set through the API if there are any, and otherwise the agent's own."""
        self._stored_pins = stored = self._lease.claim.pins
        return decode_pins(stored, self._recorder.subject) or self._hello.pins

    @property
    def _has_new_pins(self) -> bool:
        return self._stored_pins != self._lease.claim.pins

    async def _follow_source(self, run: str | None) -> None:
        """Brings the reference up to date. `run` is the one that the session follows."""
        await self._reader.refresh(run)
        await self._stills.follow(self._reader.source_stills)
        await self._upstream.run_if_due()

    def _record_turn(self, turn: Turn) -> None:
        recorder, now_s = self._recorder, self._clock.now_s()
        self._is_urgent |= recorder.set_state(turn.state, now_s, turn.diagnosis)
        self._is_urgent |= bool(turn.scores or turn.events)
        if turn.delay_s is not None:
            self._record.delay_s = turn.delay_s
        delay_s = max(turn.delay_s or 0.0, 0.0)
        recorder.note_source(self._reader.source, delay_s, self._services.policies.current, now_s)
        if turn.state == "mismatch" and turn.may_predate_source:
            recorder.inhibitor.note_source_gap(now_s)
        for event in turn.events:
            recorder.add_event(event)
        for score in turn.scores:
            self._add_score(score, now_s)

    async def _collect_evidence(
        self, pairing: EvidencePairing, run: str | None, stills: Sequence[Still]
    ) -> None:
        if self._still_intake.mode == "keep" and (reference := self._reader.runs.get(run or "")):
            await self._evidence.collect(pairing, reference, self._record, stills)

    def _save_calibration(self, calibration: Calibration | None) -> None:
        now_s = time.monotonic()
        if now_s >= self._calibration_due_s or not _resembles(calibration, self._calibration):
            self._calibration, self._calibration_due_s = calibration, now_s + _CALIBRATION_EVERY_S
            self._recorder.writes.fields["calibration"] = msgspec.json.encode(calibration)

    def _add_score(self, score: Score, now_s: float) -> None:
        spec, sad = self._reader.describe(score.source_run)
        expectation = expect(self._record.input, sad, spec.format if spec else None)
        self._recorder.add_score(score, expectation, now_s)
        stats = self._services.stats
        stats.scores += 1
        stats.lag_s += (max(now_s - score.time, 0.0) - stats.lag_s) / _LAG_SMOOTHING_SCORES


def _resembles(new: Calibration | None, old: Calibration | None) -> bool:
    """True if they differ only in the running statistics, which change with every score."""
    if new is None or old is None:
        return new is old
    return abs(new.delay_s - old.delay_s) <= _SAME_DELAY_S and old == replace(
        new,
        delay_s=old.delay_s,
        delay_histogram=old.delay_histogram,
        cb_gain=old.cb_gain,
        cb_offset=old.cb_offset,
        cr_gain=old.cr_gain,
        cr_offset=old.cr_offset,
    )
