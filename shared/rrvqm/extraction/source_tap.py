"""The source's end: signatures, probes and slices of every frame, on a fixed grid."""

from dataclasses import replace

from rrvqm.extraction.mapping import CENTRE, FRAME, slot_of
from rrvqm.extraction.probe import pick_points, probe_period
from rrvqm.extraction.signature import SignatureExtractor
from rrvqm.extraction.slicer import SliceFrames, Slicer
from rrvqm.extraction.tap import Tap, picture_for
from rrvqm.geometry import VideoFormat
from rrvqm.model.grid import slice_frames
from rrvqm.picture import MAX_HELD_S, Frame, Picture
from rrvqm.wire.messages import Batch, FrameMapping, Probe
from rrvqm.wire.packing import pack_points

_MAX_GAP_S = 30.0
"""A longer jump of the timestamps is cut short, so the reference before it is not pushed out."""


class SourceTap(Tap):
    """Frames are numbered by their timestamps, from 0 at the first."""

    def __init__(self, video: VideoFormat) -> None:
        super().__init__()
        self.video = video
        self.frames = 0
        """The number of the next frame."""
        self._fps = float(video.fps)
        self._extractor = SignatureExtractor(video.width, video.height)
        self._slicer = Slicer(slice_frames(video.fps))
        self._period = probe_period(video.fps)
        self._probes: list[Probe] = []
        self._mapping = FrameMapping(0, 0, CENTRE, video.rate)
        self._latest: tuple[Picture, Frame] | None = None
        self._origin_s: float | None = None

    @property
    def is_full(self) -> bool:
        return super().is_full or len(self._probes) >= 16

    def push(self, frame: Frame) -> None:
        self._stream = frame.stream
        if self._origin_s is None:
            self._origin_s = frame.time_s
        frame = replace(frame, time_s=frame.time_s - self._origin_s)
        mapping = self._mapping
        excess = slot_of(frame.time_s, mapping) - self.frames - round(_MAX_GAP_S * self._fps)
        if excess > 0:
            mapping = self._mapping = FrameMapping(
                0, 0, mapping.anchor - excess * FRAME, mapping.rate
            )
        number = slot_of(frame.time_s, mapping)
        picture = picture_for(frame, self.video)
        self._cuttings.extend(self._slicer.push(number, picture, frame, mapping))
        if self._latest is not None and not frame.after_break:
            held, shown = self._latest
            while self.frames < number and frame.time_s - shown.time_s <= MAX_HELD_S:
                seen_s = frame.seen_s - (number - self.frames) / self._fps
                self._extract_signature(
                    self.frames, held, replace(shown, seen_s=seen_s, after_break=False)
                )
        if number >= self.frames:
            self._extract_signature(number, picture, frame)
        self._latest = picture, frame

    def batch(self, now_s: float) -> tuple[Batch, list[SliceFrames]]:
        """The next batch, less its slices, and the pictures for those."""
        probes, self._probes = tuple(self._probes), []
        return self._batch(now_s, probes=probes)

    def _extract_signature(self, number: int, picture: Picture, frame: Frame) -> None:
        signature = self._extractor.extract(picture, replace(frame, time_s=number / self._fps))
        self._add_signature(number, signature)
        self._look_for_borders(picture, number / self._fps)
        if number % self._period == 1 % self._period and self._latest is not None:
            points = pick_points(picture, self._latest[0], self.video, number)
            self._probes.append(Probe(number, pack_points(points)))
        self.frames = number + 1
