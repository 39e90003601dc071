"""The taps: the objects that an agent pushes its frames into, and takes its batches from.

Nothing here has a socket or a clock, so `compare` and the tests drive the same code as the agents.
"""

from collections import deque
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from msgspec import structs

from rrvqm.extraction.borders import BORDERS_PERIOD_S, find_borders
from rrvqm.extraction.formats import Scan, format_of, picture_for, scan_of
from rrvqm.extraction.held import HeldFrame, split_fields
from rrvqm.extraction.mapping import HALF_FRAME, ONE_FRAME, slot_of
from rrvqm.extraction.probe import pick_points, probe_period
from rrvqm.extraction.registration.answer import find_geometry
from rrvqm.extraction.shift_search import find_probe
from rrvqm.extraction.signature import SignatureExtractor
from rrvqm.extraction.slicer import SliceFrames, Slicer
from rrvqm.geometry import Region, VideoFormat
from rrvqm.model.grid import slice_frames
from rrvqm.picture import MAX_HELD_S, Frame, Picture
from rrvqm.sound.envelope import EnvelopeMaker
from rrvqm.stills.sender import StillSender
from rrvqm.wire.messages import (
    Batch,
    Finding,
    Follow,
    FrameMapping,
    GeometryFinding,
    GeometrySearch,
    Guidance,
    Placement,
    Probe,
    Search,
)
from rrvqm.wire.packing import (
    SIGNATURE,
    Points,
    SignatureArray,
    pack_matches,
    pack_points,
    pack_signatures,
    unpack_points,
)
from rrvqm.wire.spec import FeatureSpec
from rrvqm.wire.stills import StillRequest, StillsMode

# --- What the two ends share: collecting measurements into batches ---

_MAX_BATCH_SLICES = 48
"""The most slices in one batch, which is within the protocol's limit. Others wait for the next."""
_FULL_SLICES = _MAX_BATCH_SLICES // 2
_FULL_SIGNATURE_RUNS = 4
_FULL_SIGNATURES = 64
"""With this many slices, runs of signatures or signatures waiting, a batch is taken early. They
are well under the limits of a `Batch`, because one more frame can add several of each."""
_STREAM_PERIOD_BATCHES = 25
"""`Batch.stream` is repeated this often, in case the batch that reported a change was dropped."""


class _Tap:
    """Collects what has been measured since the last batch.

    A tap does not extract the model's features. It hands each slice's pictures to its caller, which
    can extract them on other threads, or skip them when it is short of CPU.
    """

    def __init__(self, stills: StillsMode = "off") -> None:
        self.stills = StillSender(stills)
        self._envelope = EnvelopeMaker()
        self._seq = 0
        self._signatures: list[tuple[int, list[bytes]]] = []
        """Each run of consecutive frames, as the number of its first and the signature of each."""
        self._placement = Placement()
        self._pending_slices: deque[SliceFrames] = deque()
        self._borders: Region | None = None
        self._borders_due_s = 0.0
        self._stream = self._stream_sent = ""
        """The `Frame.stream` of the latest frame, and the last one that was put in a batch."""

    @property
    def is_full(self) -> bool:
        """Whether so much is waiting that a batch should be taken now, before it is due."""
        return (
            len(self._pending_slices) >= _FULL_SLICES
            or len(self._signatures) >= _FULL_SIGNATURE_RUNS
            or sum(len(run) for _, run in self._signatures) >= _FULL_SIGNATURES
        )

    @property
    def has_pending_slices(self) -> bool:
        """Whether any slices are waiting, such as those that did not fit the last batch."""
        return bool(self._pending_slices)

    def _add_signature(self, number: int, signature: SignatureArray) -> None:
        if not self._signatures or self._signatures[-1][0] + len(self._signatures[-1][1]) != number:
            self._signatures.append((number, []))
        self._signatures[-1][1].append(signature.tobytes())

    def _look_for_borders(self, picture: Picture, time_s: float, video: VideoFormat) -> None:
        """They are reported as they would be if the picture had the size of `video`."""
        if time_s >= self._borders_due_s:
            found, self._borders_due_s = find_borders(picture), time_s + BORDERS_PERIOD_S
            down, across = video.height / picture.height, video.width / picture.width
            self._borders = found and Region.within(
                found.top * down, found.left * across, found.bottom * down, found.right * across
            )

    def _batch(self, now_s: float, **fields: Any) -> tuple[Batch, list[SliceFrames]]:
        """Take what is waiting. `fields` are the fields of `Batch` that only one end sends."""
        signatures = tuple(
            pack_signatures(first, np.frombuffer(b"".join(run), SIGNATURE), self._placement)
            for first, run in self._signatures
        )
        count = min(len(self._pending_slices), _MAX_BATCH_SLICES)
        slices = [self._pending_slices.popleft() for _ in range(count)]
        self._seq += 1
        if self._stream != self._stream_sent or self._seq % _STREAM_PERIOD_BATCHES == 0:
            fields["stream"] = self._stream_sent = self._stream
        fields["sound"] = self._envelope.take()
        batch = Batch(self._seq, now_s, signatures=signatures, borders=self._borders, **fields)
        self._signatures, self._borders = [], None
        return structs.replace(batch, stills=self.stills.take(batch, slices)), slices


