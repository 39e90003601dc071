"""Keeping a connection to the server for the length of one run, on a thread of its own.

`Endpoint` says where the server is. `Uplink` connects to it, and decides which failures to retry.
What is said over each connection is in `protocol`.
"""

import asyncio
import contextlib
import contextvars
import functools
import json
import logging
import math
import os
import random
import socket
import ssl
import threading
import time
from dataclasses import dataclass, field
from pathlib import Path

from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed, InvalidProxy, InvalidStatus, WebSocketException

from rr_agent.protocol import AgentProtocol, StandbyError, TemporaryRefusalError, quoted
from rrvqm.errors import LinkError, WireError
from rrvqm.server_address import FLAG_NAMES, ServerAddress, SettingNames, is_loopback, tls_trusting
from rrvqm.wire.codec import MAX_DIRECTION_BYTES, MAX_SERVER_MESSAGE_BYTES
from rrvqm.wire.messages import SCORING, Batch, Follow, Guidance, Hello
from rrvqm.wire.stills import StillRequest

log = logging.getLogger(__name__)

_ROUTE = "/v1/agent"
_OPEN_TIMEOUT_S = 10.0
"""How long connecting may take, with the TLS and WebSocket handshakes, before it is retried."""
_CLOSE_TIMEOUT_S = 1
"""How long the closing handshake may take. It is short, so that a dead server delays nothing."""
_KEPT_TLS_CONTEXTS = 16
"""More than the authorities that one head-end is likely to name."""


_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.25, 4.0
"""The delay between attempts doubles from the first to the longest, to spare a busy server."""
_RETRY_JITTER = 0.5, 1.0
"""Each delay is scaled by a random factor in this range, so that agents do not return together."""
_STABLE_CONNECTION_S = 10.0
"""Only an attempt that lasts this long resets the delay. Otherwise a server that accepts and then
closes would be retried in a tight loop.
"""
_STANDBY_RETRY_S = 1.0
"""A source that stands by asks for the channel this often."""
_WARNING_INTERVAL_S = 60.0
"""The same failure is logged no more often than this, so that an outage does not fill the log."""
_CLOSE_WAIT_S = 3
"""How long `close` waits for the thread. It leaves time for the WebSocket's closing handshake."""

# ImportError means that the environment names a SOCKS proxy, whose package is not installed.
_CONNECTION_FAILURES = (
    OSError,
    EOFError,
    ImportError,
    WebSocketException,
    WireError,
    TemporaryRefusalError,
)


class _ConnectWithoutRedirects(connect):
    def process_redirect(self, exc: Exception) -> Exception | str:
        """Follows no redirect, because the token is only for the server that the user named."""
        return exc


@dataclass(frozen=True, slots=True)
class Endpoint:
    """The WebSocket URL of a server, with the token and the TLS settings for it."""

    url: str
    token: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = field(default=None, compare=False)
    authority: bytes | None = field(default=None, repr=False)
    """What the CA's file held, so that a reload sees a change in it."""

    @classmethod
    def parse(
        cls,
        server: str,
        token: str | None = None,
        ca_file: Path | None = None,
        insecure: bool = False,
        names: SettingNames = FLAG_NAMES,
    ) -> "Endpoint":
        """Raises `SettingError`."""
        authority = _content_of(ca_file)
        address = ServerAddress.parse(
            server, token, ca_file, names, insecure, lambda _: _shared_tls(ca_file, authority)
        )
        url = f"{'wss' if address.tls else 'ws'}://{address.location}{_ROUTE}"
        return cls(url, address.token, address.tls, authority)

    def connect(self, takes_relays: bool = False) -> connect:
        return _ConnectWithoutRedirects(
            self.url,
            ssl=self.tls,
            additional_headers={"Authorization": f"Bearer {self.token}"} if self.token else None,
            # Features are compressed already, and the protocol has pings of its own.
            compression=None,
            ping_interval=None,
            proxy=None if is_loopback(self.url) else True,
            open_timeout=_OPEN_TIMEOUT_S,
            close_timeout=_CLOSE_TIMEOUT_S,
            write_limit=1,  # Not 0, which would pause a TLS transport after every write.
            max_size=MAX_SERVER_MESSAGE_BYTES if takes_relays else MAX_DIRECTION_BYTES,
        )


@functools.lru_cache(_KEPT_TLS_CONTEXTS)
def _shared_tls(ca_file: Path | None, _content: bytes | None) -> ssl.SSLContext:
    """A head-end's agents share it, since the system's certificates are large and slow to load."""
    return tls_trusting(ca_file)


def _content_of(ca_file: Path | None) -> bytes | None:
    with contextlib.suppress(OSError):  # Loading it then fails too, and names the cause.
        return ca_file.read_bytes() if ca_file else None
    return None


