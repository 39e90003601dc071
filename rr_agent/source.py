"""The agent beside the encoder."""

import logging
import secrets
import statistics
import time
from collections import deque

from msgspec.structs import replace

from rr_agent.agent import Agent, Link
from rrvqm.errors import InputError
from rrvqm.extraction.slicer import SliceFrames
from rrvqm.extraction.source_tap import SourceTap
from rrvqm.extraction.tap import format_of, too_short
from rrvqm.media import Player
from rrvqm.model.codec import SliceCodec
from rrvqm.model.spec import FeatureSpec, Profile
from rrvqm.parametric.motion import can_match, sampled_sad
from rrvqm.picture import Frame
from rrvqm.wire.messages import Batch

log = logging.getLogger(__name__)

_SAD_SLICES = 40
_HANDOVER_S = 1.0
_FIRST_FRAME_S = 3.0
"""A live input needs about 2 s to give a frame. Waiting for it spares a healthy start a run."""


class SourceAgent(Agent):
    """Each format of its input is a run of its own, and so is a start without video."""

    def __init__(self, player: Player, link: Link, profile: Profile, budget_bps: int) -> None:
        super().__init__(player, link)
        self._profile: Profile = profile
        self._budget_bps = budget_bps
        self._run: tuple[SourceTap, SliceCodec] | None = None
        self._sads: deque[float] = deque(maxlen=_SAD_SLICES)
        self._started_s = time.monotonic()
        self._empty_batches = 0

    @property
    def _is_full(self) -> bool:
        return self._run is not None and self._run[0].is_full

    def _take_frame(self, frame: Frame) -> None:
        video = format_of(frame)
        if self._run is None or self._run[0].video != video:
            spec = FeatureSpec(video, self._profile, secrets.randbits(32), self._budget_bps)
            try:
                codec = SliceCodec(spec)
            except InputError as error:
                raise InputError(f"{self._player.name}: {error}") from None
            self._end_run()
            log.info("%s: %s, profile %s", self._player.name, video, self._profile)
            self._run = SourceTap(video), codec
            self._begin_run(role="source", spec=spec)
        self._run[0].push(frame)

    def _end_run(self) -> None:
        if self._uplink is not None:
            self._send(end=True, handover=True)
            if self._run is not None or self._uplink.is_connected:
                self._uplink.flush(_HANDOVER_S)
            self._uplink.close()
            self._sads.clear()

    def _send(self, end: bool, handover: bool = False) -> None:
        if self._run is None:
            self._send_empty(end, handover)
            return
        tap, codec = self._run
        batch, cuttings = tap.batch(time.monotonic())
        for cutting in cuttings:
            self._measure_motion(cutting)
        sad = statistics.fmean(self._sads) if self._sads and batch.seq % 5 == 0 else None
        self._deliver(replace(batch, sad=sad, end=end, handover=handover), cuttings, codec)

    def _send_empty(self, end: bool, handover: bool) -> None:
        """Tells the server that the agent is here, and has yet to get video."""
        now_s = time.monotonic()
        if self._uplink is None:
            if end or now_s < self._started_s + _FIRST_FRAME_S:
                return
            self._begin_run(role="source")
        self._empty_batches += 1
        self._deliver(Batch(self._empty_batches, now_s, end=end, handover=handover), [], None)

    def _measure_motion(self, cutting: SliceFrames) -> None:
        # The pair moves through the slice, or frame-doubled video would read as still or as fast.
        place = cutting.index % len(cutting.pictures)
        before, after = (cutting.previous, *cutting.pictures)[place : place + 2]
        assert after is not None
        if before is not None and can_match(before, after):
            self._sads.append(sampled_sad(before, after, cutting.index))

    def _finish(self) -> None:
        if self._run is not None and not self._stops:
            tap, codec = self._run
            if tap.frames < codec.slice_frames:
                raise too_short(self._player.name, tap.frames, codec.slice_frames)
        super()._finish()
