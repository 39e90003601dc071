"""What a supervisor and its worker say to each other, over a socket pair that only they hold."""

import asyncio
import pickle
import socket
import struct
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self

from rr_server.settings import Settings
from rr_server.stats import Stats, Totals
from rrvqm.errors import RrvqmError

_LENGTH = struct.Struct("!I")
_CLOSE_TIMEOUT_S = 1.0
"""How long the last messages wait for a process that does not read them."""


@dataclass(frozen=True)
class Start:
    """The first message to a worker. A replacement gets the same settings as the others."""

    settings: Settings
    log_levels: dict[str, int]
    asks_for_tokens: bool


@dataclass(frozen=True)
class Poll:
    """Asks a worker for a `Report`."""

    asks_for_tokens: bool
    """True once any worker has asked for tokens, which a server then does until it stops."""


@dataclass(frozen=True)
class AllWarm:
    """Lets a worker that has warmed up serve agents."""


@dataclass(frozen=True)
class Release:
    """Asks a worker to disconnect some agents, so that they come back to another."""

    agents: int


@dataclass(frozen=True)
class Report:
    """A worker's state. It answers each `Poll`, and is also sent at changes that cannot wait."""

    is_listening: bool = False
    """It takes connections, if only to say that it is not ready."""
    is_warm: bool = False
    is_ready: bool = False
    taken: int = 0
    """How many connections it has taken from the supervisor."""
    agents: int = 0
    """The websockets that are open."""
    arriving: int = 0
    """Connections that have yet to make a request, and so may be agents."""
    streams: int = 0
    store_is_up: bool = False
    asks_for_tokens: bool = False
    stats: Stats = field(default_factory=Stats)


@dataclass(frozen=True)
class TotalsWanted:
    """Asks the supervisor for `Totals`."""


Message = Start | Poll | AllWarm | Release | Totals | Report | TotalsWanted | RrvqmError
"""A worker that cannot start sends the error, and exits."""


class ControlSocket:
    """Neither end repeats a question before its answer, so little is ever waiting to be read."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer = reader, writer

    @classmethod
    async def open(cls, end: socket.socket) -> Self:
        return cls(*await asyncio.open_unix_connection(sock=end))

    def send(self, message: Message) -> None:
        """Does nothing if the other process has gone."""
        if not self._writer.is_closing():
            data = pickle.dumps(message)
            self._writer.write(_LENGTH.pack(len(data)) + data)

    async def messages(self) -> AsyncIterator[Message]:
        """Ends when the other process does."""
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            while True:
                (length,) = _LENGTH.unpack(await self._reader.readexactly(_LENGTH.size))
                yield pickle.loads(await self._reader.readexactly(length))

    async def close(self) -> None:
        """Sends what is still waiting first."""
        self._writer.close()
        with suppress(OSError):
            async with asyncio.timeout(_CLOSE_TIMEOUT_S):
                await self._writer.wait_closed()
