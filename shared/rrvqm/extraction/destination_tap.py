"""The receiver's end: it holds frames back until the server has aligned them with the source.

A slice that starts one frame off scores as damaged, and its features cannot be realigned later. So
each frame's signature is sent at once, and the frame itself waits. By the time that it is released
to the slicer, the server has answered with the mapping that applies to it.
"""

from collections import deque
from dataclasses import replace
from functools import cache, partial

from msgspec import structs

from rrvqm.extraction.held import HeldFrame, split_fields
from rrvqm.extraction.mapping import slot_of
from rrvqm.extraction.registration.answer import find_geometry
from rrvqm.extraction.scan import Scan, scan_of
from rrvqm.extraction.shift_search import find_probe
from rrvqm.extraction.signature import SignatureExtractor
from rrvqm.extraction.slicer import SliceFrames, Slicer
from rrvqm.extraction.tap import Tap, format_of, picture_for
from rrvqm.geometry import VideoFormat
from rrvqm.model.grid import slice_frames
from rrvqm.picture import Frame, Picture
from rrvqm.wire.messages import (
    Batch,
    Finding,
    Follow,
    FrameMapping,
    GeometryFinding,
    GeometrySearch,
    Guidance,
    Placement,
    Search,
)
from rrvqm.wire.packing import pack_matches, unpack_points
from rrvqm.wire.payloads import Points
from rrvqm.wire.stills import StillRequest, StillsMode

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


class DestinationTap(Tap):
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
        scan = scan_of(video, self._format) if self.following.geometry else Scan.SAME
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
            was = self.following.spec.format, self.following.geometry
            if was != (follow.spec.format, follow.geometry):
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
