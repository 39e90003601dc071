"""Checks that a destination cut each slice by the mapping that proved right for its frames."""

from collections.abc import Sequence

from msgspec import Struct

from rrvqm.extraction.mapping import ONE_FRAME, place_of, slot_at, slot_of
from rrvqm.extraction.signature import SignatureTrack
from rrvqm.wire.messages import FrameMapping, Slice

_GAIN_TOLERANCE = 0.02
"""A slice that was corrected by a gain this near the right one is scored. The gain in use drifts
by less, and each drift would otherwise cost the slices that were under way."""


class CheckedSlice(Struct, frozen=True):
    """A slice that was cut correctly, and may be scored."""

    slice: Slice
    time_s: float
    """The receiver's timestamp at its last frame."""
    seen_s: float
    """When the receiver got that frame."""
    mapping: FrameMapping
    delay_s: float
    times_s: Sequence[float] = ()
    """The receiver's timestamp at each of its frames."""

    @property
    def origin_frames(self) -> float:
        """The source's time, in frames, at the receiver's timestamp 0.

        Unlike the anchor, it is taken from when each source frame is first shown.
        """
        mapping = self.mapping
        fps = mapping.rate[0] / mapping.rate[1]
        firsts = {slot_at(time_s, fps, mapping.anchor): time_s for time_s in reversed(self.times_s)}
        # A reframed picture begins with the second field of the frame before.
        early_frames = 0.5 * mapping.placement.is_reframed
        return (sum(firsts) - sum(firsts.values()) * fps) / len(firsts) + early_frames

    def timing(self, source_fps: float) -> tuple[tuple[float, float], object, float, float]:
        """Which of the source's time it shows, as `PictureTiming.add` takes that."""
        anchor, rate = self.mapping.anchor, self.mapping.rate
        span_s = self.times_s[0], self.time_s + 1 / source_fps
        speed = rate[0] / rate[1] / source_fps
        return span_s, (anchor, rate), speed, self.origin_frames / source_fps


class Span(Struct, frozen=True, array_like=True):
    """The receiver's frames from `first` up to `end`, and how they should have been cut."""

    first: int
    end: int
    mapping: FrameMapping
    delay_s: float


class ScorableFrames(Struct, frozen=True):
    """The frames that have been decided, and may be scored."""

    spans: tuple[Span, ...] = ()

    def with_span(self, span: Span) -> "ScorableFrames":
        last = self.spans[-1] if self.spans else None
        if last is not None and last.end == span.first and last.mapping == span.mapping:
            joined = Span(last.first, span.end, span.mapping, span.delay_s)
            return ScorableFrames((*self.spans[:-1], joined))
        return ScorableFrames((*self.spans, span))

    def from_frame(self, frame: int) -> "ScorableFrames":
        """Only the spans that reach `frame`."""
        if not self.spans or self.spans[0].end > frame:
            return self
        return ScorableFrames(tuple(span for span in self.spans if span.end > frame))

    def check(self, piece: Slice, track: SignatureTrack, slice_frames: int) -> CheckedSlice | None:
        """Returns None if the slice must not be scored. All its frames must have been decided."""
        if piece.mapping is None or piece.frames is None:
            return None
        mapping, (first, last) = piece.mapping, piece.frames
        if not track.first <= first <= last < track.end:
            return None
        signatures = track.between(first, last + 1)
        times: list[float] = signatures["time_s"].tolist()
        covered, delay_s = 0, 0.0
        for span in self.spans:
            shared = times[max(span.first - first, 0) : max(span.end - first, 0)]
            if shared and not _cuts_alike(mapping, span.mapping, shared):
                return None
            covered, delay_s = covered + len(shared), span.delay_s if shared else delay_s
        # A held picture fills the slots after its own, so the slice can end after its last frame.
        filled = (piece.index + 1) * slice_frames - 1 - slot_of(times[-1], mapping)
        if covered < len(times) or filled < 0:
            return None
        late_s = filled * mapping.rate[1] / mapping.rate[0]
        seen_s = signatures["seen_s"].item(-1)
        return CheckedSlice(piece, times[-1] + late_s, seen_s + late_s, mapping, delay_s, times)


def _cuts_alike(used: FrameMapping, right: FrameMapping, times_s: list[float]) -> bool:
    """True if two mappings give the same slice for frames with these timestamps."""
    if used.rate != right.rate or not used.placement.resembles(right.placement):
        return False
    if (
        abs(used.gain - right.gain) > _GAIN_TOLERANCE
        or abs(used.anchor - right.anchor) >= ONE_FRAME
    ):
        return False
    return used.anchor == right.anchor or all(
        place_of(time_s, used) == place_of(time_s, right) for time_s in times_s
    )
