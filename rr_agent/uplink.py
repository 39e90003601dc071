"""Keeping a connection to the server for the length of one run, on a thread of its own."""

import asyncio
import contextvars
import logging
import math
import random
import threading
import time

from websockets.exceptions import WebSocketException

from rr_agent.endpoint import Endpoint, cause_of, is_final
from rr_agent.protocol import AgentProtocol, StandbyError, TemporaryRefusalError
from rrvqm.errors import LinkError, WireError
from rrvqm.wire.messages import SCORING, Batch, Follow, Guidance, Hello
from rrvqm.wire.stills import StillRequest

log = logging.getLogger(__name__)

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
                if is_final(error, self._has_joined):
                    raise LinkError(
                        f"cannot join {self._endpoint.url}: {cause_of(error)}"
                    ) from None
                self._warn_of_failure(cause_of(error))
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
