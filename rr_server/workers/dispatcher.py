"""The supervisor's side of each worker, and how connections are shared among the workers.

Each new connection goes to the worker that has the fewest agents. The kernel could share a port
among processes, but it picks one at random, or whichever is idle. An agent stays for weeks, so an
uneven spread would last.
"""

import asyncio
import logging
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import AsyncIterator, Collection, Sequence
from typing import Self

from rr_server.system import ending_with_parent
from rr_server.workers.messages import ControlSocket, Message, Poll, Release, Report
from rr_server.workers.totals import ProcessUsage
from rrvqm.errors import RrvqmError

POLL_EVERY_S = 0.5
"""How often a worker reports. If it is killed, the server's counters miss what it counted since."""
_UNRESPONSIVE_S = 2.0
"""A worker that has been silent this long is given no connections, and is not waited for."""
_EXIT_WAIT_S = 5.0
"""How long a worker that has closed its control socket may take to exit, before it is killed."""
_EXIT_CHECK_S = 0.02
"""How often to look during that wait."""

logger = logging.getLogger(__name__)

_RETRY_S = 0.02
"""The pause while no worker can take a connection. Later ones wait in the port's backlog."""
_REBALANCE_EVERY_S = 2.0
"""Long enough for the agents of one move to reconnect, and to be reported, before the next."""

_TOLERANCE = 0.1
"""Agents are moved only while the fullest and the emptiest worker differ by more than this share of
the mean. A move loses nothing, but it costs a reconnection, so agents that come and go cause none.
"""
MAX_MOVES = 50
"""The most agents that one worker gives up, or gains, at a time. Each resumes from its stored
state, and this keeps that work from delaying the scores of the others."""


class WorkerProcess:
    """One worker's process, its sockets and its latest report."""

    def __init__(
        self,
        number: int,
        process: subprocess.Popen[bytes],
        control: ControlSocket,
        handover: socket.socket,
    ) -> None:
        self.number = number
        self.control = control
        self.usage = ProcessUsage(process.pid)
        self.report = Report()
        self.has_reported = asyncio.Event()
        """Clear while a poll is unanswered."""
        self.has_reported.set()
        self.silent_s = 0.0
        """Counted in polls, so that a pause of the whole machine is not held against the worker."""
        self.failure: RrvqmError | None = None
        self._process = process
        self._handover = handover
        self._handed = 0

    @classmethod
    async def spawn(cls, number: int) -> Self:
        """Raises OSError."""
        control, its_control = socket.socketpair()
        handover, its_handover = socket.socketpair()
        handover.setblocking(False)
        with its_control, its_handover:
            ends = its_control.fileno(), its_handover.fileno()
            # The worker imports from where this process does, and not from the working directory.
            # It has its own session, so that a terminal's signals reach only the supervisor.
            process = subprocess.Popen(  # noqa: ASYNC220
                [
                    sys.executable,
                    "-P",
                    "-m",
                    "rr_server.workers.worker",
                    *map(str, (number, *ends)),
                ],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                stdin=subprocess.DEVNULL,
                pass_fds=ends,
                start_new_session=True,
                preexec_fn=ending_with_parent(signal.SIGKILL),
            )
        return cls(number, process, await ControlSocket.open(control), handover)

    @property
    def is_responsive(self) -> bool:
        return self.silent_s < _UNRESPONSIVE_S

    @property
    def load(self) -> int:
        """Its agents, and the connections that may yet prove to be agents."""
        return self.report.agents + self.report.arriving + self._handed - self.report.taken

    async def messages(self) -> AsyncIterator[Message]:
        """Notes each of the worker's messages and yields it, until the worker ends."""
        async for message in self.control.messages():
            if isinstance(message, Report):
                self.report, self.silent_s = message, 0.0
                self.has_reported.set()
            elif isinstance(message, RrvqmError):
                self.failure = message
            yield message

    def poll(self, asks_for_tokens: bool) -> None:
        if self.has_reported.is_set():
            self.has_reported.clear()
            self.control.send(Poll(asks_for_tokens))

    def hand_over(self, connection: socket.socket) -> bool:
        """Returns False if the worker has just ended, or has too many connections waiting."""
        try:
            socket.send_fds(self._handover, [b"\0"], [connection.fileno()])
        except OSError:
            return False
        self._handed += 1
        return True

    def terminate(self) -> None:
        self._process.terminate()

    def kill(self) -> None:
        self._process.kill()

    async def close(self) -> str:
        """Waits for the process to exit, and says how it did."""
        await self.control.close()
        self._handover.close()
        deadline_s = time.monotonic() + _EXIT_WAIT_S
        while (status := self._process.poll()) is None:
            if time.monotonic() > deadline_s:
                self.kill()
            await asyncio.sleep(_EXIT_CHECK_S)
        if self.failure is not None:
            return f"could not start: {self.failure}"
        return f"exited with status {status}" if status >= 0 else f"was ended by signal {-status}"


async def dispatch(listener: socket.socket, workers: Collection[WorkerProcess]) -> None:
    """Runs until cancelled. `workers` is a live view of those that are running."""
    loop = asyncio.get_running_loop()
    listener.setblocking(False)
    while True:
        try:
            connection, _ = await loop.sock_accept(listener)
        except OSError as error:
            logger.debug("cannot accept a connection: %s", error)
            await asyncio.sleep(_RETRY_S)
            continue
        with connection:
            while not _hand_over(connection, workers):  # noqa: ASYNC110
                await asyncio.sleep(_RETRY_S)
        # Accepting does not yield while connections are waiting, and reports must still be read.
        await asyncio.sleep(0)


async def rebalance(workers: Collection[WorkerProcess]) -> None:
    """Moves agents to a worker that has too few, such as a replacement. Runs until cancelled."""
    while True:
        await asyncio.sleep(_REBALANCE_EVERY_S)
        ready = [one for one in workers if one.report.is_ready and one.is_responsive]
        # An agent is moved only if `dispatch`, which goes by the load, would put it elsewhere.
        by_agents = surplus([one.report.agents for one in ready])
        by_load = surplus([one.load for one in ready])
        for worker, count in zip(ready, map(min, by_agents, by_load), strict=True):
            if count:
                logger.info("moving %d of the agents of worker %d to others", count, worker.number)
                worker.control.send(Release(count))


def _hand_over(connection: socket.socket, workers: Collection[WorkerProcess]) -> bool:
    """A worker that is not ready is used only if none is, so that it can say why."""
    chosen = min(
        (one for one in workers if one.report.is_listening),
        key=lambda one: (not one.is_responsive, not one.report.is_ready, one.load),
        default=None,
    )
    return chosen is not None and chosen.hand_over(connection)


def surplus(agents: Sequence[int]) -> list[int]:
    """Takes each worker's number of agents, and returns how many it should give up now."""
    left, given, gained = list(agents), [0] * len(agents), [0] * len(agents)
    if not left or max(left) - min(left) <= _TOLERANCE * sum(left) / len(left):
        return given
    while True:
        fullest, emptiest = left.index(max(left)), left.index(min(left))
        if left[fullest] - left[emptiest] <= 1 or MAX_MOVES in (given[fullest], gained[emptiest]):
            return given
        left[fullest] -= 1
        left[emptiest] += 1
        given[fullest] += 1
        gained[emptiest] += 1