# --- The source's end, which turns frames into signatures, probes and slices ---

_MAX_GAP_S = 30.0
"""A longer jump in the timestamps is shortened to this. The server keeps a limited span of frame
numbers, and a long jump would push out the frames that delayed receivers have yet to show."""

_FULL_PROBES = 16
"""With this many probes waiting, a batch is taken early, well before the limit of a `Batch`."""
_YIELDING_PROBE_EVERY = 3
"""While a still waits for room, one probe in this many is left out. A budget that is too small to
have a reserve would otherwise carry a still only about every ten seconds, or none at all."""


class SourceTap(_Tap):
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


# --- The receiver's end, which holds frames back until the server has aligned them ---
# A slice that starts one frame off scores as damaged, and its features cannot be realigned later.
# So each frame's signature is sent at once, and the frame itself waits. By the time that it is
# released to the slicer, the server has answered with the mapping that applies to it.

HOLD_S = 1.2
"""How long a frame is held. The server needs the frames after a change of delay to be sure of it,
and its answer has to come back. A longer hold delays every score by as much."""
UNLOCKED_HOLD_S = 3.0
"""How long a frame is held while there is no mapping. Finding a lock takes longer than keeping one,
and frames that are released before it is found are never scored."""
_SPARE_HOLD_S = 0.4
"""Unless a limit is given, there is memory for the frames of a locked hold and this much more, as
frames can come in bursts."""
_LEAST_HOLD_BYTES, _MOST_HOLD_BYTES = 300 << 20, 4 << 30
"""That memory stays within these. The least gives smaller video the whole of `UNLOCKED_HOLD_S`, and
the most is enough for unscaled UHD of 10 bits at 100 fps."""
_MAX_SEARCHES = 8
"""Only this many of the newest searches are answered in a batch, which bounds the CPU they take."""
_RUNS_REMEMBERED = 8
"""How many former runs of the source are remembered, so that a late or repeated `Follow` cannot
take the tap back to one."""


