"""An agent's link to this server: its welcome, its turns, its checkpoints and its counters.

A turn is what a connection handles before the others may run. A checkpoint commits everything new
to Redis in one write, and then acknowledges it.
"""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Generic, TypeVar, cast

from rr_server.fleet.claims import Fenced, Writer
from rr_server.fleet.records import LinkRecord, Scoring
from rr_server.ingest.agent_socket import AGENT_TIMEOUT_S, AgentSocket, Disconnected, Refused
from rr_server.ingest.write_lease import WriteLease
from rr_server.services import Services
from rr_server.stills import StillIntake
from rrvqm.errors import StoreError
from rrvqm.sound.status import SoundStatus
from rrvqm.wire.messages import (
    AUDIO,
    MAX_UNACKED,
    SCORING,
    WIRE_VERSION,
    Batch,
    Hello,
    InputStats,
    Welcome,
    capabilities,
)
from rrvqm.wire.report import Report

Sent = TypeVar("Sent", Batch, Report)
"""What the agent sends. Its socket refuses the other kind."""

_CHECKPOINT_S = 1.25
"""The longest time between checkpoints. Each score also causes one, and this is a little longer
than the second between scores, so that a locked receiver makes no other commits."""
_RATE_WINDOW_S = 4.0
"""The link's bit rate is averaged over this time, which spans enough batches to be steady."""
_FIRST_RATE_WINDOW_S = 1
"""The first bit rate is averaged over only this time, so that a new link soon shows one."""
_REGISTER_EVERY_S = 60.0
"""How often a connected subject is added to the index again, in case it was lost from there."""
_SWEEP_AFTER_DISCONNECT_S = 1.0
"""The sweeper takes over this soon after a disconnection, to start timing the agent's silence."""
_THROTTLE_ABOVE_CPU_S = 0.05
"""A connection pauses after a turn that took more CPU time than this, since such a turn delays
every other agent."""
_THROTTLE_FACTOR = 4
"""The pause is this multiple of the turn's CPU time, so that an agent whose batches are costly gets
no more than a fifth of the processor."""
_MAX_THROTTLE_S = 2.0
"""The longest such pause, well within the time after which a connection counts as dead."""


