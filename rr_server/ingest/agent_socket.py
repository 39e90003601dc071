"""An agent's websocket, with its limits on rate and size.

A task of its own reads the socket, so that the answer to a ping never waits for Redis.
"""

import asyncio
import time
from collections import deque
from collections.abc import Sized
from contextlib import suppress

from starlette.websockets import WebSocket, WebSocketDisconnect

from rr_server.clock import Clock
from rr_server.stats import Stats
from rrvqm.errors import RrvqmError, WireError
from rrvqm.wire.codec import AgentMessage, ServerMessage, decode_from_agent, encode
from rrvqm.wire.fields import MAX_TEXT_CHARACTERS
from rrvqm.wire.messages import (
    MAX_UNACKED,
    Ack,
    Batch,
    Hello,
    Ping,
    Pong,
    Refusal,
)
from rrvqm.wire.report import Fetch, Report

_WAIT_PER_CONNECTION_S = 0.002
"""The wait grows with the number of connections, so a server with few of them answers at once."""
_MAX_WAIT_S = 0.1
"""The most latency that grouping may add. It is half a slice, and well within a checkpoint."""

AGENT_TIMEOUT_S = 10.0
"""A socket that is silent for this long counts as dead. Agents ping every 2 s."""
MAX_UNACKED_BYTES = 512 << 20
"""Bounds the memory that one agent's unacknowledged batches can take."""
MAX_HELLO_BYTES = 64 << 10
"""A real hello is far smaller. It is read before the agent's name is checked against its token."""

_MAX_REPORT_BYTES = 512 << 10
"""A report is about a kilobyte, and this has room for the most stills that it can carry."""
_BURST_S = 10
"""An agent may send this many seconds' worth of its message rate at once, as it does in a
replay."""
_MAX_TURN_BATCHES = 8
"""A turn is what one connection handles before the others may run. It ends at this many batches, so
that one agent's backlog does not delay the rest."""
_MAX_TURN_BYTES = 512 << 10
"""A turn also ends at this size, because large slices take longer to decode and score."""
_MAX_TURN_FRAMES = 256
"""A turn also ends at this many frame signatures, because each one has to be matched."""
_CLOSE_TIMEOUT_S = 1.0
"""How long sending a refusal and closing may take. An agent that does not read is not waited
for."""
_MAX_CLOSE_REASON_BYTES = 120
"""A websocket close frame has room for 123 bytes of reason."""


class WakeupBatcher:
    """Delays wake-ups briefly, so that the connections that have work run back to back.

    That keeps the scoring code in the processor's cache, and lets their Redis commands share a
    round trip.
    """

    def __init__(self, connections: Sized) -> None:
        self._connections = connections
        self._due: list[asyncio.Event] = []

    def wake(self, event: asyncio.Event) -> None:
        """Sets the event together with the next group."""
        if not self._due:
            wait_s = min(len(self._connections) * _WAIT_PER_CONNECTION_S, _MAX_WAIT_S)
            asyncio.get_running_loop().call_later(wait_s, self._wake_all)
        self._due.append(event)

    def _wake_all(self) -> None:
        due, self._due = self._due, []
        for event in due:
            event.set()


class Refused(RrvqmError):
    """The server is ending the connection. `refusal` is the message that tells the agent why."""

    def __init__(self, code: str, reason: str, *, retry: bool = False) -> None:
        super().__init__(reason)
        self.refusal = Refusal(code, reason[:MAX_TEXT_CHARACTERS], retry)


class Disconnected(RrvqmError):
    """The agent has closed the connection, or the connection was lost."""


