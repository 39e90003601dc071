"""The loop that source and receiver connections share: take batches, handle them, checkpoint.

A checkpoint commits everything new to Redis in one write, and then acknowledges the batches.
"""

import asyncio
import time
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Generic, TypeVar, cast

from rr_server.fleet.claims import Fenced, Writer
from rr_server.fleet.records import LinkRecord, Scoring
from rr_server.ingest.agent_socket import AGENT_TIMEOUT_S, AgentSocket, Disconnected, Refused
from rr_server.ingest.cpu_meter import CpuMeter
from rr_server.ingest.write_lease import WriteLease
from rr_server.services import Services
from rr_server.stills import StillIntake
from rrvqm.detection.sound.status import SoundStatus
from rrvqm.errors import StoreError
from rrvqm.wire.messages import (
    CAPABILITIES,
    MAX_UNACKED,
    SCORING,
    STILLS,
    WIRE_VERSION,
    Batch,
    Hello,
    InputStats,
    Welcome,
)
from rrvqm.wire.report import Report

Sent = TypeVar("Sent", Batch, Report)
"""What the agent sends. Its socket refuses the other kind."""

_CHECKPOINT_S = 1.25
"""The longest time between checkpoints. Each score also causes one, and this is a little longer
than the second between scores, so that a locked receiver makes no other commits."""
_RATE_WINDOW_S = 4.0
"""The link's bit rate is averaged over this time, which spans enough batches to be steady."""
_REGISTER_EVERY_S = 60.0
"""How often a connected subject is added to the index again, in case it was lost from there."""
_FIRST_RATE_WINDOW_S = 1
"""The first bit rate is averaged over only this time, so that a new link soon shows one."""
_SWEEP_AFTER_DISCONNECT_S = 1.0
"""The sweeper takes over this soon after a disconnection, to start timing the agent's silence."""


