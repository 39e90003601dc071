"""The agent's side of the protocol: hello, batches, acknowledgements and pings."""

import asyncio
import contextlib
import logging
import socket
import threading
import time
from collections import deque

from msgspec.structs import replace
from websockets.asyncio.client import ClientConnection
from websockets.exceptions import WebSocketException

from rr_agent.clock import ClockOffset
from rr_agent.endpoint import printable
from rr_agent.local_scoring import LocalScoring
from rr_agent.outbox import Outbox
from rrvqm.errors import LinkError, WireError
from rrvqm.extraction.tap import BATCH_S
from rrvqm.wire.codec import ServerMessage, decode_from_server, encode
from rrvqm.wire.messages import (
    AUDIO,
    GEOMETRY,
    HANDOVER,
    LABELS,
    MAX_ACK_DELAY_S,
    SCORING,
    STILLS,
    STREAM,
    UPSTREAM,
    WIRE_VERSION,
    Ack,
    Batch,
    Follow,
    Guidance,
    Hello,
    Notice,
    Pace,
    Ping,
    Pong,
    Refusal,
    Welcome,
)
from rrvqm.wire.relay import Relay, Terms
from rrvqm.wire.stills import StillPermission, StillRequest

log = logging.getLogger(__name__)

_PING_INTERVAL_S = 2.0
"""Each ping measures the clock offset and the lag, and shows the server that the agent is alive."""
_RECEIVE_TIMEOUT_S = 12.0
"""A server that sends nothing for this long, which is six pings, is taken to be gone."""
_MAX_UNANSWERED_PINGS = 32
"""Bounds the record of pings, in case a server sends other messages but no pongs."""
_MAX_INBOX_MESSAGES = 1024
"""Bounds the server's unread messages. The agent normally reads them at every frame."""
_MIN_KERNEL_BACKLOG_BYTES = 4 << 10
"""The kernel may hold one batch unsent, or this much, so that small batches need not wait."""
_STANDBY_KEEP_S = 10.0
"""A source that stands by keeps this much, which reaches back to before the other one failed."""

_NEEDS_VIDEO = "it takes no source without video, and cannot alert on this one until it is upgraded"
_SCORING_OPTION = "--scoring receiver"
_FALLS_BACK = ", so the server scores this receiver, which sends it all of its features"
_SOCKET_FAILURES = OSError, WebSocketException


class TemporaryRefusalError(Exception):
    """The server refused the agent and gave a reason, but a later attempt may succeed."""


class StandbyError(Exception):
    """Another source agent has the channel, and this one is to ask again."""


