"""The source agent, which watches the video before it is encoded."""

import logging
import secrets
import time

from msgspec.structs import replace

from rr_agent.agent import Agent, UplinkSettings
from rr_agent.playback import Playback
from rrvqm.errors import InputError
from rrvqm.extraction.source_tap import SourceTap
from rrvqm.extraction.tap import format_of, too_short
from rrvqm.model.codec import SliceCodec
from rrvqm.model.scored_size import scored_format
from rrvqm.model.spec import FeatureSpec, Profile
from rrvqm.parametric.live_motion import LiveMotion
from rrvqm.picture import Frame
from rrvqm.wire.limits import without_reserve
from rrvqm.wire.messages import Batch
from rrvqm.wire.stills import StillRequest

log = logging.getLogger(__name__)

_SAD_INTERVAL_BATCHES = 5
"""The motion measure changes slowly, so it is sent only once a second."""
_HANDOVER_FLUSH_S = 1.0
"""How long an old run's last batch is waited for. It is short, since the new run's frames wait too.
"""
_FIRST_FRAME_WAIT_S = 3.0
"""How long to wait for video before reporting without it. A live input needs about 2 s to give a
frame, so a healthy start does not begin with an empty run.
"""


class SourceAgent(Agent):
    """Sends the reference features of a channel.

    It begins a new run whenever the input's format changes. If it starts without video, the time
    until the first frame is also a run of its own. Video that is larger than HD, or taller than
    `max_height`, is scaled down, and the run has that smaller format.
    """

    def __init__(
        self,
        player: Playback,
        settings: UplinkSettings,
        profile: Profile,
        budget_bps: int,
        max_height: int | None = None,
    ) -> None:
        super().__init__(player, settings)
        self._profile: Profile = profile
        self._budget_bps, self._max_height = budget_bps, max_height
        self._run: tuple[SourceTap, SliceCodec] | None = None
        self._motion = LiveMotion()
        self._started_s = time.monotonic()
        self._empty_batches = 0

    @property
    def _is_full(self) -> bool:
        return self._run is not None and self._run[0].is_full

    def _take_frame(self, frame: Frame) -> None:
        own = format_of(frame)
        video = scored_format(own, self._max_height)
        if self._run is None or self._run[0].video != video:
            budget_bps = without_reserve(self._budget_bps, video.fps)
            spec = FeatureSpec(video, self._profile, secrets.randbits(32), budget_bps)
            try:
                codec = SliceCodec(spec)
            except InputError as error:
                raise InputError(f"{self._player.name}: {error}") from None
            self._end_run()
            scaled = "" if video == own else f", scored at {video.width}x{video.height}"
            log.info("%s: %s%s, profile %s", self._player.name, own, scaled, self._profile)
            self._run = SourceTap(video, self._settings.stills, spec), codec
            self._begin_run(role="source", spec=spec)
        self._run[0].push(frame)

    def _end_run(self) -> None:
        """Ends the current run as a handover, which tells the server that another follows."""
        if self._uplink is not None:
            self._send(end=True, handover=True)
            if self._run is not None or self._uplink.is_connected:
                self._uplink.flush(_HANDOVER_FLUSH_S)
            self._uplink.close()
            self._motion = LiveMotion()

    def _send(self, end: bool, handover: bool = False) -> None:
        if self._run is None:
            self._send_empty(end, handover)
            return
        tap, codec = self._run
        assert self._uplink is not None
        for message in self._uplink.received():
            if isinstance(message, StillRequest):
                tap.stills.ask(message)
        batch, slices = tap.batch(time.monotonic())
        for frames in slices:
            self._motion.add(frames)
        sad = self._motion.sad if batch.seq % _SAD_INTERVAL_BATCHES == 0 else None
        self._deliver(replace(batch, sad=sad, end=end, handover=handover), slices, codec)

    def _send_empty(self, end: bool, handover: bool) -> None:
        """Tells the server that the agent is running, but has had no video yet."""
        now_s = time.monotonic()
        if self._uplink is None:
            if end or now_s < self._started_s + _FIRST_FRAME_WAIT_S:
                return
            self._begin_run(role="source")
        self._empty_batches += 1
        self._deliver(Batch(self._empty_batches, now_s, end=end, handover=handover), [], None)

    def _finish(self) -> None:
        if self._run is not None and not self._stop_requests:
            tap, codec = self._run
            if tap.frames < codec.slice_frames:
                raise too_short(self._player.name, tap.frames, codec.slice_frames)
        super()._finish()
