"""A source's connection: its batches become the channel's reference."""

import time

from rr_server.ingest.agent_socket import AgentSocket
from rr_server.ingest.connection import Connection
from rr_server.ingest.write_lease import WriteLease
from rr_server.services import Services
from rrvqm.detection.source import SourceFaultDetector
from rrvqm.errors import WireError
from rrvqm.geometry import VideoFormat
from rrvqm.model.grid import slice_frames
from rrvqm.wire.messages import Batch, Hello


def full_slice_bytes(video: VideoFormat) -> int:
    """A `full` slice once decompressed: for each 8x8 block, six 16-bit codes and two a frame."""
    return video.width * video.height * (6 + 2 * slice_frames(video.fps)) * 2 // 64


def _check_sizes(batch: Batch, video: VideoFormat) -> None:
    """Slices are stored unread, and a broken source must not fill the Redis that all share."""
    largest = 2 * full_slice_bytes(video) + 4096
    for one in batch.slices:
        if len(one.data) > largest:
            raise WireError(
                f"a slice of {len(one.data)} bytes is over the size limit of {largest} for {video}"
            )


class SourceConnection(Connection):
    """A run without a spec has no video, and so adds nothing to the reference."""

    def __init__(
        self, services: Services, socket: AgentSocket, hello: Hello, lease: WriteLease
    ) -> None:
        super().__init__(services, socket, hello, lease)
        record = self._record
        is_resumed = record.run == hello.run
        self._stored = record.acked if is_resumed else 0
        self._has_ended = False
        record.spec = hello.spec or record.spec
        self._detector = SourceFaultDetector(hello.run, hello.spec, lease.snapshot)
        self._recorder.resume_events(self._detector.event_log, is_resumed)

    @property
    def _acked(self) -> int:
        return self._stored

    @property
    def _is_finished(self) -> bool:
        return self._has_ended

    @property
    def _checked_until_s(self) -> float | None:
        return self._detector.judged_s

    async def _handle(self, batches: list[Batch]) -> None:
        run, spec = self._hello.run, self._hello.spec
        for batch in batches:
            if spec is not None:
                _check_sizes(batch, spec.format)
            with self._metered():
                events = self._detector.feed(batch)
            if spec is not None:
                await self._services.reference.append(self._lease.claim, run, spec, batch)
            self._stored, self._has_ended = batch.seq, batch.end
            if batch.sad is not None:
                self._record.sad = batch.sad
            self._note_state()
            for event in events:
                self._recorder.add_event(event)
                self._is_urgent = True
        self._note_state()

    def _note_state(self) -> None:
        state = "no_signal" if self._detector.no_signal else "live"
        self._is_urgent |= self._recorder.set_state(state, time.time())

    def _save(self) -> None:
        self._recorder.writes.fields["snapshot"] = self._detector.snapshot()
