"""Runs one server process, from binding its port to draining on a signal."""

import asyncio
import logging
import socket
from contextlib import suppress
from email.utils import formatdate
from types import FrameType

import uvicorn
from starlette.types import ASGIApp

from rr_server import background, startup
from rr_server.access.policy import AccessPolicy
from rr_server.api.app import create_app
from rr_server.ingest.endpoint import AgentEndpoint
from rr_server.services import Services
from rr_server.settings import ServerSettings, Settings
from rr_server.system import BACKLOG, new_loop
from rrvqm.wire.codec import MAX_AGENT_MESSAGE_BYTES

logger = logging.getLogger(__name__)

_SHUTDOWN_TIMEOUT_S = 3
"""How long HTTP requests get to finish after the agents have gone, so none delays a stop."""


def serve(settings: Settings) -> None:
    """Runs the server until SIGTERM or SIGINT. Raises RrvqmError if it cannot start."""
    with asyncio.Runner(loop_factory=new_loop) as runner:
        runner.run(_serve(settings))


async def _serve(settings: Settings) -> None:
    async with startup.opened(settings) as (listener, store, access):
        server = Server(Services(settings, store), access)
        startup.log_addresses(settings.server, listener)
        await server.serve([listener])


class Server(uvicorn.Server):
    """A uvicorn server that runs the background jobs, and drains its agents before it closes."""

    def __init__(self, services: Services, access: AccessPolicy) -> None:
        self.services, self.access = services, access
        self._agents = AgentEndpoint(services)
        app = create_app(services, self._agents, access)
        super().__init__(_configure(app, services.settings.server))

    async def serve(self, sockets: list[socket.socket] | None = None) -> None:
        jobs = asyncio.create_task(background.run(self.services))
        jobs.add_done_callback(lambda _: self.stop())
        try:
            await super().serve(sockets)
        finally:
            jobs.cancel()
            with suppress(asyncio.CancelledError):
                await jobs

    async def on_tick(self, counter: int) -> bool:
        """Dates responses by the calendar, against which the dashboard reads every other date."""
        should_exit = await super().on_tick(counter)
        date = formatdate(self.services.clock.unix_s(), usegmt=True)
        self.server_state.default_headers = [(b"date", date.encode())]
        return should_exit

    def stop(self) -> None:
        self.should_exit = True

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """Only asks the server to stop.

        uvicorn's own handler raises the signal again, which would end the process before the store
        is closed.
        """
        self.stop()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        await self.drain()
        await super().shutdown(sockets)

    async def drain(self) -> None:
        logger.info("stopping")
        self.services.is_draining = True
        self.services.topics.end_all()
        await self._agents.drain()


def _configure(app: ASGIApp, options: ServerSettings) -> uvicorn.Config:
    return uvicorn.Config(
        app,
        lifespan="off",
        log_config=None,
        access_log=False,
        server_header=False,
        date_header=False,
        proxy_headers=False,
        backlog=BACKLOG,
        timeout_graceful_shutdown=_SHUTDOWN_TIMEOUT_S,
        ws_max_size=MAX_AGENT_MESSAGE_BYTES,
        # Features are compressed already, and agents send pings of their own.
        ws_per_message_deflate=False,
        ws_ping_interval=None,
        ssl_certfile=options.tls_cert,
        ssl_keyfile=options.tls_key,
    )
