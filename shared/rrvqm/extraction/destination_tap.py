"""The receiver's end: it holds frames back until the server has aligned them with the source.

A slice that starts one frame off scores as damaged, and its features cannot be realigned later. So
each frame's signature is sent at once, and the frame itself waits. By the time that it is released
to the slicer, the server has answered with the mapping that applies to it.
"""

from collections import deque
from dataclasses import dataclass, replace

from msgspec import structs

from rrvqm.extraction.shift_search import find_probe
from rrvqm.extraction.signature import SignatureExtractor
from rrvqm.extraction.slicer import SliceFrames, Slicer
from rrvqm.extraction.tap import Tap, format_of, picture_for
from rrvqm.geometry import VideoFormat
from rrvqm.model.grid import slice_frames
from rrvqm.picture import Frame, Picture
from rrvqm.wire.messages import Batch, Finding, Follow, FrameMapping, Guidance, Placement, Search
from rrvqm.wire.packing import pack_matches, unpack_points
from rrvqm.wire.payloads import Points
from rrvqm.wire.stills import StillRequest, StillsMode

HOLD_S = 1.2
"""How long a frame is held. The server needs the frames after a change of delay to be sure of it,
and its answer has to come back. A longer hold delays every score by as much."""
UNLOCKED_HOLD_S = 3.0
"""How long a frame is held while there is no mapping. Finding a lock takes longer than keeping one,
and frames that are released before it is found are never scored."""
HOLD_BYTES = 300 << 20
"""The default limit on the memory of held pictures. Beyond it, the oldest are released early."""
_MAX_SEARCHES = 8
"""Only this many of the newest searches are answered in a batch, which bounds the CPU they take."""
_RUNS_REMEMBERED = 8
"""How many former runs of the source are remembered, so that a late or repeated `Follow` cannot
take the tap back to one."""


@dataclass(frozen=True, slots=True)
class _HeldFrame:
    number: int
    frame: Frame
    """The frame, with its picture scaled to the source's size."""
    before: Picture | None
    """The picture before it, from which a reframed picture takes one field. None if the source is
    progressive, or after a break."""


class DestinationTap(Tap):
    """Measures one run of a receiver. Frames are numbered by counting them, from 0.

    Frames are ignored until a `Follow` has given the source's format.
    """

    def __init__(
        self, hold_s: float = HOLD_S, hold_bytes: int = HOLD_BYTES, stills: StillsMode = "off"
    ) -> None:
        super().__init__(stills)
        self.following: Follow | None = None
        self._former_runs: deque[str] = deque(maxlen=_RUNS_REMEMBERED)
        self._hold_s, self._hold_bytes = hold_s, hold_bytes
        self._lead_s = 0.0
        self._held: deque[_HeldFrame] = deque()
        self._frames = 0
        self._previous: Picture | None = None
        self._format: VideoFormat | None = None
        self._mappings: tuple[FrameMapping, ...] = ()
        self._searches: deque[tuple[Search, Points]] = deque(maxlen=_MAX_SEARCHES)
        self._slicer = Slicer(1)
        self._extractor: SignatureExtractor | None = None

    def receive(self, message: Follow | Guidance | StillRequest) -> None:
        """Apply a message from the server. Guidance about another run of the source is ignored.

        Raises `WireError` if a search holds a malformed probe.
        """
        run = self.following.source_run if self.following else None
        if isinstance(message, Follow):
            if message.source_run != run and message.source_run not in self._former_runs:
                self._follow(message)
        elif isinstance(message, StillRequest):
            self.stills.ask(message)
        elif message.source_run == run:
            self._mappings = self._mappings if message.mappings is None else message.mappings
            self._lead_s = self._lead_s if message.lead_s is None else message.lead_s
            if message.placement not in (None, self._placement):
                self._extract_signatures_again(message.placement or self._placement)
            self._searches += ((s, unpack_points(s.probe.data)) for s in message.searches)

    def push(self, frame: Frame) -> None:
        """Take the frame's signature, hold the frame, and release any older ones that are due."""
        self._format, self._stream = format_of(frame), frame.stream
        self.stills.note_picture(frame.picture)
        if self.following is None:
            return
        video = self.following.spec.format
        picture = picture_for(frame, video)
        before = self._previous if video.interlaced and not frame.after_break else None
        held = _HeldFrame(self._frames, replace(frame, picture=picture, scale=None), before)
        self._frames, self._previous = self._frames + 1, picture
        self._held.append(held)
        self._extract_signature(held)
        self._look_for_borders(picture, frame.time_s)
        self.release(frame.seen_s)

    def release(self, now_s: float) -> None:
        """Pass to the slicer the frames that have been held long enough, or exceed the memory.

        `now_s` is on the clock of `Frame.seen_s`.
        """
        hold_s = self._hold_s + self._lead_s if self._mappings else UNLOCKED_HOLD_S
        while self._held and (
            self._held[0].frame.seen_s + hold_s < now_s
            or len(self._held) * self._held[0].frame.picture.nbytes > self._hold_bytes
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
            format=self._format,
        )
        return structs.replace(batch, cut_until=self._first_needed()), slices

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
            self._former_runs.append(self.following.source_run)
            if self.following.spec.format != follow.spec.format:
                self._held.clear()
                self._previous, placement = None, Placement()
        self.following, self._mappings, self._borders, self._borders_due_s = follow, (), None, 0.0
        self._slicer = Slicer(slice_frames(follow.spec.format.fps))
        self._pending_slices.clear()
        self.stills.follow(follow.spec)
        self._searches.clear()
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

    def _extract_signature(self, held: _HeldFrame) -> None:
        assert self._extractor is not None
        self._add_signature(
            held.number, self._extractor.extract(_woven_picture(held, self._placement), held.frame)
        )

    def _release_oldest(self) -> None:
        """Pass the oldest frame to the slicer under its mapping, or drop it if it has none."""
        held = self._held.popleft()
        mapping = next(
            (mapping for mapping in reversed(self._mappings) if mapping.start <= held.number), None
        )
        if mapping is None or (mapping.placement.field is not None and held.before is None):
            self._slicer.reset()
        else:
            picture = _woven_picture(held, mapping.placement)
            self._pending_slices.extend(
                self._slicer.push(held.number, picture, held.frame, mapping)
            )

    def _answer_searches(self) -> tuple[Finding, ...]:
        if self.following is None or not self._searches:
            return ()
        pictures = {held.number: held.frame.picture for held in self._held}
        findings = []
        for search, points in self._searches:
            matches = find_probe(
                points, search, pictures, self.following.spec.format, self._placement
            )
            if matches is not None:
                findings.append(Finding(search.probe.frame, pack_matches(matches)))
        self._searches.clear()
        return tuple(findings)


def _woven_picture(held: _HeldFrame, placement: Placement) -> Picture:
    """The frame's picture, with one field from the frame before if the video is reframed."""
    if placement.field is None or held.before is None:
        return held.frame.picture
    return held.frame.picture.woven(held.before, placement.field)