class Link(Generic[Sent]):
    """What every kind of connection needs. Its async methods raise StoreError or Fenced."""

    def __init__(
        self, services: Services, socket: AgentSocket, hello: Hello, lease: WriteLease
    ) -> None:
        self.services, self.socket, self.hello, self.lease = services, socket, hello, lease
        self.recorder, self.record, self.clock = lease.recorder, lease.record, services.clock
        self.is_same_run = self.record.run == hello.run
        """The agent has reconnected, and resumes the run that is stored."""
        self.has_audio = AUDIO in hello.capabilities
        self.scoring: Scoring | None = None
        """Where a receiver is scored."""
        if hello.role == "destination":
            self.scoring = "receiver" if SCORING in hello.capabilities else "server"
        socket.takes_reports = self.scoring == "receiver"
        self.stills = StillIntake(services.stills, lease.claim, services.clock)
        self.meter = _CpuMeter()
        self.has_new_batch = False
        """One has come since the last checkpoint."""
        self._listener: asyncio.Task[None] | None = None
        self._is_cut_off = False
        self._measured_s: float | None = None
        """When the agent made its newest batch, by the server's clock."""
        self._active_s = self.clock.now_s()
        """When the agent connected, last sent a new batch, or last had to wait for the server."""
        self._checkpoint_s = self._registered_s = time.monotonic()
        self._rate_from = (self._checkpoint_s, 0)
        self._counted_bytes = 0
        self.record.stills = hello.stills
        self.recorder.set_labels(hello.labels)

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        """Welcomes the agent, and records its disconnection when the block has ended.

        Unless the agent has ended its run, it then raises what ended the connection.
        """
        await self._welcome()
        try:
            yield
            if self._is_cut_off and self.socket.ending:
                raise self.socket.ending
        except (StoreError, Fenced):
            raise
        except BaseException:
            with suppress(StoreError, Fenced):
                await self._record_disconnect()
            raise
        else:
            await self._record_disconnect()
        finally:
            if self._listener:
                self._listener.cancel()

    async def next_turn(self, wait_s: float = _CHECKPOINT_S) -> list[Sent] | None:
        """Returns what has come, which is nothing at first, after `wait_s`, or for a checkpoint.

        Returns None once the agent has gone or is to go, so that a last checkpoint can be made.
        """
        if self._listener is None:
            if self.record.stopped and self.record.acked == self.record.link.last_seq:
                raise Disconnected("it had only missed the acknowledgement of its goodbye")
            self._listener = asyncio.create_task(self.socket.listen())
            return []
        if pause_s := self.meter.take_pause_s():
            await asyncio.sleep(pause_s)
        try:
            return cast(list[Sent], await self.socket.take(min(wait_s, self._due_in_s)))
        except (Refused, Disconnected) as ending:
            self.socket.end(ending)
            self._is_cut_off = True
            return None

    def note_batch(self, batch: Batch) -> None:
        self._note_batches(batch, batch.seq, 1, batch.made_s + batch.clock_offset_s)

    def note_report(self, report: Report) -> None:
        self._note_batches(report, report.last_batch, report.batches, report.measured_s)

    @property
    def is_checkpoint_due(self) -> bool:
        return self.lease.has_news or self._due_in_s <= 0

    async def checkpoint(
        self,
        acked: int,
        checked_until_s: float | None,
        sound: SoundStatus,
        is_last: bool,
        reported: int = 0,
    ) -> None:
        """Commits the recorder's writes, and acknowledges what is then durable.

        With those writes, another server can resume after batch `acked` and report `reported`. The
        video has been checked for picture faults up to `checked_until_s`, if at all.
        """
        stored_before = self._stored_seq
        self._update_counters()
        self._note_activity(checked_until_s, sound)
        self.record.acked, self.record.reported, self.has_new_batch = acked, reported, False
        await self.lease.commit()
        if self._stored_seq > stored_before:
            await self.socket.ack(self._stored_seq, is_last)
        await self.lease.relay()
        self._checkpoint_s = time.monotonic()
        # Redis may have lost the index entry, or a deletion may have removed it just as the agent
        # connected.
        if self._checkpoint_s - self._registered_s > _REGISTER_EVERY_S:
            self._registered_s = self._checkpoint_s
            await self.services.index.register(self.recorder.subject)

    @property
    def _stored_seq(self) -> int:
        """The number of the agent's last message that the record covers."""
        return self.record.reported if self.scoring == "receiver" else self.record.acked

    @property
    def _due_in_s(self) -> float:
        return self._checkpoint_s + _CHECKPOINT_S - time.monotonic()

    async def _welcome(self) -> None:
        """Notes the new connection in the record, whose counters start again if the run is new."""
        hello, record, now_s = self.hello, self.record, self.clock.now_s()
        if not self.is_same_run:
            record.run, record.stopped, record.acked = hello.run, False, 0
            record.link, record.input, record.reported = LinkRecord(), InputStats(), 0
        link = record.link
        link.connected, link.connected_s, link.seen_s = True, now_s, now_s
        link.server, link.software = self.services.name, hello.software
        link.connections, link.scoring = link.connections + 1, self.scoring
        self.socket.last_seq = self._stored_seq
        agreed = capabilities(audio=self.has_audio, scoring=self.scoring == "receiver")
        await self.socket.send(Welcome(WIRE_VERSION, hello.clock_s, now_s, record.acked, agreed))

    def _note_batches(self, sent: Batch | Report, last_seq: int, count: int, made_s: float) -> None:
        """Notes `count` batches, of which the last was made at `made_s` by the server's clock."""
        record, link = self.record, self.record.link
        if (new := last_seq - link.last_seq) > 0:
            # A source that has stood by begins in the middle of its run.
            if link.last_seq or self.hello.role == "destination":
                link.missed_batches += max(new - count, 0)
            link.batches += min(new, count)
            link.last_seq = last_seq
            self.has_new_batch = True
        self._measured_s = min(made_s, self.clock.now_s())
        self.recorder.note_batch(self._measured_s)
        record.input = sent.stats or record.input
        if sent.end:
            self.recorder.note_run_end(self._measured_s)
            record.stopped, link.has_ended = not sent.handover, True

    def _update_counters(self) -> None:
        link, received, now_s = self.record.link, self.socket.received_bytes, time.monotonic()
        if received > self._counted_bytes:
            link.seen_s = self.clock.now_s()
        if self.has_new_batch and self._measured_s is not None:
            link.lag_s = round(link.seen_s - self._measured_s, 3)
        link.bytes += received - self._counted_bytes
        self._counted_bytes = received
        from_s, from_bytes = self._rate_from
        elapsed_s = now_s - from_s
        if elapsed_s >= _RATE_WINDOW_S or (from_bytes == 0 and elapsed_s >= _FIRST_RATE_WINDOW_S):
            link.kbps = round((received - from_bytes) * 8 / 1000 / elapsed_s, 1)
            self._rate_from = (now_s, received)

    def _note_activity(self, checked_until_s: float | None, sound: SoundStatus) -> None:
        """Tells the recorder whether the agent is active or idle.

        A hung agent still pings and reconnects, so only a new batch counts as activity. An agent
        that is waiting for an acknowledgement is not idle.
        """
        link, now_s = self.record.link, self.clock.now_s()
        if self.has_new_batch or link.last_seq - self.record.acked >= MAX_UNACKED:
            self._active_s, link.active_s, link.is_idle = now_s, now_s, False
        idle_since_s = max(self._active_s, self.services.reachable_since_s)
        if now_s - idle_since_s > AGENT_TIMEOUT_S:
            link.is_idle = True
            self.recorder.alerts.read_silence(idle_since_s, now_s)
        elif not link.is_idle:
            self.recorder.note_active(self._measured_s, now_s, checked_until_s)
            self.recorder.note_sound(sound, now_s)

    async def _record_disconnect(self) -> None:
        self.recorder.note_offline(self.clock.now_s())
        await self.lease.release(Writer.STOPPED_AGENT if self.record.stopped else Writer.AGENT)
        await self.services.index.reschedule(self.recorder.subject, _SWEEP_AFTER_DISCONNECT_S)


class _CpuMeter:
    """Counts the CPU time of each `with` block, to throttle a connection that delays the others.

    A block must not await, or other connections' work would be counted too.
    """

    def __init__(self) -> None:
        self._spent_s = 0.0

    def __enter__(self) -> None:
        self._spent_s -= time.thread_time()

    def __exit__(self, *_: object) -> None:
        self._spent_s += time.thread_time()

    def take_pause_s(self) -> float:
        """How long to pause after the turn that has just ended."""
        spent_s, self._spent_s = self._spent_s, 0.0
        is_costly = spent_s > _THROTTLE_ABOVE_CPU_S
        return min(_THROTTLE_FACTOR * spent_s, _MAX_THROTTLE_S) if is_costly else 0.0
