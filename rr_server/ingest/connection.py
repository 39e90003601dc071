"""The loop that source and receiver connections share: take batches, handle them, checkpoint.

A checkpoint commits everything new to Redis in one write, and then acknowledges the batches.
"""

import asyncio
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from rr_server.ingest.agent_socket import AGENT_TIMEOUT_S, AgentSocket, Disconnected, Refused
from rr_server.ingest.still_intake import StillIntake
from rr_server.ingest.write_lease import WriteLease
from rr_server.services import Services
from rr_server.store.records import LinkRecord
from rr_server.store.subjects import Fenced, Writer
from rrvqm.detection.sound.status import SoundStatus
from rrvqm.errors import StoreError
from rrvqm.wire.messages import (
    CAPABILITIES,
    MAX_UNACKED,
    STILLS,
    WIRE_VERSION,
    Batch,
    Hello,
    InputStats,
    Welcome,
)

_CHECKPOINT_S = 1.25
"""The longest time between checkpoints. Each score also causes one, and this is a little longer
than the second between scores, so that a locked receiver makes no other commits."""
_ACK_EVERY_BATCHES = MAX_UNACKED // 3
"""This many handled batches force a checkpoint, so that an agent that is replaying its buffer does
not stall at its limit of unacknowledged batches."""
_RATE_WINDOW_S = 4.0
"""The link's bit rate is averaged over this time, which spans enough batches to be steady."""
_REGISTER_EVERY_S = 60.0
"""How often a connected subject is added to the index again, in case it was lost from there."""
_THROTTLE_ABOVE_CPU_S = 0.05
"""A connection pauses after a turn that took more CPU time than this, since such a turn delays
every other agent."""
_THROTTLE_FACTOR = 4
"""The pause is this multiple of the turn's CPU time, so that an agent whose batches are costly gets
no more than a fifth of the processor."""
_MAX_THROTTLE_S = 2.0
"""The longest such pause, well within the time after which a connection counts as dead."""
_FIRST_RATE_WINDOW_S = 1
"""The first bit rate is averaged over only this time, so that a new link soon shows one."""
_SWEEP_AFTER_DISCONNECT_S = 1.0
"""The sweeper takes over this soon after a disconnection, to start timing the agent's silence."""