class Connection(ABC, Generic[Sent]):
    def __init__(
        self, services: Services, socket: AgentSocket, hello: Hello, lease: WriteLease
    ) -> None:
        self._services = services
        self._clock = services.clock
        self._socket = socket
        self._hello = hello
        self._lease = lease
        self._recorder = lease.recorder
        self._record = lease.record
        self._record.stills = hello.stills if STILLS in hello.capabilities else "off"
        self._recorder.set_labels(hello.labels)
        self._still_intake = StillIntake(services.stills, lease.claim, services.clock)
        self._measured_s: float | None = None
        """When the agent made its newest batch, by the server's clock."""
        self._has_new_batch = False
        self._active_s = self._clock.now_s()
        """When the agent connected, last sent a new batch, or last had to wait for the server."""
        self._is_urgent = True
        """Something has happened that should be committed now, without waiting for the timer."""
        self._wait_s = _CHECKPOINT_S
        self._checkpoint_s = self._registered_s = time.monotonic()
        self._rate_from = (self._checkpoint_s, 0)
        self._counted_bytes = 0
        self._meter = CpuMeter()

    @property
    def _scoring(self) -> Scoring | None:
        """Where a receiver is scored."""
        return None

    @property
    def _stored_seq(self) -> int:
        """The number of the last message that may be acknowledged once the record is committed."""
        return self._record.acked

    @property
    @abstractmethod
    def _is_behind(self) -> bool:
        """True if so much waits for its acknowledgement that a checkpoint is due now."""

    @property
    @abstractmethod
    def _is_finished(self) -> bool:
        """True once the batch that ends the agent's run has been handled."""

    @property
    @abstractmethod
    def _checked_until_s(self) -> float | None:
        """The time up to which the video has been checked for picture faults, if any."""

    @property
    @abstractmethod
    def _sound(self) -> SoundStatus: ...

    @abstractmethod
    async def _handle(self, taken: list[Sent], /) -> None:
        """Processes new messages, and passes the results to the recorder.

        It is called at least every `_wait_s` seconds, with an empty list if nothing has arrived.
        """

    @abstractmethod
    def _save(self, is_last: bool) -> None:
        """Adds to the writes what another server needs to resume, and moves `record.acked` on.

        With `is_last`, this connection will make no more checkpoints.
        """

    async def _greet(self) -> None:
        """Sends whatever follows the welcome."""

    async def _acknowledge(self, seq: int) -> None:
        await self._socket.ack(seq)

    async def _answer(self) -> None:
        """Ends each turn, after any checkpoint."""

    async def serve(self) -> None:
        """Returns when the agent ends its run. Otherwise raises what ended the connection."""
        self._begin()
        record = self._record
        acked, self._socket.last_seq = record.acked, self._stored_seq
        own = (*CAPABILITIES, SCORING) if self._scoring == "receiver" else CAPABILITIES
        shared = tuple(name for name in own if name in self._hello.capabilities)
        await self._socket.send(
            Welcome(WIRE_VERSION, self._hello.clock_s, self._clock.now_s(), acked, shared)
        )
        await self._greet()
        listener = asyncio.create_task(self._socket.listen())
        try:
            # If the run has already ended, the agent only missed the last acknowledgement, and the
            # welcome has just repeated it.
            if not (record.stopped and acked == record.link.last_seq):
                # In a task of its own, each wake-up does not pass through all the middleware.
                await asyncio.create_task(self._work())
        except (StoreError, Fenced):
            raise
        except BaseException:
            with suppress(StoreError, Fenced):
                await self._record_disconnect()
            raise
        else:
            await self._record_disconnect()
        finally:
            listener.cancel()

    def _begin(self) -> None:
        """Notes the new connection in the record, and resets its counters if the run is new."""
        record, now_s = self._record, self._clock.now_s()
        if record.run != self._hello.run:
            record.run, record.stopped, record.acked = self._hello.run, False, 0
            record.link, record.input, record.reported = LinkRecord(), InputStats(), 0
        link = record.link
        link.connected, link.connected_s, link.seen_s = True, now_s, now_s
        link.server, link.software = self._services.name, self._hello.software
        link.connections, link.scoring = link.connections + 1, self._scoring

    async def _work(self) -> None:
        taken: list[Batch | Report] = []
        while True:
            await self._handle(cast(list[Sent], taken))
            is_finished = self._is_finished
            due_in_s = self._checkpoint_s + _CHECKPOINT_S - time.monotonic()
            if self._is_urgent or is_finished or due_in_s <= 0 or self._is_behind:
                await self._checkpoint(is_finished)
                due_in_s = _CHECKPOINT_S
            if is_finished:
                return
            await self._answer()
            if pause_s := self._meter.take_pause_s():
                await asyncio.sleep(pause_s)
            try:
                taken = await self._socket.take(min(self._wait_s, due_in_s))
            except (Refused, Disconnected):
                await self._checkpoint(is_last=True)
                raise

    def _note_batch(self, batch: Batch) -> None:
        self._note_batches(batch.seq, 1, batch.made_s + batch.clock_offset_s, batch.stats)
        if batch.end:
            self._note_end(batch.handover)

    def _note_batches(
        self, last_seq: int, count: int, made_s: float, stats: InputStats | None
    ) -> None:
        """Notes `count` batches, of which the last was made at `made_s` by the server's clock."""
        record, link = self._record, self._record.link
        if (new := last_seq - link.last_seq) > 0:
            # A source that has stood by begins in the middle of its run.
            if link.last_seq or self._hello.role == "destination":
                link.missed_batches += max(new - count, 0)
            link.batches += min(new, count)
            link.last_seq = last_seq
            self._has_new_batch = True
        self._measured_s = min(made_s, self._clock.now_s())
        self._recorder.note_batch(self._measured_s)
        record.input = stats or record.input

    def _note_end(self, handover: bool) -> None:
        """Notes that the batch that was noted last ends the run."""
        assert self._measured_s is not None
        self._recorder.note_run_end(self._measured_s)
        self._record.stopped, self._record.link.has_ended = not handover, True

    async def _checkpoint(self, is_last: bool) -> None:
        services, stored_before = self._services, self._stored_seq
        self._update_link_stats()
        self._note_activity()
        self._save(is_last)
        self._has_new_batch = self._is_urgent = False
        await self._lease.commit()
        if self._stored_seq > stored_before:
            await self._acknowledge(self._stored_seq)
        await self._lease.relay()
        # Redis may have lost the index entry, or a deletion may have removed it just as the agent
        # connected.
        if self._checkpoint_s - self._registered_s > _REGISTER_EVERY_S:
            self._registered_s = self._checkpoint_s
            await services.index.register(self._recorder.subject)

    def _note_activity(self) -> None:
        """Tells the recorder whether the agent is active or idle.

        A hung agent still pings and reconnects, so only a new batch counts as activity. An agent
        that is waiting for an acknowledgement is not idle.
        """
        link, now_s = self._record.link, self._clock.now_s()
        if self._has_new_batch or link.last_seq - self._record.acked >= MAX_UNACKED:
            self._active_s, link.active_s, link.is_idle = now_s, now_s, False
        idle_since_s = max(self._active_s, self._services.reachable_since_s)
        if now_s - idle_since_s > AGENT_TIMEOUT_S:
            link.is_idle = True
            self._recorder.note_idle(idle_since_s, now_s)
        elif not link.is_idle:
            self._recorder.note_active(self._measured_s, now_s, self._checked_until_s)
            self._recorder.note_sound(self._sound, now_s)

    def _update_link_stats(self) -> None:
        link, received = self._record.link, self._socket.received_bytes
        self._checkpoint_s = time.monotonic()
        if received > self._counted_bytes:
            link.seen_s = self._clock.now_s()
        if self._has_new_batch and self._measured_s is not None:
            link.lag_s = round(link.seen_s - self._measured_s, 3)
        link.bytes += received - self._counted_bytes
        self._counted_bytes = received
        from_s, from_bytes = self._rate_from
        elapsed_s = self._checkpoint_s - from_s
        if elapsed_s >= _RATE_WINDOW_S or (from_bytes == 0 and elapsed_s >= _FIRST_RATE_WINDOW_S):
            link.kbps = round((received - from_bytes) * 8 / 1000 / elapsed_s, 1)
            self._rate_from = (self._checkpoint_s, received)

    async def _record_disconnect(self) -> None:
        record, now_s = self._record, self._clock.now_s()
        record.link.connected, record.link.kbps = False, 0.0
        if record.stopped:
            self._recorder.close("stopped", now_s)
        self._recorder.set_state("offline", now_s)
        await self._lease.release(Writer.STOPPED_AGENT if record.stopped else Writer.AGENT)
        await self._services.index.reschedule(self._recorder.subject, _SWEEP_AFTER_DISCONNECT_S)
