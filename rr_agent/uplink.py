"""The connection to the server, kept up on a thread of its own for the length of one run."""

import asyncio
import contextlib
import logging
import math
import random
import socket
import threading
import time
from collections import deque

from msgspec.structs import replace
from websockets.asyncio.client import ClientConnection
from websockets.exceptions import WebSocketException

from rr_agent.clock import ClockOffset
from rr_agent.endpoint import Endpoint, cause_of, is_final, printable
from rr_agent.outbox import Outbox
from rrvqm.errors import LinkError, WireError
from rrvqm.wire.codec import decode_from_server, encode
from rrvqm.wire.messages import (
    HANDOVER,
    STREAM,
    WIRE_VERSION,
    Ack,
    Batch,
    Follow,
    Guidance,
    Hello,
    Ping,
    Pong,
    Refusal,
    ServerMessage,
    Welcome,
)

log = logging.getLogger(__name__)

_PING_S = 2.0
_SILENCE_S = 12.0
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.25, 4.0
_STABLE_S = 10.0
"""A server that accepts and then closes must not bring the delay between tries back down."""
_REMINDER_S = 60.0
_MAX_INBOX = 1024
_LEAST_UNSENT_BYTES = 4 << 10
_NEEDS_VIDEO = "it takes no source without video, and cannot alert on this one until it is upgraded"


class _TurnedAway(Exception):
    """The server closed the connection for now, and said why."""


# The ImportError is that of a SOCKS proxy, without the package for it.
_LINK_FAILURES = OSError, EOFError, ImportError, WebSocketException, WireError, _TurnedAway