class Connection(ABC):
    def __init__(
        self, services: Services, socket: AgentSocket, hello: Hello, lease: WriteLease
    ) -> None:
        self._services = services
        self._socket = socket
        self._hello = hello
        self._lease = lease
        self._recorder = lease.recorder
        self._record = lease.record
        self._record.stills = hello.stills if STILLS in hello.capabilities else "off"
        self._recorder.set_labels(hello.labels)
        self._still_intake = StillIntake(services.stills, lease.claim)
        self._measured_s: float | None = None
        """When the agent made its newest batch, by the server's clock."""
        self._has_new_batch = False
        self._active_s = time.time()
        """When the agent connected, last sent a new batch, or last had to wait for the server."""
        self._is_urgent = True
        """Something has happened that should be committed now, without waiting for the timer."""
        self._wait_s = _CHECKPOINT_S
        self._checkpoint_s = self._registered_s = time.monotonic()
        self._rate_from = (self._checkpoint_s, 0)
        self._counted_bytes = 0
        self._spent_s = 0.0

    @property
    @abstractmethod
    def _acked(self) -> int:
        """The number of the last batch that can be acknowledged once `_save` is committed."""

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
    async def _handle(self, batches: list[Batch]) -> None:
        """Processes new batches, and passes the results to the recorder.

        It is called at least every `_wait_s` seconds, with an empty list if nothing has arrived.
        """

    @abstractmethod
    def _save(self) -> None:
        """Adds to the recorder's writes the state that another server would need to resume."""

    async def serve(self) -> None:
        """Returns when the agent ends its run. Otherwise raises what ended the connection."""
        self._begin()
        record = self._record
        self._socket.last_seq = acked = record.acked
        shared = tuple(name for name in CAPABILITIES if name in self._hello.capabilities)
        await self._socket.send(
            Welcome(WIRE_VERSION, self._hello.clock_s, time.time(), acked, shared)
        )
        listener = asyncio.create_task(self._socket.listen())
        try:
            # If the run has already ended, the agent only missed the last acknowledgement, and the
            # welcome has just repeated it.
            if not (record.stopped and acked == record.link.last_seq):
                await self._work()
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

    @contextmanager
    def _metered(self) -> Iterator[None]:
        """Counts the block's CPU time towards throttling this agent.

        The block must not await, or other connections' work would be counted too.
        """
        started_s = time.thread_time()
        yield
        self._spent_s += time.thread_time() - started_s

    def _begin(self) -> None:
        """Notes the new connection in the record, and resets its counters if the run is new."""
        record, now_s = self._record, time.time()
        if record.run != self._hello.run:
            record.run, record.stopped, record.acked = self._hello.run, False, 0
            record.link, record.input = LinkRecord(), InputStats()
        link = record.link
        link.connected, link.connected_s, link.seen_s = True, now_s, now_s
        link.server, link.software = self._services.name, self._hello.software
        link.connections += 1

    async def _work(self) -> None:
        batches: list[Batch] = []
        while True:
            for batch in batches:
                self._note_batch(batch)
            await self._handle(batches)
            is_finished = self._is_finished
            due_in_s = self._checkpoint_s + _CHECKPOINT_S - time.monotonic()
            is_behind = self._acked - self._record.acked >= _ACK_EVERY_BATCHES
            if self._is_urgent or is_finished or is_behind or due_in_s <= 0:
                await self._checkpoint()
                due_in_s = _CHECKPOINT_S
            if is_finished:
                return
            spent_s, self._spent_s = self._spent_s, 0.0
            if spent_s > _THROTTLE_ABOVE_CPU_S:
                await asyncio.sleep(min(_THROTTLE_FACTOR * spent_s, _MAX_THROTTLE_S))
            try:
                batches = await self._socket.take(min(self._wait_s, due_in_s))
            except (Refused, Disconnected):
                await self._checkpoint()
                raise

    def _note_batch(self, batch: Batch) -> None:
        record, link = self._record, self._record.link
        if batch.seq > link.last_seq:
            link.missed_batches += batch.seq - link.last_seq - 1
            link.batches += 1
            link.last_seq = batch.seq
            self._has_new_batch = True
        self._measured_s = min(batch.made_s + batch.clock_offset_s, time.time())
        self._recorder.note_batch(self._measured_s)
        record.input = batch.stats or record.input
        if batch.end:
            self._recorder.note_run_end(self._measured_s)
            record.stopped = not batch.handover

    async def _checkpoint(self) -> None:
        record, services = self._record, self._services
        self._update_link_stats()
        self._note_activity()
        self._has_new_batch = self._is_urgent = False
        self._save()
        acked_before, record.acked = record.acked, self._acked
        await self._lease.commit()
        if record.acked > acked_before:
            await self._socket.ack(record.acked)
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
        link, now_s = self._record.link, time.time()
        if self._has_new_batch or link.last_seq - self._record.acked >= MAX_UNACKED:
            self._active_s, link.is_idle = now_s, False
        if now_s - self._active_s > AGENT_TIMEOUT_S:
            link.is_idle = True
            self._recorder.note_idle(self._active_s, now_s)
        elif not link.is_idle:
            self._recorder.note_active(self._measured_s, now_s, self._checked_until_s)
            self._recorder.note_sound(self._sound, now_s)

    def _update_link_stats(self) -> None:
        link, received = self._record.link, self._socket.received_bytes
        self._checkpoint_s = time.monotonic()
        if received > self._counted_bytes:
            link.seen_s = time.time()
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
        record, now_s = self._record, time.time()
        record.link.connected, record.link.kbps = False, 0.0
        if record.stopped:
            self._recorder.close("stopped", now_s)
        self._recorder.set_state("offline", now_s)
        await self._lease.release(Writer.STOPPED_AGENT if record.stopped else Writer.AGENT)
        await self._services.index.reschedule(self._recorder.subject, _SWEEP_AFTER_DISCONNECT_S)
