"""The agent's side of the protocol: hello, batches, acknowledgements, pings and the clock."""

import asyncio
import contextlib
import logging
import math
import socket
import threading
import time
from collections import deque
from dataclasses import dataclass

from msgspec.structs import replace
from websockets.asyncio.client import ClientConnection
from websockets.exceptions import WebSocketException

from rr_agent.local_scoring import LocalScoring
from rr_agent.outbox import Outbox
from rrvqm.errors import LinkError, WireError, one_line
from rrvqm.extraction.slicer import BATCH_S
from rrvqm.wire.codec import ServerMessage, decode_from_server, encode
from rrvqm.wire.messages import (
    MAX_ACK_DELAY_S,
    SCORING,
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
    lacking,
)
from rrvqm.wire.report import Relay, Terms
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
_MAX_DRIFT_S_PER_S = 2e-4
"""The fastest that two clocks are assumed to drift apart. Old bounds are widened at this rate."""
_MAX_QUOTED_CHARACTERS = 500
"""The most of a server's text that is logged, since it may be a whole web page."""

_SOCKET_FAILURES = OSError, WebSocketException


class TemporaryRefusalError(Exception):
    """The server refused the agent and gave a reason, but a later attempt may succeed."""


class StandbyError(Exception):
    """Another source agent has the channel, and this one is to ask again."""


@dataclass
class ClockOffset:
    """The narrowest bounds on the offset that the round trips so far allow.

    The server read its clock between the sending and the answer, so each round trip bounds the
    offset from both sides, however slow or asymmetric the network is.
    """

    low_s: float = -math.inf
    high_s: float = math.inf
    updated_s: float = 0.0

    @property
    def seconds(self) -> float:
        """What to add to the agent's time to get the server's."""
        return (self.low_s + self.high_s) / 2

    def observe(self, sent_s: float, server_s: float, received_s: float) -> None:
        slack_s = _MAX_DRIFT_S_PER_S * abs(received_s - self.updated_s)
        low_s, high_s = server_s - received_s, server_s - sent_s
        both = max(low_s, self.low_s - slack_s), min(high_s, self.high_s + slack_s)
        # Bounds that do not overlap mean that a clock was set, or that this is another server.
        self.low_s, self.high_s = both if both[0] <= both[1] else (low_s, high_s)
        self.updated_s = received_s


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
        self._may_send_stills = False
        self._scoring: LocalScoring | None = None
        """Set while this agent scores itself, which it does under each server that allows it."""
        self._is_scoring_declined = False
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

        Raises `LinkError` for a final refusal or a server that has to be upgraded, `StandbyError`
        or `TemporaryRefusalError` for any other refusal, and `WireError` if the server breaks the
        protocol.
        """
        now_s = time.monotonic()
        hello = replace(self._hello, clock_s=now_s, run_age_s=now_s - self._started_s)
        await connection.send(encode(replace(hello, has_lost_video=self._has_lost_video)))
        welcome = await self._receive(connection)
        if not isinstance(welcome, Welcome) or welcome.version != WIRE_VERSION:
            raise WireError(f"its first message was not a welcome of version {WIRE_VERSION}")
        if lacked := lacking(welcome.capabilities):
            raise LinkError(f"the server lacks {', '.join(lacked)}: upgrade the server")
        self._clock.observe(now_s, welcome.server_s, time.monotonic())
        self._is_standing_by = False
        # A destination shows its source's pictures, so it waits to hear what the source allows.
        self._may_send_stills = self._hello.role == "source"
        asks_to_score = SCORING in self._hello.capabilities
        is_declined = asks_to_score and SCORING not in welcome.capabilities
        if is_declined and not self._is_scoring_declined:
            log.warning(
                "the server declines --scoring receiver, so it scores this receiver, "
                "which sends it all of its features"
            )
        self._is_scoring_declined = is_declined
        if asks_to_score and not is_declined:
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
            reason = quoted(message.reason)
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
            log.warning("the server says: %s", quoted(message.text))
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
        stills = batch.stills if self._may_send_stills else ()
        return encode(replace(batch, stills=stills, clock_offset_s=self._clock.seconds))


def quoted(text: str) -> str:
    """A server's text, as one short line that is safe to log."""
    return one_line(text[:_MAX_QUOTED_CHARACTERS])


def _limit_kernel_backlog(connection: ClientConnection, size: int) -> None:
    """Keeps a backlog in the outbox, where it can be dropped, and out of the socket's buffer."""
    tcp = connection.transport.get_extra_info("socket")
    if tcp is not None and hasattr(socket, "TCP_NOTSENT_LOWAT"):
        with contextlib.suppress(OSError):
            tcp.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, size)
