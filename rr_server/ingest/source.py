"""A source's connection, which stores its batches as the channel's reference."""

import math

from msgspec.structs import replace

from rr_server.ingest.agent_socket import AgentSocket
from rr_server.ingest.connection import Connection
from rr_server.ingest.write_lease import WriteLease
from rr_server.services import Services
from rrvqm.detection.sound.status import SoundStatus
from rrvqm.detection.source import SourceFaultDetector
from rrvqm.errors import WireError
from rrvqm.geometry import VideoFormat
from rrvqm.model.grid import slice_frames
from rrvqm.wire.messages import ACK_EVERY_BATCHES, AUDIO, Batch, Hello
from rrvqm.wire.stills import StillRequest

_SIZE_MARGIN_FACTOR = 2
"""A slice may be this multiple of a decompressed `full` slice. No valid slice comes close to it."""
_SIZE_MARGIN_BYTES = 4096
"""Added to that limit, to cover the headers of a slice of a very small picture."""


def full_slice_bytes(video: VideoFormat) -> int:
    """Returns the decompressed size of a slice in the `full` profile.

    Each 8x8 block has six 16-bit codes for the slice, and two more for each frame.
    """
    return video.width * video.height * (6 + 2 * slice_frames(video.fps)) * 2 // 64


def _check_sizes(batch: Batch, video: VideoFormat) -> None:
    """Raises WireError if a slice is too large for the video's format.

    Slices are stored without being decoded, so a broken source could otherwise fill Redis.
    """
    largest = _SIZE_MARGIN_FACTOR * full_slice_bytes(video) + _SIZE_MARGIN_BYTES
    for one in batch.slices:
        if len(one.data) > largest:
            raise WireError(
                f"a slice of {len(one.data)} bytes is over the size limit of {largest} for {video}"
            )


class SourceConnection(Connection[Batch]):
    """Stores a source's batches, and detects faults in the source's own video.

    An agent that has no video yet sends no feature spec, and adds nothing to the reference.
    """

    def __init__(
        self, services: Services, socket: AgentSocket, hello: Hello, lease: WriteLease
    ) -> None:
        super().__init__(services, socket, hello, lease)
        record = self._record
        is_resumed = record.run == hello.run
        self._stored = record.acked if is_resumed else 0
        self._has_ended = False
        self._taken_over_s = -math.inf if is_resumed else record.link.active_s
        """Until then, the channel had another agent's video."""
        self._relays = [
            services.still_relay.channel(hello.channel, large=is_large)
            for is_large in (False, True)
        ]
        record.spec = hello.spec or record.spec
        has_audio = AUDIO in hello.capabilities
        self._detector = SourceFaultDetector(hello.run, hello.spec, lease.snapshot, has_audio)
        self._recorder.resume_events(self._detector.event_log, is_resumed)

    @property
    def _is_behind(self) -> bool:
        return self._stored - self._record.acked >= ACK_EVERY_BATCHES

    @property
    def _is_finished(self) -> bool:
        return self._has_ended

    @property
    def _checked_until_s(self) -> float | None:
        return self._detector.checked_until_s

    @property
    def _sound(self) -> SoundStatus:
        return self._detector.sound

    async def _handle(self, batches: list[Batch]) -> None:
        run, spec = self._hello.run, self._hello.spec
        await self._still_intake.set_mode(self._record.stills)
        batches = [self._since_taking_over(batch) for batch in batches]
        for batch in batches:
            self._note_batch(batch)
        for batch in batches:
            if spec is not None:
                _check_sizes(batch, spec.format)
            stills = (await self._still_intake.take(batch)).stills
            for relay in self._relays:
                await relay.offer(run, stills)
            with self._meter:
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
        for relay in self._relays:
            if (wanted := relay.take_wanted(run)) and self._record.stills != "off":
                await self._socket.send(StillRequest(wanted, relay.large))

    def _since_taking_over(self, batch: Batch) -> Batch:
        """The time that a standby was without video is not the channel's."""
        earliest_s = min(self._taken_over_s - batch.clock_offset_s, batch.made_s)
        if batch.silent_since_s is None or batch.silent_since_s >= earliest_s:
            return batch
        return replace(batch, silent_since_s=earliest_s)

    def _note_state(self) -> None:
        state = "no_signal" if self._detector.no_signal else "live"
        self._is_urgent |= self._recorder.set_state(state, self._clock.now_s())

    def _save(self, is_last: bool) -> None:
        self._record.acked = self._stored
        self._recorder.writes.fields["snapshot"] = self._detector.snapshot()
