"""Runs one server process, from binding its port to draining on a signal."""

import asyncio
import errno
import logging
import os
import socket
import sys
from collections.abc import Awaitable, Callable
from contextlib import suppress
from types import FrameType

import uvicorn
from starlette.types import ASGIApp

from rr_server import background
from rr_server.access import AccessPolicy
from rr_server.app import create_app
from rr_server.config_check import check_tls
from rr_server.ingest.endpoint import AgentEndpoint
from rr_server.services import Services
from rr_server.settings import ServerSettings, Settings
from rr_server.store.address import redact
from rr_server.store.opening import open_store
from rr_server.store.permissions import AclRequirements
from rrvqm.errors import RrvqmError, SettingError
from rrvqm.wire.codec import MAX_AGENT_MESSAGE_BYTES

logger = logging.getLogger(__name__)

_BACKLOG = 4096
"""How many connections may wait to be accepted. After a restart all agents reconnect at once."""
_SHUTDOWN_TIMEOUT_S = 3
"""How long HTTP requests get to finish after the agents have gone, so none delays a stop."""
_WANTED_OPEN_FILES = 65_536
"""Each agent takes a socket, and the usual limit of 1,024 is fewer than a process can serve."""


def serve(settings: Settings) -> None:
    """Runs the server until SIGTERM or SIGINT. Raises RrvqmError if it cannot start."""
    check_tls(settings.server)
    _allow_many_sockets()
    with _bind(settings.server) as listener, asyncio.Runner(loop_factory=_new_loop) as runner:
        runner.run(_serve(settings, listener))


async def _serve(settings: Settings, listener: socket.socket) -> None:
    options = settings.server
    needs = AclRequirements(
        publishes_scores=options.publish_scores,
        delivers_alerts=bool(settings.webhooks or settings.alertmanagers),
    )
    async with open_store(options.redis, options.data_dir, exclusive=True, needs=needs) as store:
        access = AccessPolicy(store.redis, settings.access, options.host)
        await access.check_start()
        services = Services(settings, store)
        agents = AgentEndpoint(services)

        async def drain() -> None:
            logger.info("stopping")
            services.is_draining = True
            services.topics.end_all()
            await agents.drain()

        server = _Server(_configure(create_app(services, agents, access), options), drain)
        logger.info("storing in %s", redact(options.redis) if options.redis else options.data_dir)
        logger.info("listening on %s", _url(options, listener))
        jobs = asyncio.create_task(background.run(services))
        jobs.add_done_callback(lambda _: server.stop())
        try:
            await server.serve([listener])
        finally:
            jobs.cancel()
            with suppress(asyncio.CancelledError):
                await jobs


class _Server(uvicorn.Server):
    """A uvicorn server that awaits `drain` before it closes its connections."""

    def __init__(self, config: uvicorn.Config, drain: Callable[[], Awaitable[None]]) -> None:
        super().__init__(config)
        self._drain = drain

    def stop(self) -> None:
        self.should_exit = True

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """Only asks the server to stop.

        uvicorn's own handler raises the signal again, which would end the process before the store
        is closed.
        """
        self.stop()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        await self._drain()
        await super().shutdown(sockets)


def _configure(app: ASGIApp, options: ServerSettings) -> uvicorn.Config:
    return uvicorn.Config(
        app,
        lifespan="off",
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        backlog=_BACKLOG,
        timeout_graceful_shutdown=_SHUTDOWN_TIMEOUT_S,
        ws_max_size=MAX_AGENT_MESSAGE_BYTES,
        # Features are compressed already, and agents send pings of their own.
        ws_per_message_deflate=False,
        ws_ping_interval=None,
        ssl_certfile=options.tls_cert,
        ssl_keyfile=options.tls_key,
    )


def _bind(options: ServerSettings) -> socket.socket:
    host = options.host.strip("[]")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    both = host == "::" and socket.has_dualstack_ipv6()
    try:
        address = socket.getaddrinfo(host or None, options.port, family, flags=socket.AI_PASSIVE)[
            0
        ][4]
        return socket.create_server(address, family=family, backlog=_BACKLOG, dualstack_ipv6=both)
    except (socket.gaierror, UnicodeError):
        raise SettingError(f"the host {options.host!r} is not an address or a known name") from None
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            cause = "the port is already in use; stop what uses it, or choose another with --port"
        else:
            cause = os.strerror(error.errno or 0).lower()
        raise RrvqmError(f"cannot listen on {options.host}:{options.port}: {cause}") from None


def _url(options: ServerSettings, listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = f"[{host}]" if ":" in host else host
    return f"{'https' if options.tls_cert else 'http'}://{host}:{port}"


def _allow_many_sockets() -> None:
    """Raises the soft limit on open files, as far as the hard limit allows."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = (
            _WANTED_OPEN_FILES if hard == resource.RLIM_INFINITY else min(_WANTED_OPEN_FILES, hard)
        )
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))


def _new_loop() -> asyncio.AbstractEventLoop:
    if sys.platform == "win32":
        return asyncio.new_event_loop()
    import uvloop

    return uvloop.new_event_loop()