class DestinationTap(_Tap):
    """Measures one run of a receiver. Frames are numbered by counting them, from 0.

    Where interlaced video is split to be placed on a progressive source, each field is counted.
    Frames are ignored until a `Follow` has given the source's format.
    """

    def __init__(
        self, hold_s: float = HOLD_S, hold_bytes: int | None = None, stills: StillsMode = "off"
    ) -> None:
        """Beyond `hold_bytes` of held pictures, the oldest are released early."""
        super().__init__(stills)
        self.following: Follow | None = None
        self._former_runs: deque[str] = deque(maxlen=_RUNS_REMEMBERED)
        self._hold_s, self._hold_bytes = hold_s, hold_bytes
        self._lead_s = 0.0
        self._held: deque[HeldFrame] = deque()
        self._frames = 0
        self._previous: Picture | None = None
        self._format: VideoFormat | None = None
        self._mappings: tuple[FrameMapping, ...] = ()
        self._searches: deque[tuple[Search, Points]] = deque(maxlen=_MAX_SEARCHES)
        self._geometry_search: GeometrySearch | None = None
        self._slicer = Slicer(1)
        self._extractor: SignatureExtractor | None = None

    def receive(self, message: Follow | Guidance | StillRequest) -> None:
        """Apply a message from the server. Guidance about another run of the source is ignored.

        Raises `WireError` if a search holds a malformed probe.
        """
        run = self.following.source_run if self.following else None
        if isinstance(message, Follow):
            if message != self.following and message.source_run not in self._former_runs:
                self._follow(message)
        elif isinstance(message, StillRequest):
            self.stills.ask(message)
        elif message.source_run == run:
            self._mappings = self._mappings if message.mappings is None else message.mappings
            self._lead_s = self._lead_s if message.lead_s is None else message.lead_s
            if message.placement not in (None, self._placement):
                self._extract_signatures_again(message.placement or self._placement)
            self._searches += ((s, unpack_points(s.probe.data)) for s in message.searches)
            self._geometry_search = message.geometry or self._geometry_search

    def push(self, frame: Frame) -> None:
        """Take the frame's signature, hold the frame, and release any older ones that are due."""
        self._format, self._stream = format_of(frame), frame.stream
        self.stills.note_picture(frame.picture)
        if self.following is None:
            return
        self._envelope.push(frame, frame.time_s)
        video = self.following.spec.format
        scan = scan_of(video, self._format)
        is_resized = False
        if scan is Scan.SAME and self._placement.registration is None:
            picture = picture_for(frame, video)
            is_resized = picture is not frame.picture
            frame = replace(frame, picture=picture, scale=None)
        is_interlaced = video.interlaced or scan is Scan.SPLIT
        before = self._previous if is_interlaced and not frame.after_break else None
        new = [HeldFrame(self._frames, frame, before, is_resized=is_resized)]
        for held in split_fields(self._frames, frame, before) if scan is Scan.SPLIT else new:
            self._held.append(held)
            self._extract_signature(held)
        self._frames, self._previous = self._held[-1].number + 1, frame.picture
        self._look_for_borders(frame.picture, frame.time_s, video)
        self.release(frame.seen_s)

    def release(self, now_s: float) -> None:
        """Pass to the slicer the frames that have been held long enough, or exceed the memory.

        `now_s` is on the clock of `Frame.seen_s`.
        """
        hold_s = self._hold_s + self._lead_s if self._mappings else UNLOCKED_HOLD_S
        while self._held and (
            self._held[0].frame.seen_s + hold_s < now_s
            or len(self._held) * self._held[0].nbytes > self._max_held_bytes()
        ):
            self._release_oldest()

    def finish(self) -> None:
        """Release every held frame, because the video has stopped. More may be pushed later."""
        end_s = self._held[-1].frame.time_s + 1 / self._held[-1].frame.fps if self._held else 0.0
        while self._held:
            self._release_oldest()
        self._pending_slices.extend(self._slicer.finish(end_s))

    def batch(self, now_s: float) -> tuple[Batch, list[SliceFrames]]:
        """The next batch, without its slices, and the pictures from which to extract those.

        The searches that have come since the last batch are made now, and answered in it.
        """
        findings = self._answer_searches()
        batch, slices = self._batch(
            now_s,
            source_run=self.following.source_run if self.following else None,
            findings=findings,
            geometry=self._answer_geometry_search(),
            format=self._format,
        )
        return structs.replace(batch, cut_until=self._first_needed()), slices

    def _max_held_bytes(self) -> float:
        if self._hold_bytes is not None:
            return self._hold_bytes
        oldest, hold_s = self._held[0], self._hold_s + self._lead_s + _SPARE_HOLD_S
        needed = hold_s * float(oldest.frame.fps) * oldest.nbytes
        return min(max(needed, _LEAST_HOLD_BYTES), _MOST_HOLD_BYTES)

    def _first_needed(self) -> int:
        """The earliest frame that a slice in a later batch can use."""
        if self._pending_slices:
            return self._pending_slices[0].frames[0]
        if (needed := self._slicer.first_needed) is not None:
            return needed
        return self._held[0].number if self._held else self._frames

    def _follow(self, follow: Follow) -> None:
        """Start on another run of the source. Held frames are kept if its format is the same."""
        placement = self._placement
        if self.following is not None:
            if self.following.source_run != follow.source_run:
                self._former_runs.append(self.following.source_run)
            if self.following.spec.format != follow.spec.format:
                self._held.clear()
                self._previous, placement = None, Placement()
        self.following, self._mappings, self._borders, self._borders_due_s = follow, (), None, 0.0
        self._slicer = Slicer(slice_frames(follow.spec.format.fps))
        self._pending_slices.clear()
        self.stills.follow(follow.spec)
        self._searches.clear()
        self._geometry_search = None
        self._extract_signatures_again(placement)

    def _extract_signatures_again(self, placement: Placement) -> None:
        """Queue new signatures of all held frames, so the server can match them at `placement`."""
        assert self.following is not None
        video = self.following.spec.format
        self._placement, self._signatures = placement, []
        self._extractor = SignatureExtractor(
            video.width, video.height, placement.shift_x, placement.shift_y
        )
        for held in self._held:
            self._extract_signature(held)

    def _extract_signature(self, held: HeldFrame) -> None:
        assert self.following is not None and self._extractor is not None
        video, placement = self.following.spec.format, self._placement
        is_on_raster = held.frame.picture.y.shape == video.shape
        if placement.registration is None and held.parity is None and is_on_raster:
            signature = self._extractor.extract(held.reframed(placement), held.frame)
        else:
            cells = held.fine_cells(placement, video)
            signature = self._extractor.from_cells(cells, held.frame, held.parity is not None)
        self._add_signature(held.number, signature)

    def _release_oldest(self) -> None:
        """Pass the oldest frame to the slicer under its mapping, or drop it if it has none."""
        assert self.following is not None
        held = self._held.popleft()
        mapping = next(
            (mapping for mapping in reversed(self._mappings) if mapping.start <= held.number), None
        )
        if mapping is None or not held.can_show(mapping.placement):
            self._slicer.reset()
            return
        if mapping.placement.registration is None and held.parity is None:
            made = held.picture(mapping.placement, self.following.spec.format)
            self._pending_slices += self._slicer.push(held.number, made, held.frame, mapping)
            return
        following = self._held[0] if self._held and held.parity is not None else None
        slots = {slot_of(each.frame.time_s, mapping) for each in (held, following) if each}
        picture = partial(
            held.picture,
            video=self.following.spec.format,
            following=following,
            is_paired=following is not None and len(slots) == 1,
        )
        self._pending_slices += self._slicer.push(held.number, cache(picture), held.frame, mapping)

    def _answer_geometry_search(self) -> GeometryFinding | None:
        search, self._geometry_search = self._geometry_search, None
        if search is None or self.following is None:
            return None
        video = self.following.spec.format
        return find_geometry(
            search, list(self._held), video, self._placement.registration_in(video)
        )

    def _answer_searches(self) -> tuple[Finding, ...]:
        if self.following is None or not self._searches:
            return ()
        video = self.following.spec.format
        pictures = {
            held.number: held.frame.picture
            for held in self._held
            if held.frame.picture.y.shape == video.shape
        }
        findings = []
        for search, points in self._searches:
            matches = find_probe(points, search, pictures, video, self._placement)
            if matches is not None:
                findings.append(Finding(search.probe.frame, pack_matches(matches)))
        self._searches.clear()
        return tuple(findings)
