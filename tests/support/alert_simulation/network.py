"""Servers, and the sockets between them and the agents, in memory."""

import asyncio
import json
import time
from contextlib import asynccontextmanager

from rr_server import background
from rr_server.delivery.posting import DeliveryError
from rr_server.ingest.endpoint import AgentEndpoint
from rr_server.services import Services
from rr_server.store.timekeeper import SYNC_S, Timekeeper
from rr_server.sweeper import sweep
from tests.support.alert_simulation.clock import Process, ScriptedStore

_JOB_PERIOD_S = 0.5


class _Socket:
    """The server's end of a WebSocket, with Starlette's methods. `client` is the agent's end."""

    def __init__(self, route):
        self.scope = {}
        self.client = _Client(self)
        self.up, self.down = asyncio.Queue(), asyncio.Queue()
        self._route = route
        self._is_dead = False

    def carry(self, queue, data):
        """A cut link delivers nothing, not even a close, so each end must time out."""
        self._is_dead |= self._route.is_cut
        if not self._is_dead:
            queue.put_nowait(data)

    def reset(self):
        self.carry(self.down, None)
        self._is_dead = True

    async def accept(self):
        pass

    async def receive(self):
        data = await self.up.get()
        return {"type": "websocket.receive" if data else "websocket.disconnect", "bytes": data}

    async def send_bytes(self, data):
        self.carry(self.down, data)

    async def close(self, *_):
        self.carry(self.down, None)


class _Client:
    def __init__(self, socket):
        self._socket = socket
        self.transport = self

    def get_extra_info(self, _name):
        return None

    async def send(self, data):
        self._socket.carry(self._socket.up, data)

    async def recv(self):
        if (data := await self._socket.down.get()) is None:
            raise ConnectionResetError
        return data


class Route:
    """An agent's way to the servers, in place of its `Endpoint`. It takes any that is up."""

    url = "ws://simulated"

    def __init__(self, servers, rng):
        self.is_cut = False
        self._servers, self._rng = servers, rng

    @asynccontextmanager
    async def connect(self, _takes_relays):
        running = [server for server in self._servers if server.is_up and not server.is_paused]
        if self.is_cut or not running:
            raise ConnectionRefusedError
        socket = _Socket(self)
        self._rng.choice(running).accept(socket)
        try:
            yield socket.client
        finally:
            socket.carry(socket.up, None)


class Webhook:
    """Stands in for the HTTP client of a destination. It answers with `status`, or accepts."""

    def __init__(self):
        self.status, self.accepted = None, []

    async def post(self, _url, body, _headers):
        if self.status:
            raise DeliveryError(f"it answered {self.status}", self.status)
        self.accepted += [(time.monotonic(), alert) for alert in json.loads(body)["alerts"]]

    async def close(self):
        pass


class Server:
    """The ingest endpoint, the clock, the sweeper, the rules and the notifier of one process."""

    def __init__(self, settings, client):
        self.is_up = False
        self._settings, self._client = settings, client

    async def start(self, trouble=None):
        self.process, self.store = Process(), ScriptedStore(self._client)
        self.services = services = Services(self._settings, self.store)
        timekeeper = Timekeeper(self.store, "one machine")
        await timekeeper.sync()
        await services.policies.refresh()
        self.store.not_ready_reason = trouble
        services.mark_warm()
        self._endpoint, self._sockets = AgentEndpoint(services), []
        jobs = (
            background._repeat(services, _JOB_PERIOD_S, services.policies.refresh),
            background._repeat(services, _JOB_PERIOD_S, lambda: sweep(services)),
            background._repeat(services, SYNC_S, timekeeper.sync),
            background._measure_loop_lag(services),
            services.notifier.run(),
        )
        self._tasks = list(map(self.process.start, jobs))
        self.is_up = True

    @property
    def is_paused(self):
        return self.process.held is not None

    def accept(self, socket):
        self._sockets.append(socket)
        self._tasks.append(self.process.start(self._endpoint.handle(socket)))

    def set_trouble(self, trouble):
        if self.is_up:
            self.store.not_ready_reason, self.store.healthy_since_s = trouble, time.monotonic()

    def kill(self):
        self.is_up, self.store.not_ready_reason = False, "the server is dead"
        for socket in self._sockets:
            socket.reset()
        for task in self._tasks:
            task.cancel()
        self.process.resume()

    async def stop(self):
        self.is_up, self.services.is_draining = False, True
        await self._endpoint.drain()
        self.kill()
