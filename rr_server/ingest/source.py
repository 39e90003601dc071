"""A source's connection, which stores its batches as the channel's reference."""

import math

from msgspec.structs import replace

from rr_server.ingest.link import Link
from rr_server.ingest.reference import ReferenceStore
from rrvqm.errors import WireError
from rrvqm.geometry import VideoFormat
from rrvqm.model.grid import slice_frames
from rrvqm.session.source import SourceFaultDetector
from rrvqm.wire.messages import ACK_EVERY_BATCHES, Batch
from rrvqm.wire.stills import StillRequest

_SIZE_MARGIN_FACTOR = 2
"""A slice may be this multiple of a decompressed `full` slice. No valid slice comes close to it."""
_SIZE_MARGIN_BYTES = 4096
"""Added to that limit, to cover the headers of a slice of a very small picture."""


class SourceConnection:
    """Stores a source's batches, and detects faults in the source's own video.

    An agent that has no video yet sends no feature spec, and adds nothing to the reference.
    """

    def __init__(self, link: Link[Batch], reference: ReferenceStore) -> None:
        self._link, self._reference = link, reference
        hello, record = link.hello, link.record
        self._stored = record.acked if link.is_same_run else 0
        """The last batch that is in the reference."""
        self._taken_over_s = -math.inf if link.is_same_run else record.link.active_s
        """Until then, the channel had another agent's video."""
        self._relays = [
            link.services.still_relay.channel(hello.channel, large=is_large)
            for is_large in (False, True)
        ]
        record.spec = hello.spec or record.spec
        self._detector = SourceFaultDetector(
            hello.run, hello.spec, link.lease.snapshot, link.has_audio
        )
        link.recorder.resume_events(self._detector.event_log, link.is_same_run)

    async def serve(self) -> None:
        link = self._link
        async with link.connected():
            while (batches := await link.next_turn()) is not None:
                await link.stills.set_mode(link.hello.stills)
                for batch in batches:
                    link.note_batch(batch)
                for batch in batches:
                    await self._store(self._since_taking_over(batch))
                self._note_state()
                await self._ask_for_stills()
                if batches and batches[-1].end:
                    break
                if link.is_checkpoint_due or self._stored - link.record.acked >= ACK_EVERY_BATCHES:
                    await self._checkpoint(is_last=False)
            await self._checkpoint(is_last=True)

    def _since_taking_over(self, batch: Batch) -> Batch:
        """The time that a standby was without video is not the channel's."""
        earliest_s = min(self._taken_over_s - batch.clock_offset_s, batch.made_s)
        if batch.silent_since_s is None or batch.silent_since_s >= earliest_s:
            return batch
        return replace(batch, silent_since_s=earliest_s)

    async def _store(self, batch: Batch) -> None:
        link, run, spec = self._link, self._link.hello.run, self._link.hello.spec
        if spec is not None:
            _check_sizes(batch, spec.format)
        stills = (await link.stills.take(batch)).stills
        for relay in self._relays:
            await relay.offer(run, stills)
        with link.meter:
            events = self._detector.feed(batch)
        if spec is not None:
            await self._reference.append(link.lease.claim, run, spec, batch)
        self._stored = batch.seq
        if batch.sad is not None:
            link.record.sad = batch.sad
        self._note_state()
        for event in events:
            link.recorder.add_event(event)

    def _note_state(self) -> None:
        state = "no_signal" if self._detector.no_signal else "live"
        self._link.recorder.set_state(state, self._link.clock.now_s())

    async def _ask_for_stills(self) -> None:
        """Passes on the requests of the channel's receivers."""
        hello = self._link.hello
        for relay in self._relays:
            if (wanted := relay.take_wanted(hello.run)) and hello.stills != "off":
                await self._link.socket.send(StillRequest(wanted, relay.large))

    async def _checkpoint(self, is_last: bool) -> None:
        link, detector = self._link, self._detector
        link.recorder.writes.fields["snapshot"] = detector.snapshot()
        await link.checkpoint(self._stored, detector.checked_until_s, detector.sound, is_last)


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
