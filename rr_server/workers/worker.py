"""A worker's process: a server that gets its connections from the supervisor, and reports to it."""

import asyncio
import logging
import socket
import sys
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from typing import Any, cast

from starlette.types import ASGIApp, Receive, Scope, Send

from rr_server.access.policy import AccessPolicy
from rr_server.redis.opening import open_server_store
from rr_server.server import Server
from rr_server.services import Services
from rr_server.startup import check_tls
from rr_server.stats import Totals, TotalsUnavailable
from rr_server.system import new_loop
from rr_server.workers.messages import (
    AllWarm,
    ControlSocket,
    Message,
    Poll,
    Release,
    Report,
    Start,
    TotalsWanted,
)
from rrvqm.errors import RrvqmError

_TOTALS_TIMEOUT_S = 5.0
"""How long to wait for the supervisor's totals. It is within Prometheus's default of 10 s."""


class _WorkerServer(Server):
    """Serves the sockets that arrive over `handover`, instead of listening on a port."""

    def __init__(
        self,
        services: Services,
        access: AccessPolicy,
        handover: socket.socket,
        on_change: Callable[[], None],
    ) -> None:
        super().__init__(services, access)
        self._handover = handover
        self._on_change = on_change
        self._handshakes: set[asyncio.Task[None]] = set()
        self._taken = self._first_requests = 0
        self._is_listening = False
        self._app = cast(ASGIApp, self.config.app)
        self.config.app, self.config.interface = self._handle, "asgi3"

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup([])
        self._handover.setblocking(False)
        asyncio.get_running_loop().add_reader(self._handover, self._take)
        self._is_listening = True
        self._on_change()

    async def drain(self) -> None:
        self.services.is_draining = True
        self._on_change()
        await super().drain()
        self._stop_listening()
        self._on_change()

    def report(self, is_warm: bool) -> Report:
        services, agents = self.services, len(self._websockets())
        # uvicorn gives a connection a `cycle` at its first request, and a websocket none.
        unused = sum(getattr(one, "cycle", None) is None for one in self.server_state.connections)
        return Report(
            is_listening=self._is_listening,
            is_warm=is_warm,
            is_ready=services.not_ready_reason is None,
            taken=self._taken,
            agents=agents,
            arriving=len(self._handshakes) + unused - agents,
            streams=len(services.topics),
            store_is_up=services.store.healthy,
            asks_for_tokens=self.access.asks_for_tokens,
            stats=services.stats,
        )

    def release(self, count: int) -> None:
        """Closes websockets with the code 1012. Their agents resend what was not acknowledged."""
        for websocket in self._websockets()[:count]:
            websocket.shutdown()

    async def _handle(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Reports at once that a new connection is no agent.

        If it counted as one until the next poll, probes that alternate with agents would send all
        the agents to the same worker.
        """
        if self._first_requests < self._taken:
            self._first_requests += 1
            if scope["type"] == "http":
                self._on_change()
        await self._app(scope, receive, send)

    def _websockets(self) -> list[Any]:
        kind = self.config.ws_protocol_class
        return [one for one in self.server_state.connections if type(one) is kind]

    def _take(self) -> None:
        """Takes all the connections that are waiting, since a busy loop comes round seldom."""
        with suppress(BlockingIOError):
            while self._is_listening:
                # There is no descriptor if this process has run out of them.
                data, descriptors, _, _ = socket.recv_fds(self._handover, 1, 1)
                if not data:
                    self._stop_listening()
                self._taken += len(data)
                for descriptor in descriptors:
                    task = asyncio.create_task(self._connect(socket.socket(fileno=descriptor)))
                    self._handshakes.add(task)
                    task.add_done_callback(self._handshakes.discard)

    async def _connect(self, connection: socket.socket) -> None:
        loop, config = asyncio.get_running_loop(), self.config
        make: Callable[..., asyncio.Protocol] = config.http_protocol_class
        state = {"server_state": self.server_state, "app_state": self.lifespan.state}
        try:
            await loop.connect_accepted_socket(
                lambda: make(config=config, **state), connection, ssl=config.ssl
            )
        except OSError:
            connection.close()  # The peer has gone, or its TLS handshake failed.

    def _stop_listening(self) -> None:
        self._is_listening = False
        asyncio.get_running_loop().remove_reader(self._handover)


class _Worker:
    """Runs the server, obeys the supervisor, and is the server's `Siblings`."""

    def __init__(self, control: ControlSocket, start: Start) -> None:
        self._control = control
        self._start = start
        self._server: _WorkerServer | None = None
        self._is_warm = False
        self._all_warm = asyncio.Event()
        self._totals: asyncio.Future[Totals] | None = None

    async def serve(self, handover: socket.socket) -> None:
        """Raises RrvqmError if the server cannot start."""
        settings = self._start.settings
        check_tls(settings.server)
        async with open_server_store(settings) as store:
            access = AccessPolicy(store.redis, settings.access, settings.server.host)
            if self._start.asks_for_tokens:
                access.note_tokens_in_use()
            services = Services(settings, store, self)
            self._server = _WorkerServer(services, access, handover, self._report)
            await self._server.serve()

    async def obey(self, messages: AsyncIterator[Message]) -> None:
        """Ends the process once the supervisor has gone."""
        async for message in messages:
            match message:
                case Poll():
                    if message.asks_for_tokens and self._server:
                        self._server.access.note_tokens_in_use()
                    self._report()
                case AllWarm():
                    self._all_warm.set()
                case Release() if self._server:
                    self._server.release(message.agents)
                case Totals() if self._totals:
                    self._totals.set_result(message)
                    self._totals = None
        if self._server is None:
            sys.exit(1)
        self._server.stop()

    async def totals(self) -> Totals:
        """Callers at the same time share one question. Raises TotalsUnavailable."""
        if self._totals is None:
            self._totals = asyncio.get_running_loop().create_future()
            self._control.send(TotalsWanted())
        try:
            return await asyncio.wait_for(asyncio.shield(self._totals), _TOTALS_TIMEOUT_S)
        except TimeoutError:
            raise TotalsUnavailable("the supervisor of the workers does not answer") from None

    async def warm_together(self) -> None:
        self._is_warm = True
        self._report()
        await self._all_warm.wait()
        # By then the server is ready, and the supervisor should know before it places more agents.
        asyncio.get_running_loop().call_soon(self._report)

    def _report(self) -> None:
        self._control.send(self._server.report(self._is_warm) if self._server else Report())


async def _run(control_end: socket.socket, handover: socket.socket) -> int:
    """Returns the exit status."""
    control = await ControlSocket.open(control_end)
    messages = control.messages()
    start = await anext(messages, None)
    if not isinstance(start, Start):
        return 1
    for name, level in start.log_levels.items():
        logging.getLogger(name).setLevel(level)
    worker = _Worker(control, start)
    obeying = asyncio.create_task(worker.obey(messages))
    try:
        await worker.serve(handover)
    except RrvqmError as error:
        control.send(error)
        return 1
    finally:
        obeying.cancel()
        await control.close()
    return 0


def _main(number: int, control: int, handover: int) -> int:
    logging.basicConfig(level=logging.WARNING, format=f"worker {number}: %(message)s")
    with asyncio.Runner(loop_factory=new_loop) as runner:
        return runner.run(_run(socket.socket(fileno=control), socket.socket(fileno=handover)))


if __name__ == "__main__":
    sys.exit(_main(*map(int, sys.argv[1:])))
