"""The destination agent, which watches the video at a receiver."""

import logging
import time

from msgspec.structs import replace

from rr_agent.agent import Agent, UplinkSettings
from rr_agent.playback import Playback
from rrvqm.detection.mismatch import cannot_score
from rrvqm.errors import InputError, LinkError, SettingError, WireError
from rrvqm.extraction.destination_tap import DestinationTap
from rrvqm.extraction.tap import too_short
from rrvqm.media import NoSignal
from rrvqm.model.codec import SliceCodec
from rrvqm.model.grid import scored_region, slice_frames
from rrvqm.model.ignoring import ignore_problem
from rrvqm.picture import Frame
from rrvqm.wire.messages import Follow, Guidance, Pins
from rrvqm.wire.stills import StillRequest

log = logging.getLogger(__name__)


class DestinationAgent(Agent):
    """Extracts features as the server directs, in the source's format and profile.

    `hold_bytes` bounds the memory for frames that are kept until they can be cut into slices.
    With None, the bound follows from the video.
    """

    def __init__(
        self,
        player: Playback,
        settings: UplinkSettings,
        receiver: str,
        pins: Pins,
        hold_bytes: int | None,
        upstream: str | None = None,
    ) -> None:
        super().__init__(player, settings)
        self._tap = DestinationTap(hold_bytes=hold_bytes, stills=settings.stills)
        self._codec: SliceCodec | None = None
        self._frames = self._frames_per_slice = 0
        self._pins = pins
        self._locked = False
        self._unscorable_reason: str | None = None
        """Why this video cannot be scored against the source's, as it was last logged."""
        self._begin_run(role="destination", receiver=receiver, pins=pins, upstream=upstream)

    @property
    def _is_full(self) -> bool:
        return self._tap.is_full

    def _take(self, item: Frame | NoSignal) -> None:
        assert self._uplink is not None
        for message in self._uplink.received():
            try:
                self._apply(message)
            except (InputError, SettingError, WireError) as error:
                raise LinkError(f"the server sent what cannot be used: {error}") from None
        super()._take(item)
        if self._silent_since_s is not None:
            self._tap.finish()

    def _apply(self, message: Follow | Guidance | StillRequest) -> None:
        before = self._tap.following
        self._tap.receive(message)
        if (follow := self._tap.following) is not before and follow is not None:
            self._codec, self._locked = SliceCodec(follow.spec), False
            log.info(
                "following the source: %s, profile %s", follow.spec.format, follow.spec.profile
            )
            pins = self._pins
            # The agent runs on, since the source's size may change, and other pins may be set.
            if problem := ignore_problem(follow.spec.format, pins.valid_region, pins.ignore or ()):
                log.warning("--pin: %s", problem)
        if (
            isinstance(message, Guidance)
            and message.mappings is not None
            and bool(message.mappings) != self._locked
        ):
            self._locked = not self._locked
            log.info("locked on the source" if self._locked else "the lock is lost")

    def _take_frame(self, frame: Frame) -> None:
        if not self._frames:
            self._frames_per_slice = slice_frames(frame.fps)
            try:
                scored_region(frame.picture.width, frame.picture.height)
            except InputError as error:
                raise InputError(f"{self._player.name}: {error}") from None
        self._frames += 1
        self._tap.push(frame)

    def _send(self, end: bool) -> None:
        if end:
            self._tap.finish()
        while True:
            batch, slices = self._tap.batch(time.monotonic())
            last = not self._tap.has_pending_slices
            self._deliver(replace(batch, end=end and last), slices, self._codec)
            if last:
                break
        follow = self._tap.following
        unscorable_reason = follow and cannot_score(follow.spec.format, batch.format)
        if unscorable_reason and unscorable_reason != self._unscorable_reason:
            log.warning("%s", unscorable_reason)
        self._unscorable_reason = unscorable_reason or None

    def _finish(self) -> None:
        if self._frames < self._frames_per_slice and not self._stop_requests:
            raise too_short(self._player.name, self._frames, self._frames_per_slice)
        super()._finish()
