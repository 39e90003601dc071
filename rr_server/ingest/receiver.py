"""What a receiver's connection does whichever end scores it."""

import logging
import math
import time
from collections.abc import Iterable, Sequence
from typing import Any

import msgspec
from msgspec.structs import replace

from rr_server.alerting.evidence_collection import EvidenceCollector
from rr_server.alerting.origin import path_of
from rr_server.fleet.records import Record, decode_pins
from rr_server.ingest.link import Link
from rr_server.ingest.reference_reader import ReferenceReader
from rr_server.subject import Subject
from rrvqm.parametric.expected import expect
from rrvqm.schema import Calibration, Event, Score
from rrvqm.stills.evidence import EvidencePairing
from rrvqm.wire.fields import MAX_TEXT_CHARACTERS
from rrvqm.wire.messages import Notice, Pins
from rrvqm.wire.stills import Still, StillPermission, StillsMode, stricter

logger = logging.getLogger(__name__)

_LAG_SMOOTHING_SCORES = 10
"""The server's lag is a moving mean over about this many scores, so one late score barely shows."""
_CALIBRATION_EVERY_S = 10.0
"""A calibration is stored when it changes, and this often for the sake of its running statistics.
Each score has those too."""
_SAME_DELAY_S = 0.02
"""The measured delay wanders by less than this while the frames keep their alignment."""
_CHECK_UPSTREAM_S = 10.0
"""The receivers above can be restarted with other options, or deleted, at any time."""
_RECHECK_UPSTREAM_S = 2.0
"""After a problem. Agents start in any order, so a name is often unknown for only a moment."""


class Receiver:
    """Follows the channel's source for a session, and records what the session finds.

    Its async methods raise StoreError or Fenced.
    """

    def __init__(self, link: Link[Any], reader: ReferenceReader) -> None:
        self._link, self._reader = link, reader
        services, hello, record = link.services, link.hello, link.record
        self.source_stills = SourceStills(link)
        large = services.still_relay.channel(hello.channel, large=True)
        self._evidence = EvidenceCollector(
            hello.receiver or "", services.evidence, large, link.socket.send, services.clock
        )
        record.upstream, record.upstream_problem = hello.upstream, None
        self._upstream_due_s = -math.inf
        self._stored_pins, record.agent_pins = link.lease.claim.pins, hello.pins
        self._calibration: Calibration | None = None
        """As it was last stored."""
        self._calibration_due_s = -math.inf

    @property
    def has_new_pins(self) -> bool:
        return self._stored_pins != self._link.lease.claim.pins

    def take_pins(self) -> Pins:
        """Returns the pins set through the API if there are any, and otherwise the agent's own."""
        claim = self._link.lease.claim
        self._stored_pins = claim.pins
        return decode_pins(claim.pins, claim.subject) or self._link.hello.pins

    async def follow_source(self, run: str | None) -> None:
        """Brings the reference up to date. `run` is the one that the session follows."""
        await self._reader.refresh(run)
        await self.source_stills.follow(self._reader.source_stills)
        if (upstream := self._link.hello.upstream) and time.monotonic() >= self._upstream_due_s:
            await self._check_upstream(upstream)

    def record_state(
        self, state: str, diagnosis: str | None, delay_s: float | None, may_predate_source: bool
    ) -> None:
        link, now_s = self._link, self._link.clock.now_s()
        link.recorder.set_state(state, now_s, diagnosis)
        if delay_s is not None:
            link.record.delay_s = delay_s
        alerts, policy = link.recorder.alerts, link.services.policies.current
        alerts.follow_source(self._reader.source, max(delay_s or 0.0, 0.0), policy, now_s)
        if state == "mismatch" and may_predate_source:
            alerts.inhibitor.note_source_gap(now_s)

    def record_results(self, scores: Iterable[Score], events: Iterable[Event]) -> None:
        """Call it after `record_state`, since an alert depends on the state that they ended in."""
        link, stats = self._link, self._link.services.stats
        for event in events:
            link.recorder.add_event(event)
        for score in scores:
            spec, sad = self._reader.describe(score.source_run)
            expectation = expect(link.record.input, sad, spec.format if spec else None)
            now_s = link.clock.now_s()
            link.recorder.add_score(score, expectation, now_s)
            stats.scores += 1
            stats.lag_s += (max(now_s - score.time, 0.0) - stats.lag_s) / _LAG_SMOOTHING_SCORES

    def record_calibration(self, calibration: Calibration | None) -> None:
        now_s = time.monotonic()
        if now_s >= self._calibration_due_s or not _resembles(calibration, self._calibration):
            self._calibration, self._calibration_due_s = calibration, now_s + _CALIBRATION_EVERY_S
            self._link.recorder.writes.fields["calibration"] = msgspec.json.encode(calibration)

    async def collect_evidence(
        self, pairing: EvidencePairing, run: str | None, stills: Sequence[Still]
    ) -> None:
        """Call it after each turn, with the receiver's `stills` that came in it."""
        if self._link.stills.mode == "keep" and (reference := self._reader.runs.get(run or "")):
            await self._evidence.collect(pairing, reference, self._link.record, stills)

    async def _check_upstream(self, upstream: str) -> None:
        """Tells the agent if its `--upstream` does not lead to the source.

        It is not refused for that, since its measurements are as good as any.
        """
        link, subject = self._link, self._link.recorder.subject

        async def read(receiver: str) -> Record | None:
            return await link.services.fleet.record(Subject(subject.channel, receiver))

        _, problem = await path_of(subject.receiver or "", upstream, read)
        wait_s = _RECHECK_UPSTREAM_S if problem else _CHECK_UPSTREAM_S
        self._upstream_due_s = time.monotonic() + wait_s
        if problem != link.record.upstream_problem:
            link.record.upstream_problem = problem
            text = problem or f"--upstream {upstream} now leads to the source"
            logger.log(logging.WARNING if problem else logging.INFO, "%s: %s", subject, text)
            # The names in a long loop can exceed the protocol's limit.
            await link.socket.send(Notice(text[:MAX_TEXT_CHARACTERS]))


class SourceStills:
    """Gets a receiver's session the stills of its source, if both agents allow stills."""

    def __init__(self, link: Link[Any]) -> None:
        self._link = link
        self._relay = link.services.still_relay.channel(link.hello.channel)
        self._source_mode: StillsMode | None = None
        self._is_allowed = False
        self._source_run: str | None = None
        self._relayed = 0
        """How many of the relay's stills have been looked at for that run."""

    async def follow(self, source_mode: StillsMode) -> None:
        """Applies the stricter of the two modes, and tells the agent whether to send stills."""
        if source_mode == self._source_mode:
            return
        mode, self._source_mode = stricter(self._link.hello.stills, source_mode), source_mode
        await self._link.stills.set_mode(mode)
        if self._is_allowed != (mode != "off"):
            self._is_allowed = not self._is_allowed
            await self._link.socket.send(StillPermission(self._is_allowed))

    def take(self, run: str) -> list[Still]:
        """The stills of the source's `run` that have not been returned before."""
        if not self._is_allowed:
            return []
        seen = self._relayed if run == self._source_run else 0
        self._source_run, self._relayed = run, self._relay.count
        return self._relay.since(run, seen)

    async def ask(self, run: str, frames: Sequence[int]) -> None:
        if frames and self._is_allowed:
            # The session dropped any that came before it followed this run, so it gets all again.
            self._relayed = 0
            await self._relay.ask(run, frames)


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
