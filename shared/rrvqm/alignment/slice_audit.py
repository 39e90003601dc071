"""Checking each slice that a destination cut against what is now believed of its frames."""

from dataclasses import dataclass

from msgspec import Struct

from rrvqm.alignment.levels import GAIN_TOLERANCE
from rrvqm.extraction.mapping import FRAME, slot_of
from rrvqm.extraction.track import Track
from rrvqm.wire.messages import FrameMapping, Slice


@dataclass(frozen=True, slots=True)
class CheckedSlice:
    """A slice that was cut rightly."""

    slice: Slice
    time_s: float
    """The receiver's timestamp at its last frame."""
    seen_s: float
    """When the receiver got that frame."""
    mapping: FrameMapping
    delay_s: float


class _Span(Struct, array_like=True):
    first: int
    end: int
    mapping: FrameMapping
    delay_s: float


class SliceAudit(Struct):
    spans: list[_Span] = []
    """The judged frames that may be scored, and how they should have been cut."""

    def allow(self, first: int, end: int, mapping: FrameMapping, delay_s: float) -> None:
        if self.spans and self.spans[-1].end == first and self.spans[-1].mapping == mapping:
            self.spans[-1].end, self.spans[-1].delay_s = end, delay_s
        elif first < end:
            self.spans.append(_Span(first, end, mapping, delay_s))

    def forget_before(self, frame: int) -> None:
        self.spans = [span for span in self.spans if span.end > frame]

    def check(self, piece: Slice, track: Track, slice_frames: int) -> CheckedSlice | None:
        """None if the slice must not be scored. All of its frames must have been judged."""
        if piece.mapping is None or piece.frames is None:
            return None
        mapping, (first, last) = piece.mapping, piece.frames
        if not track.first <= first <= last < track.end:
            return None
        times: list[float] = track.between(first, last + 1)["time_s"].tolist()
        covered, delay_s = 0, 0.0
        for span in self.spans:
            shared = times[max(span.first - first, 0) : max(span.end - first, 0)]
            if shared and not _cut_alike(mapping, span.mapping, shared):
                return None
            covered, delay_s = covered + len(shared), span.delay_s if shared else delay_s
        # A held picture fills the slots after its own.
        filled = (piece.index + 1) * slice_frames - 1 - slot_of(times[-1], mapping)
        if covered < len(times) or filled < 0:
            return None
        late_s = filled * mapping.rate[1] / mapping.rate[0]
        seen_s = float(track.between(last, last + 1)["seen_s"][0])
        return CheckedSlice(piece, times[-1] + late_s, seen_s + late_s, mapping, delay_s)


def _cut_alike(used: FrameMapping, right: FrameMapping, times_s: list[float]) -> bool:
    if (used.placement, used.rate) != (right.placement, right.rate):
        return False
    if abs(used.gain - right.gain) > GAIN_TOLERANCE or abs(used.anchor - right.anchor) >= FRAME:
        return False
    return used.anchor == right.anchor or all(
        slot_of(t, used) == slot_of(t, right) for t in times_s
    )
