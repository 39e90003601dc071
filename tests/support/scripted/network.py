"""Servers, a webhook, and the links between them and the agents, in memory."""

import asyncio
import json
import random
import time
from contextlib import asynccontextmanager
from functools import cache
from types import SimpleNamespace

import httpx

from rr_server import background
from rr_server.access.policy import AccessPolicy
from rr_server.api.app import create_app
from rr_server.ingest.endpoint import AgentEndpoint
from rr_server.services import Services
from rr_server.settings import AccessSettings
from tests.support.scripted.clock import Process, block_on
from tests.support.scripted.store import ScriptedStore
from tests.support.servers import RestApi


@cache
def _app():
    """It takes long to build, so all servers share one, and each request names its own."""
    agents = SimpleNamespace(handle=_handle_agent)
    return create_app(None, agents, AccessPolicy(None, AccessSettings(no_auth=True), "0.0.0.0"))


async def _handle_agent(websocket):
    await websocket.scope["agents"].handle(websocket)


class Server(Process, RestApi):
    """What `rrvqm serve` runs, with the methods of `ServerProcess`."""

    def __init__(self, settings, client):
        super().__init__()
        self.is_up, self._trouble = False, None
        self._settings, self._client = settings, client
        transport = httpx.MockTransport(lambda request: block_on(self._answer(request)))
        self.http = httpx.Client(base_url="http://scripted", transport=transport)

    def start(self):
        self._store = ScriptedStore(self._client)
        self._store.not_ready_reason = self._trouble
        self._services = Services(self._settings, self._store)
        self._agents, self._sockets = AgentEndpoint(self._services), []
        self._tasks = [self.start_task(background.run(self._services))]
        self.is_up = True
        return self

    def set_trouble(self, trouble):
        """Takes Redis away for the reason given, or gives it back if that is None."""
        self._trouble = trouble
        if self.is_up:
            self._store.not_ready_reason, self._store.healthy_since_s = trouble, time.monotonic()

    def kill(self):
        """Raises what has ended one of its tasks."""
        self.is_up, self._store.not_ready_reason = False, "the server is dead"
        for socket in self._sockets:
            socket.reset()
        for task in self._tasks:
            if not task.cancel() and not task.cancelled():
                task.result()
        self.resume()

    def stop(self):
        """Drains its connections first, as on SIGTERM."""
        self.is_up, self._services.is_draining = False, True
        block_on(self._agents.drain())
        self.kill()

    def accept(self, socket):
        scope = {"type": "websocket", "path": "/v1/agent", "query_string": b"", "headers": []}
        serving = _app()(scope | {"agents": self._agents}, socket.receive, socket.send)
        self._sockets.append(socket)
        self._tasks.append(self.start_task(serving))

    async def _answer(self, request):
        if not self.is_up:
            raise httpx.ConnectError("the server is not running")
        _app().state.services = self._services
        answer = await httpx.ASGITransport(_app()).handle_async_request(request)
        body = b"".join([part async for part in answer.aiter_raw()])
        return httpx.Response(answer.status_code, headers=answer.headers, content=body)


class Link:
    """An agent's way to the servers, in place of its `Endpoint`.

    Each connection goes to any of the servers that runs.
    """

    url = "ws://scripted"

    def __init__(self, *servers):
        self.is_up, self.upstream_bps, self._sockets = True, None, set()
        self._servers = servers

    def cut(self):
        """Closes every connection, and refuses new ones until `restore`."""
        for socket in self._sockets:
            socket.reset()
        self.is_up = False

    def go_dead(self):
        """As `cut`, but neither end is told. Returns the connections that were open."""
        self.is_up = False
        return list(self._sockets)

    def restore(self, upstream_bps=None):
        self.is_up, self.upstream_bps = True, upstream_bps

    @asynccontextmanager
    async def connect(self, _takes_relays):
        running = [server for server in self._servers if server.is_up and server.held is None]
        if not self.is_up or not running:
            raise ConnectionRefusedError
        self._sockets.add(socket := _Socket(self))
        random.choice(running).accept(socket)
        try:
            yield _Client(socket)
        finally:
            self._sockets.remove(socket)
            socket.closed_s["client"] = time.monotonic()
            socket.carry(socket.up, _DISCONNECT)


_DISCONNECT = {"type": "websocket.disconnect", "code": 1006}


class _Socket:
    """A WebSocket, with ASGI's `receive` and `send` for the server's end.

    `closed_s` has the time at which the "client" and the "server" each hung up.
    """

    def __init__(self, link):
        self.link, self.closed_s = link, {}
        self.up, self.down = asyncio.Queue(), asyncio.Queue()
        self.up.put_nowait({"type": "websocket.connect"})
        self._is_dead = False

    def carry(self, queue, item):
        """Once something is lost nothing arrives, not even a close, so each end must time out."""
        self._is_dead |= not self.link.is_up
        if not self._is_dead:
            queue.put_nowait(item)

    def reset(self):
        self.carry(self.up, _DISCONNECT)
        self.carry(self.down, None)
        self._is_dead = True

    async def receive(self):
        return await self.up.get()

    async def send(self, message):
        if message["type"] == "websocket.send":
            self.carry(self.down, message["bytes"])
        elif message["type"] == "websocket.close":
            self.closed_s["server"] = time.monotonic()
            self.carry(self.down, None)


class _Client:
    """The agent's end of a `_Socket`, with the methods of the websockets library."""

    transport = SimpleNamespace(get_extra_info=lambda _name: None)

    def __init__(self, socket):
        self._socket = socket

    async def send(self, data):
        if rate_bps := self._socket.link.upstream_bps:
            await asyncio.sleep(8 * len(data) / rate_bps)
        self._socket.carry(self._socket.up, {"type": "websocket.receive", "bytes": data})

    async def recv(self):
        if (data := await self._socket.down.get()) is None:
            raise ConnectionResetError
        return data


class Webhook:
    """Takes every request that a server makes, and answers it with `status`."""

    url = "http://127.0.0.1/scripted"

    def __init__(self):
        self.status = 200
        self.attempts = []
        """The time, the status and the JSON of each."""

    async def answer(self, request):
        self.attempts.append((time.monotonic(), self.status, json.loads(request.content)))
        return httpx.Response(self.status, stream=httpx.ByteStream(b""))

    @property
    def accepted(self):
        return [body for _, status, body in self.attempts if status == 200]