class AgentProtocol:
    """The state of one run, which carries over from each connection to the next.

    Its methods must be called on the uplink's event loop.
    """

    def __init__(self, hello: Hello, buffer_s: float) -> None:
        self.outbox = Outbox(buffer_s, ack_delay_s=MAX_ACK_DELAY_S)
        self.inbox: deque[Follow | Guidance | StillRequest] = deque()
        """The server's messages for the agent, whose own thread takes them out."""
        self.all_acked = threading.Event()
        """Set once the server has acknowledged the run's last batch."""
        self.is_connected = False
        self.batch_s = BATCH_S
        """How often the server wants a batch."""
        self._hello, self._clock = hello, ClockOffset()
        self._started_s = time.monotonic()
        self._ended = self._has_lost_video = self._is_standing_by = False
        self._server_capabilities: tuple[str, ...] = ()
        self._may_send_stills = False
        self._scoring: LocalScoring | None = None
        """Set while this agent scores itself, which it does under each server that allows it."""
        self._unknown_options: list[str] = []
        self._pings: dict[float, float] = {}
        """For each unanswered ping, by its time: when the last batch sent before it was made."""
        self._last_made_s = 0.0
        self._wake_writer = asyncio.Event()

    def enqueue(self, batch: Batch) -> None:
        self.outbox.add(batch)
        self._ended, self._has_lost_video = batch.end, batch.silent_since_s is not None
        if self._ended and self._is_standing_by:
            self.all_acked.set()
        self._wake_writer.set()

    async def handshake(self, connection: ClientConnection) -> None:
        """Sends the hello, and resumes after the last batch that the server's welcome names.

        Raises `LinkError` for a final refusal, `StandbyError` or `TemporaryRefusalError` for any
        other, and `WireError` if the server breaks the protocol.
        """
        now_s = time.monotonic()
        hello = replace(self._hello, clock_s=now_s, run_age_s=now_s - self._started_s)
        await connection.send(encode(replace(hello, has_lost_video=self._has_lost_video)))
        welcome = await self._receive(connection)
        if not isinstance(welcome, Welcome) or welcome.version != WIRE_VERSION:
            raise WireError(f"its first message was not a welcome of version {WIRE_VERSION}")
        self._clock.observe(now_s, welcome.server_s, time.monotonic())
        self._server_capabilities, self._is_standing_by = welcome.capabilities, False
        # A destination shows its source's pictures, so it waits to hear what the source allows.
        self._may_send_stills = self._hello.role == "source"
        self._warn_of_unknown_options()
        if SCORING in welcome.capabilities and SCORING in self._hello.capabilities:
            self._resume_scoring(await self._receive(connection), welcome.acked)
        else:
            self._scoring = None
            self.outbox.resume(welcome.acked)
        self._note_acked()
        self._pings, self._last_made_s = {}, now_s

    async def exchange(self, connection: ClientConnection) -> None:
        """Sends batches until the last one is acknowledged. Raises as `handshake` does."""
        first_pong = asyncio.Event()
        reader = asyncio.create_task(self._read(connection, first_pong))
        writer = asyncio.create_task(self._write(connection, first_pong))
        self.is_connected = True
        try:
            await asyncio.wait((reader, writer), return_when=asyncio.FIRST_COMPLETED)
            # If the socket has failed, the read raises the better error, such as a refusal.
            if writer.done() and not isinstance(writer.exception(), _SOCKET_FAILURES):
                writer.result()
            await reader
        finally:
            self.is_connected, self.batch_s = False, BATCH_S
            reader.cancel()
            writer.cancel()
            await asyncio.gather(reader, writer, return_exceptions=True)

    def _resume_scoring(self, terms: ServerMessage, acked: int) -> None:
        if not isinstance(terms, Terms):
            raise WireError("it did not follow its welcome with the terms of scoring")
        if self._scoring is None:
            self.outbox.resume(acked)
            self._scoring = LocalScoring(self._hello, terms, acked, self.outbox, self._direct)
            log.info("scoring here, from the source's data that the server relays")
        else:
            self._scoring.resume(terms, time.monotonic())

    async def _read(self, connection: ClientConnection, first_pong: asyncio.Event) -> None:
        while not self.all_acked.is_set():
            self._handle(await self._receive(connection), first_pong)

    async def _receive(self, connection: ClientConnection) -> ServerMessage:
        async with asyncio.timeout(_RECEIVE_TIMEOUT_S):
            message = decode_from_server(await connection.recv())
        if isinstance(message, Refusal):
            # An older server refuses a source that has no video yet, but will take its next run.
            lacks_spec = self._hello.role == "source" and self._hello.spec is None
            if lacks_spec and message.code == "protocol" and not self.is_connected:
                raise TemporaryRefusalError(_NEEDS_VIDEO)
            reason = printable(message.reason)
            if message.code == "standby":
                self._stand_by()
                raise StandbyError(reason)
            if message.retry:
                raise TemporaryRefusalError(reason)
            raise LinkError(f"the server refused: {reason}")
        return message

    def _stand_by(self) -> None:
        self._is_standing_by = True
        self.outbox.keep_last(_STANDBY_KEEP_S)
        if self._ended:
            self.all_acked.set()

    def _handle(self, message: ServerMessage, first_pong: asyncio.Event) -> None:
        if isinstance(message, Ack):
            (self._scoring or self.outbox).acknowledge(message.seq)
            self._note_acked()
        elif isinstance(message, Relay) and self._scoring:
            self._scoring.take_relay(message, time.monotonic())
            self._note_acked()
        elif isinstance(message, Terms) and self._scoring:
            self._scoring.apply(message)
        elif isinstance(message, Pong) and message.clock_s in self._pings:
            now_s = time.monotonic()
            self._clock.observe(message.clock_s, message.server_s, now_s)
            first_pong.set()
            self._note_lag(now_s - self._pings.pop(message.clock_s), now_s)
        elif isinstance(message, Welcome):
            raise WireError("it sent a second welcome")
        elif isinstance(message, Notice):
            log.warning("the server says: %s", printable(message.text))
        elif isinstance(message, Pace):
            self.batch_s = message.batch_s
        elif isinstance(message, StillPermission):
            self._may_send_stills = message.allowed
        elif isinstance(message, StillRequest) or (
            isinstance(message, Follow | Guidance) and self._hello.role == "destination"
        ):
            self._direct(message)

    def _direct(self, message: Follow | Guidance | StillRequest) -> None:
        if len(self.inbox) >= _MAX_INBOX_MESSAGES:
            raise WireError(f"it is over the limit of {_MAX_INBOX_MESSAGES} unread messages")
        self.inbox.append(message)

    def _note_lag(self, uplink_lag_s: float, now_s: float) -> None:
        lag_s = self._scoring.lag_s(now_s) if self._scoring else uplink_lag_s
        if self.outbox.note_lag(lag_s, now_s):
            log.warning(
                "the %s is too thin to catch up, so the backlog is given up; "
                "the source's --profile and --budget set how much is sent",
                "downlink" if self._scoring else "uplink",
            )

    def _warn_of_unknown_options(self) -> None:
        """Warns once if the server is too old for an option, however often it is reconnected to."""
        hello = self._hello
        options = (
            ("--pin geometry", hello.pins.geometry, GEOMETRY),
            ("--pin ignore", hello.pins.ignore, GEOMETRY),
            ("--label", hello.labels, LABELS),
            ("--upstream", hello.upstream, UPSTREAM),
            (_SCORING_OPTION, SCORING in hello.capabilities, SCORING),
        )
        unknown = [
            flag
            for flag, value, capability in options
            if value and capability not in self._server_capabilities
        ]
        if unknown and unknown != self._unknown_options:
            log.warning(
                "%s will have no effect until the server is upgraded%s",
                " and ".join(unknown),
                _FALLS_BACK if _SCORING_OPTION in unknown else "",
            )
        self._unknown_options = unknown

    def _note_acked(self) -> None:
        if self._ended and self.outbox.is_empty:
            self.all_acked.set()
        self._wake_writer.set()

    async def _write(self, connection: ClientConnection, first_pong: asyncio.Event) -> None:
        """Sends pings and batches. Batches wait for the first pong to refine the clock offset."""
        ping_s = 0.0
        while True:
            self._wake_writer.clear()
            if (now_s := time.monotonic()) >= ping_s:
                ping_s = now_s + _PING_INTERVAL_S
                # Waiting for acknowledgements is the server's delay, and does not count as lag.
                self._pings[now_s] = now_s if self.outbox.is_blocked else self._last_made_s
                self._pings = dict(list(self._pings.items())[-_MAX_UNANSWERED_PINGS:])
                await connection.send(encode(Ping(now_s)))
                await first_pong.wait()
            elif data := self._next_message(now_s):
                _limit_kernel_backlog(connection, max(len(data), _MIN_KERNEL_BACKLOG_BYTES))
                await connection.send(data)
            else:
                due_s = min(ping_s, self._scoring.due_s) if self._scoring else ping_s
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(max(due_s - now_s, 0.0)):
                        await self._wake_writer.wait()

    def _next_message(self, now_s: float) -> bytes | None:
        if (scoring := self._scoring) is not None:
            scoring.may_use_stills = self._may_send_stills
            message = scoring.next_message(now_s, self._clock.seconds)
            return encode(message) if message else None
        if (batch := self.outbox.next_to_send()) is None:
            return None
        self._last_made_s = batch.made_s
        batch = _for_server(self._server_capabilities, self._may_send_stills, batch)
        return encode(replace(batch, clock_offset_s=self._clock.seconds))


def _for_server(capabilities: tuple[str, ...], may_send_stills: bool, batch: Batch) -> Batch:
    """The batch without the fields that a server with these capabilities may not be sent."""
    if AUDIO not in capabilities:
        batch = replace(batch, sound=(), stats=batch.stats and replace(batch.stats, audio=""))
    return replace(
        batch,
        handover=batch.handover and HANDOVER in capabilities,
        stream=batch.stream if STREAM in capabilities else "",
        stills=batch.stills if may_send_stills and STILLS in capabilities else (),
    )


def _limit_kernel_backlog(connection: ClientConnection, size: int) -> None:
    """Keeps a backlog in the outbox, where it can be dropped, and out of the socket's buffer."""
    tcp = connection.transport.get_extra_info("socket")
    if tcp is not None and hasattr(socket, "TCP_NOTSENT_LOWAT"):
        with contextlib.suppress(OSError):
            tcp.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, size)
