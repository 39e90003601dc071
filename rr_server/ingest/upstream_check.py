"""Keeps checking that a receiver's `--upstream` leads to the source, and says if it does not."""

import logging
import time

from rr_server.fleet.records import Record
from rr_server.incidents.tree import path_of
from rr_server.ingest.agent_socket import AgentSocket
from rr_server.store.directory import Directory
from rr_server.subject import Subject
from rrvqm.wire.fields import MAX_TEXT_CHARACTERS
from rrvqm.wire.messages import Notice

logger = logging.getLogger(__name__)

_CHECK_EVERY_S = 10.0
"""The receivers above can be restarted with other options, or deleted, at any time."""
_RECHECK_PROBLEM_S = 2.0
"""Agents start in any order, so a name is often unknown for only a moment."""


class UpstreamCheck:
    """An agent with a problem is not refused, since its measurements are as good as any."""

    def __init__(
        self, subject: Subject, record: Record, directory: Directory, socket: AgentSocket
    ) -> None:
        self._subject, self._record = subject, record
        self._directory, self._socket = directory, socket
        self._due_s = 0.0
        record.upstream_problem = None

    async def run_if_due(self) -> None:
        """Raises StoreError."""
        record, now_s = self._record, time.monotonic()
        if record.upstream is None or now_s < self._due_s:
            return
        _, problem = await path_of(self._subject.receiver or "", record.upstream, self._read)
        self._due_s = now_s + (_RECHECK_PROBLEM_S if problem else _CHECK_EVERY_S)
        if problem != record.upstream_problem:
            record.upstream_problem = problem
            text = problem or f"--upstream {record.upstream} now leads to the source"
            logger.log(logging.WARNING if problem else logging.INFO, "%s: %s", self._subject, text)
            # The names in a long loop can exceed the protocol's limit.
            await self._socket.send(Notice(text[:MAX_TEXT_CHARACTERS]))

    async def _read(self, receiver: str) -> Record | None:
        return await self._directory.record(Subject(self._subject.channel, receiver))