class Uplink:
    """Its methods are for the agent's own thread. None blocks but `flush` and `close`."""

    def __init__(self, endpoint: Endpoint, hello: Hello, buffer_s: float) -> None:
        self.is_connected = False
        self._endpoint, self._hello = endpoint, hello
        self._born_s = time.monotonic()
        self._outbox, self._clock = Outbox(buffer_s), ClockOffset()
        self._inbox: deque[Follow | Guidance] = deque()
        self._failure: BaseException | None = None
        self._cause = "it has not answered"
        self._complained_s = -math.inf
        self._pings: dict[float, float] = {}
        """By a ping's time: when the last batch that went before it was made."""
        self._sent_s = 0.0
        self._ended = self._has_joined = False
        self._capabilities: tuple[str, ...] = ()
        """The server's."""
        self._all_acked = threading.Event()
        self._wake = asyncio.Event()
        self._start()

    @property
    def dropped(self) -> int:
        return self._outbox.dropped

    def send(self, batch: Batch) -> None:
        """Raises `LinkError` once the server has refused this agent for good."""
        self._check()
        self._loop.call_soon_threadsafe(self._enqueue, batch)

    def received(self) -> list[Follow | Guidance]:
        return [self._inbox.popleft() for _ in range(len(self._inbox))]

    def flush(self, timeout_s: float) -> bool:
        """Whether the server has acknowledged the run's last batch. Raises as `send` does."""
        done = self._all_acked.wait(timeout_s)
        if not done:
            self._check()
        return done

    def unfinished(self) -> LinkError:
        return LinkError(
            f"the server at {self._endpoint.url} did not take all the data: {self._cause}"
        )

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._task.cancel)
        self._thread.join(3)
        if not self._thread.is_alive():
            self._loop.close()

    def _start(self) -> None:
        self._loop = asyncio.new_event_loop()
        self._task = self._loop.create_task(self._stay_connected())
        self._thread = threading.Thread(target=self._run, name="uplink", daemon=True)
        self._thread.start()

    def _check(self) -> None:
        if self._failure is not None:
            raise self._failure

    def _run(self) -> None:
        try:
            self._loop.run_until_complete(self._task)
        except asyncio.CancelledError:
            pass
        except Exception as error:
            self._failure = error

    def _enqueue(self, batch: Batch) -> None:
        self._outbox.add(batch)
        self._ended = batch.end
        self._wake.set()

    async def _stay_connected(self) -> None:
        delay_s = _FIRST_RETRY_S
        while not self._all_acked.is_set():
            began_s = time.monotonic()
            try:
                async with self._endpoint.connect() as connection:
                    await self._converse(connection)
            except _LINK_FAILURES as error:
                if is_final(error, self._has_joined):
                    raise LinkError(
                        f"cannot join {self._endpoint.url}: {cause_of(error)}"
                    ) from None
                self._complain(cause_of(error))
            if time.monotonic() - began_s > _STABLE_S:
                delay_s = _FIRST_RETRY_S
            await asyncio.sleep(delay_s * random.uniform(0.5, 1.0))
            delay_s = min(2 * delay_s, _LONGEST_RETRY_S)

    def _complain(self, cause: str) -> None:
        now_s = time.monotonic()
        if not self._all_acked.is_set() and (
            cause != self._cause or now_s > self._complained_s + _REMINDER_S
        ):
            self._complained_s = now_s
            log.warning("cannot reach the server at %s: %s; retrying", self._endpoint.url, cause)
        self._cause = cause

    async def _converse(self, connection: ClientConnection) -> None:
        now_s = time.monotonic()
        await connection.send(
            encode(replace(self._hello, clock_s=now_s, run_age_s=now_s - self._born_s))
        )
        welcome = await self._receive(connection)
        if not isinstance(welcome, Welcome) or welcome.version != WIRE_VERSION:
            raise WireError(f"its first message was not a welcome of version {WIRE_VERSION}")
        self._clock.observe(now_s, welcome.server_s, time.monotonic())
        self._capabilities = welcome.capabilities
        self._outbox.resume(welcome.acked)
        self._note_acked()
        log.info("connected to %s", self._endpoint.url)
        self._cause, self._pings, self._sent_s = "it has not acknowledged the end", {}, now_s
        timed = asyncio.Event()
        writer = asyncio.create_task(self._write(connection, timed))
        self.is_connected = self._has_joined = True
        try:
            while not self._all_acked.is_set():
                self._handle(await self._receive(connection), timed)
        finally:
            self.is_connected = False
            writer.cancel()
            # Whatever stopped the writer stops the reader too, which says why.
            await asyncio.gather(writer, return_exceptions=True)

    async def _receive(self, connection: ClientConnection) -> ServerMessage:
        async with asyncio.timeout(_SILENCE_S):
            message = decode_from_server(await connection.recv())
        if isinstance(message, Refusal):
            lacks_spec = self._hello.role == "source" and self._hello.spec is None
            if lacks_spec and message.code == "protocol" and not self.is_connected:
                raise _TurnedAway(_NEEDS_VIDEO)
            reason = printable(message.reason)
            raise (
                _TurnedAway(reason) if message.retry else LinkError(f"the server refused: {reason}")
            )
        return message

    def _handle(self, message: ServerMessage, timed: asyncio.Event) -> None:
        if isinstance(message, Ack):
            self._outbox.acknowledge(message.seq)
            self._note_acked()
            self._wake.set()
        elif isinstance(message, Pong) and message.clock_s in self._pings:
            now_s = time.monotonic()
            self._clock.observe(message.clock_s, message.server_s, now_s)
            timed.set()
            if self._outbox.note_lag(now_s - self._pings.pop(message.clock_s), now_s):
                log.warning(
                    "the uplink is too thin to catch up, so the backlog is given up; "
                    "the source's --profile and --budget set how much is sent"
                )
        elif isinstance(message, Welcome):
            raise WireError("it sent a second welcome")
        elif isinstance(message, Follow | Guidance) and self._hello.role == "destination":
            if len(self._inbox) >= _MAX_INBOX:
                raise WireError(f"it is over the limit of {_MAX_INBOX} unread messages")
            self._inbox.append(message)

    def _note_acked(self) -> None:
        if self._ended and self._outbox.is_empty:
            self._all_acked.set()

    async def _write(self, connection: ClientConnection, timed: asyncio.Event) -> None:
        ping_s = 0.0
        while True:
            self._wake.clear()
            if (now_s := time.monotonic()) >= ping_s:
                ping_s = now_s + _PING_S
                # A server that holds back its acknowledgements is no sign of a thin link.
                self._pings[now_s] = now_s if self._outbox.is_blocked else self._sent_s
                self._pings = dict(list(self._pings.items())[-32:])
                await connection.send(encode(Ping(now_s)))
                await timed.wait()
            elif batch := self._outbox.next_to_send():
                self._sent_s = batch.made_s
                batch = _within(self._capabilities, batch)
                data = encode(replace(batch, clock_offset_s=self._clock.seconds))
                _limit_unsent(connection, max(len(data), _LEAST_UNSENT_BYTES))
                await connection.send(data)
            else:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(ping_s - now_s):
                        await self._wake.wait()


def _within(capabilities: tuple[str, ...], batch: Batch) -> Batch:
    """The batch without the fields that a server with these capabilities does not know."""
    return replace(
        batch,
        handover=batch.handover and HANDOVER in capabilities,
        stream=batch.stream if STREAM in capabilities else "",
    )


def _limit_unsent(connection: ClientConnection, size: int) -> None:
    """A backlog must wait in the outbox, where it can be given up, and not in the kernel."""
    link = connection.transport.get_extra_info("socket")
    if link is not None and hasattr(socket, "TCP_NOTSENT_LOWAT"):
        with contextlib.suppress(OSError):
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, size)