class AgentSocket:
    """Queues an agent's batches or reports as they arrive, and sends it the server's messages.

    `hello` and `take` raise Disconnected, WireError or Refused when the connection is over.
    """

    def __init__(
        self,
        websocket: WebSocket,
        messages_per_s: int,
        stats: Stats,
        wakeups: WakeupBatcher,
        clock: Clock,
    ) -> None:
        self._websocket = websocket
        self._rate = messages_per_s
        self._stats = stats
        self._clock = clock
        self._wakeups = wakeups
        self._allowance = float(messages_per_s * _BURST_S)
        """How many more messages the agent may send at once: the token bucket of its rate limit."""
        self._heard_s = time.monotonic()
        self._inbox: deque[tuple[Batch | Report, int]] = deque()
        self._unacked: deque[tuple[int, int]] = deque()
        self._unacked_bytes = 0
        self._wake = asyncio.Event()
        self.ending: RrvqmError | None = None
        """Why the connection is over, once it is."""
        self._has_last_turn = False
        self.takes_reports = False
        """The agent scores itself, and sends reports and fetches in place of batches."""
        self.fetch: Fetch | None = None
        """The fetch that has yet to be answered."""
        self.last_seq = 0
        self.received_bytes = 0

    async def hello(self) -> Hello:
        try:
            async with asyncio.timeout(AGENT_TIMEOUT_S):
                message, _ = await self._receive(MAX_HELLO_BYTES)
        except TimeoutError:
            raise Refused("timeout", f"no hello within {AGENT_TIMEOUT_S:g} s", retry=True) from None
        if not isinstance(message, Hello):
            raise WireError("the first message must be a hello")
        return message

    async def listen(self) -> None:
        """Reads messages until the connection is over. `take` then raises the reason."""
        try:
            while True:
                message, size = await self._receive()
                if isinstance(message, Ping):
                    await self.send(Pong(message.clock_s, self._clock.now_s()))
                elif isinstance(message, Hello):
                    raise WireError("a hello may only be the first message")
                elif isinstance(message, Batch) == self.takes_reports:
                    sender = (
                        "an agent that has not" if self.takes_reports else "a receiver that has"
                    )
                    name = type(message).__name__.lower()
                    raise WireError(f"a {name} may only come from {sender} asked to score itself")
                elif isinstance(message, Fetch):
                    self._note_fetch(message)
                else:
                    self._queue(message, size)
        except RrvqmError as error:
            self.end(error)

    def end(self, reason: RrvqmError) -> None:
        self.ending = self.ending or reason
        self._wake.set()

    def drain(self) -> None:
        """Ends the connection after one more turn. The agent resends the rest to another server."""
        self._has_last_turn = self.ending is None
        self.end(Refused("draining", "the server is stopping", retry=True))

    async def take(self, wait_s: float) -> list[Batch | Report]:
        """Returns those for one turn. They are none after `wait_s`, or if only a fetch came."""
        if self._inbox or self.fetch or self.ending or wait_s <= 0:
            await asyncio.sleep(0)
        else:
            self._wake.clear()
            timer = asyncio.get_running_loop().call_later(wait_s, self._wakeups.wake, self._wake)
            await self._wake.wait()
            timer.cancel()
        # Batches that arrived before a disconnection are still handled. One may end the run.
        goes_on = isinstance(self.ending, Disconnected) or self._has_last_turn
        self._has_last_turn = False
        if self.ending and not (self._inbox and goes_on):
            raise self.ending
        if not self._inbox and time.monotonic() - self._heard_s > AGENT_TIMEOUT_S:
            raise Refused("timeout", f"nothing was heard for {AGENT_TIMEOUT_S:g} s", retry=True)
        batches: list[Batch | Report] = []
        taken_bytes = frames = 0
        while self._inbox and len(batches) < _MAX_TURN_BATCHES:
            batch, size = self._inbox.popleft()
            batches.append(batch)
            taken_bytes += size
            if isinstance(batch, Batch):
                frames += sum(packed.count for packed in batch.signatures)
            if taken_bytes >= _MAX_TURN_BYTES or frames >= _MAX_TURN_FRAMES:
                break
        return batches

    async def send(self, message: ServerMessage) -> None:
        """Sends a message. If that fails, the next `take` raises the error."""
        if isinstance(self.ending, Disconnected):
            return
        try:
            async with asyncio.timeout(AGENT_TIMEOUT_S):
                await self._websocket.send_bytes(encode(message))
        except TimeoutError:
            self.end(Disconnected(f"it has not read for {AGENT_TIMEOUT_S:g} s"))
        except (WebSocketDisconnect, RuntimeError, OSError):
            self.end(Disconnected("the connection was lost"))

    async def ack(self, seq: int, is_last: bool) -> None:
        """If a fetch is still to be answered, its relay does this, which saves a message."""
        while self._unacked and self._unacked[0][0] <= seq:
            self._unacked_bytes -= self._unacked.popleft()[1]
        if self.fetch is None or is_last:
            await self.send(Ack(seq))

    async def close(self, refusal: Refusal | None) -> None:
        # Replace any exception that was raised: its traceback keeps the connection's stack frames
        # alive, and with them all of its data.
        self.ending = Disconnected("the connection was closed")
        code, reason = 1000, ""
        with suppress(TimeoutError, WebSocketDisconnect, RuntimeError, OSError):
            async with asyncio.timeout(_CLOSE_TIMEOUT_S):
                if refusal is not None:
                    await self._websocket.send_bytes(encode(refusal))
                    code = 1013 if refusal.retry else 1008
                    reason = refusal.reason.encode()[:_MAX_CLOSE_REASON_BYTES].decode(
                        errors="ignore"
                    )
                await self._websocket.close(code, reason)

    def _note_fetch(self, fetch: Fetch) -> None:
        if self.fetch is not None:
            raise WireError("a fetch came before the last one was answered")
        self.fetch = fetch
        self._wakeups.wake(self._wake)

    def _queue(self, batch: Batch | Report, size: int) -> None:
        if batch.seq <= self.last_seq:
            raise WireError(f"batch {batch.seq} is out of order: it follows {self.last_seq}")
        if isinstance(batch, Report) and size > _MAX_REPORT_BYTES:
            raise WireError(f"a report of {size} bytes is over the limit of {_MAX_REPORT_BYTES}")
        if len(self._unacked) >= MAX_UNACKED:
            raise WireError(f"over the limit of {MAX_UNACKED} unacknowledged batches")
        if self._unacked_bytes + size > MAX_UNACKED_BYTES:
            raise WireError(f"over the limit of {MAX_UNACKED_BYTES} unacknowledged bytes")
        self.last_seq = batch.seq
        self._unacked.append((batch.seq, size))
        self._unacked_bytes += size
        self._inbox.append((batch, size))
        if isinstance(batch, Batch):
            self._stats.batches += 1
        elif batch.fetch is not None:
            self._note_fetch(batch.fetch)
        self._wakeups.wake(self._wake)

    async def _receive(self, max_bytes: int | None = None) -> tuple[AgentMessage, int]:
        event = await self._websocket.receive()
        if event["type"] != "websocket.receive":
            raise Disconnected(f"the connection was closed (code {event.get('code')})")
        data = event.get("bytes")
        size = len(data or b"")
        self.received_bytes += size
        self._stats.received_bytes += size
        if max_bytes is not None and size > max_bytes:
            raise WireError(f"a hello of {size} bytes is over the size limit of {max_bytes}")

        now_s = time.monotonic()
        earned = (now_s - self._heard_s) * self._rate
        self._allowance = min(self._allowance + earned, self._rate * _BURST_S) - 1
        self._heard_s = now_s
        if self._allowance < 0:
            reason = f"over the message rate limit of {self._rate} a second"
            raise Refused("limit", reason, retry=True)
        return decode_from_agent("" if data is None else data), size
