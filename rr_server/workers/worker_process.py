"""The supervisor's side of one worker: its process, its sockets and its latest report."""

import asyncio
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import AsyncIterator
from typing import Self

from rr_server.children import ending_with_parent
from rr_server.workers.messages import ControlSocket, Message, Poll, Report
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


class WorkerProcess:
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