class Uplink:
    """Delivers a run's batches to the server, and reconnects whenever the connection fails.

    Its methods are called from the agent's main thread. Only `flush` and `close` block.
    """

    def __init__(self, endpoint: Endpoint, hello: Hello, buffer_s: float) -> None:
        self._endpoint = endpoint
        self._protocol = AgentProtocol(hello, buffer_s)
        self._asks_to_score = SCORING in hello.capabilities
        self._has_joined = False
        self._failure: BaseException | None = None
        self._cause = "it has not answered"
        """Why the server does not have all the data yet, in words for the user."""
        self._warned_s = -math.inf
        self._start()

    @property
    def is_connected(self) -> bool:
        return self._protocol.is_connected

    @property
    def batch_s(self) -> float:
        """How often the server wants a batch."""
        return self._protocol.batch_s

    @property
    def dropped(self) -> int:
        """How many batches were dropped before the server had acknowledged them."""
        return self._protocol.outbox.dropped

    def send(self, batch: Batch) -> None:
        """Queues a batch. Raises `LinkError` once the server has refused this agent for good."""
        self._check()
        self._loop.call_soon_threadsafe(self._enqueue, batch)

    def received(self) -> list[Follow | Guidance | StillRequest]:
        """The server's messages since the last call."""
        inbox = self._protocol.inbox
        return [inbox.popleft() for _ in range(len(inbox))]

    def flush(self, timeout_s: float) -> bool:
        """Waits for the server to acknowledge the run's last batch, and returns whether it did.

        Raises as `send` does.
        """
        done = self._protocol.all_acked.wait(timeout_s)
        if not done:
            self._check()
        return done

    def unfinished(self) -> LinkError:
        """The error to report if the agent ends before the server has all of its data."""
        return LinkError(
            f"the server at {self._endpoint.url} did not take all the data: {self._cause}"
        )

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._task.cancel)
        self._thread.join(_CLOSE_WAIT_S)
        if not self._thread.is_alive():
            self._loop.close()

    def _start(self) -> None:
        self._loop = asyncio.new_event_loop()
        self._task = self._loop.create_task(self._stay_connected())
        run = contextvars.copy_context().run
        self._thread = threading.Thread(target=run, args=(self._run,), name="uplink", daemon=True)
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
        self._protocol.enqueue(batch)

    async def _stay_connected(self) -> None:
        delay_s = _FIRST_RETRY_S
        while not self._protocol.all_acked.is_set():
            began_s = time.monotonic()
            try:
                await self._connect()
            except StandbyError as error:
                if str(error) != self._cause:
                    log.warning("%s", error)
                self._cause, self._has_joined, delay_s = str(error), True, _FIRST_RETRY_S
                await asyncio.sleep(_STANDBY_RETRY_S)
                continue
            except _CONNECTION_FAILURES as error:
                cause = quoted(_cause_of(error))
                if is_final(error, self._has_joined):
                    raise LinkError(f"cannot join {self._endpoint.url}: {cause}") from None
                self._warn_of_failure(cause)
            if time.monotonic() - began_s > _STABLE_CONNECTION_S:
                delay_s = _FIRST_RETRY_S
            await asyncio.sleep(delay_s * random.uniform(*_RETRY_JITTER))
            delay_s = min(2 * delay_s, _LONGEST_RETRY_S)

    async def _connect(self) -> None:
        """Makes one connection, and uses it until it fails or the run is over."""
        async with self._endpoint.connect(self._asks_to_score) as connection:
            await self._protocol.handshake(connection)
            log.info("connected to %s", self._endpoint.url)
            self._cause, self._has_joined = "it has not acknowledged the end", True
            await self._protocol.exchange(connection)

    def _warn_of_failure(self, cause: str) -> None:
        now_s = time.monotonic()
        if not self._protocol.all_acked.is_set() and (
            cause != self._cause or now_s > self._warned_s + _WARNING_INTERVAL_S
        ):
            self._warned_s = now_s
            log.warning("cannot reach the server at %s: %s; retrying", self._endpoint.url, cause)
        self._cause = cause


def is_final(error: BaseException, has_joined: bool) -> bool:
    """True if retrying cannot help.

    An untrusted certificate at the start is a wrong setting. Once the agent `has_joined` the
    server, it is an outage, such as a late renewal or another host answering for a while.
    """
    if isinstance(error, InvalidStatus):
        return error.response.status_code in (401, 403)
    if isinstance(error, ssl.SSLCertVerificationError):
        return not has_joined
    return isinstance(error, ImportError | InvalidProxy)


def _cause_of(error: BaseException) -> str:
    """Why a connection failed, in words for the user. It may quote the server."""
    if isinstance(error, InvalidStatus):
        answer = error.response
        with contextlib.suppress(ValueError, KeyError, TypeError, RecursionError):
            return str(json.loads(answer.body)["detail"])
        for location in answer.headers.get_all("Location"):
            return f"it redirects to {location}; if that is right, give it as --server"
        return f"it answered HTTP {answer.status_code}"
    if isinstance(error, InvalidProxy):
        # Its own text has the proxy's URL, with any password.
        return f"the proxy that the environment names cannot be used: {error.msg}"
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message}); see --ca-file"
    if isinstance(error, ConnectionClosed):
        reasons = [close.reason for close in (error.rcvd, error.sent) if close and close.reason]
        return reasons[0] if reasons else "the connection was closed"
    if isinstance(error, TimeoutError):
        return "it did not answer in time"
    if (
        isinstance(error, OSError)
        and error.errno
        and not isinstance(error, socket.gaierror | ssl.SSLError)
    ):
        return os.strerror(error.errno).lower()
    return str(error) or type(error).__name__
