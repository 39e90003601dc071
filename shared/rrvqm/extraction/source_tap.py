"""The source's end: it turns frames into signatures, probes and slices."""

from dataclasses import replace

from rrvqm.extraction.mapping import HALF_FRAME, ONE_FRAME, slot_of
from rrvqm.extraction.probe import pick_points, probe_period
from rrvqm.extraction.signature import SignatureExtractor
from rrvqm.extraction.slicer import SliceFrames, Slicer
from rrvqm.extraction.tap import Tap, picture_for
from rrvqm.geometry import VideoFormat
from rrvqm.model.grid import slice_frames
from rrvqm.picture import MAX_HELD_S, Frame, Picture
from rrvqm.wire.messages import Batch, FrameMapping, Probe
from rrvqm.wire.packing import pack_points
from rrvqm.wire.spec import FeatureSpec
from rrvqm.wire.stills import StillsMode

_MAX_GAP_S = 30.0
"""A longer jump in the timestamps is shortened to this. The server keeps a limited span of frame
numbers, and a long jump would push out the frames that delayed receivers have yet to show."""

_FULL_PROBES = 16
"""With this many probes waiting, a batch is taken early, well before the limit of a `Batch`."""
_YIELDING_PROBE_EVERY = 3
"""While a still waits for room, one probe in this many is left out. A budget that is too small to
have a reserve would otherwise carry a still only about every ten seconds, or none at all."""


class SourceTap(Tap):
    """Measures one run of a source, whose format is `video`.

    Frames are numbered by their timestamps, from 0 at the first, so a missing frame keeps its
    number. The picture before it is measured in its place, unless the signal broke or the gap is
    longer than `MAX_HELD_S`.
    """

    def __init__(
        self, video: VideoFormat, stills: StillsMode = "off", spec: FeatureSpec | None = None
    ) -> None:
        """The run's `spec` decides how many bytes the stills may take."""
        super().__init__(stills)
        self.stills.follow(spec or FeatureSpec(video))
        self.video = video
        self.frames = 0
        """The number of the next frame."""
        self._fps = float(video.fps)
        self._extractor = SignatureExtractor(video.width, video.height)
        self._slicer = Slicer(slice_frames(video.fps))
        self._probe_period = probe_period(video.fps)
        self._probes: list[Probe] = []
        self._is_still_waiting = False
        self._mapping = FrameMapping(0, 0, HALF_FRAME, video.rate)
        self._latest: tuple[Picture, Frame] | None = None
        self._origin_s: float | None = None

    @property
    def is_full(self) -> bool:
        return super().is_full or len(self._probes) >= _FULL_PROBES

    def push(self, frame: Frame) -> None:
        """Measure the next frame. Raises `InputError` if it cannot be scaled to `video`."""
        self._stream = frame.stream
        if self._origin_s is None:
            self._origin_s = frame.time_s
        if self._origin_s:
            frame = replace(frame, time_s=frame.time_s - self._origin_s)
        mapping = self._mapping
        excess = slot_of(frame.time_s, mapping) - self.frames - round(_MAX_GAP_S * self._fps)
        if excess > 0:
            mapping = self._mapping = FrameMapping(
                0, 0, mapping.anchor - excess * ONE_FRAME, mapping.rate
            )
        number = slot_of(frame.time_s, mapping)
        skipped_s = (HALF_FRAME - mapping.anchor) / ONE_FRAME / self._fps
        self._envelope.push(frame, frame.time_s - skipped_s)
        picture = picture_for(frame, self.video)
        self._pending_slices.extend(self._slicer.push(number, picture, frame, mapping))
        if self._latest is not None and not frame.after_break:
            held, shown = self._latest
            while self.frames < number and frame.time_s - shown.time_s <= MAX_HELD_S:
                seen_s = frame.seen_s - (number - self.frames) / self._fps
                self._measure(self.frames, held, replace(shown, seen_s=seen_s, after_break=False))
        if number >= self.frames:
            self._measure(number, picture, frame)
        self._latest = picture, frame

    def batch(self, now_s: float) -> tuple[Batch, list[SliceFrames]]:
        """The next batch, without its slices, and the pictures from which to extract those.

        `now_s` is the time on the agent's clock.
        """
        probes, self._probes = tuple(self._probes), []
        made = self._batch(now_s, probes=probes)
        self._is_still_waiting = self.stills.is_waiting
        return made

    def _measure(self, number: int, picture: Picture, frame: Frame) -> None:
        """Take the signature of frame `number`, and its borders and a probe if they are due."""
        signature = self._extractor.extract(picture, frame)
        signature["time_s"] = number / self._fps
        self._add_signature(number, signature)
        self._look_for_borders(picture, number / self._fps, self.video)
        # Probes start at frame 1, since picking their points needs the frame before.
        count, place = divmod(number - 1, self._probe_period)
        yields = self._is_still_waiting and count % _YIELDING_PROBE_EVERY == 0
        if place == 0 and self._latest is not None and not yields:
            points = pick_points(picture, self._latest[0], self.video, number)
            self._probes.append(Probe(number, pack_points(points)))
        self.frames = number + 1
