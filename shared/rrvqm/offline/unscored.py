"""The stretches of two recordings that a comparison leaves unscored, and why."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from rrvqm.comparison import Unscored
from rrvqm.media import Extent
from rrvqm.schema import Event

_LEAST_GAP_FRAMES = 0.75
"""A shorter gap is only rounding, or the phase between two frame rates."""
_EVENT_REACH_S = 1.0
"""An event explains a gap that is this close to it, since whole slices around it are left out."""
EVENT_REASONS = {
    "content_mismatch": "the pictures do not match",
    "freeze": "the processed video is frozen",
    "black": "the processed video is black",
    "delay_changed": "the delay changes",
}
"""In order of preference, for a gap that has several events near it."""


@dataclass(frozen=True, slots=True, order=True)
class Stretch:
    """A run of scored video: where it starts in each recording, and how long it lasts."""

    reference_s: float
    processed_s: float
    length_s: float


def add_scored(stretches: list[Stretch], scored: Stretch, frame_s: float) -> None:
    """Adds a scored slice, as a part of the last stretch if it follows that in both recordings."""
    if stretches:
        last = stretches[-1]
        gaps_s = scored.reference_s - last.reference_s, scored.processed_s - last.processed_s
        if all(abs(gap_s - last.length_s) < _LEAST_GAP_FRAMES * frame_s for gap_s in gaps_s):
            stretches[-1] = replace(last, length_s=last.length_s + scored.length_s)
            return
    stretches.append(scored)


def find_unscored(
    scored: Sequence[Stretch],
    extents: tuple[Extent, Extent],
    events: Sequence[Event],
    frame_s: float,
    slice_s: float,
) -> list[Unscored]:
    """Lists all that lies before, between and after the scored stretches, in each recording.

    `scored` is in the processed video's order, and is not empty. `extents` and the other pairs
    here have the reference first.
    """
    starts = [s.reference_s for s in scored], [s.processed_s for s in scored]
    spans = [
        sorted((start_s, start_s + s.length_s, s) for start_s, s in zip(side, scored, strict=True))
        for side in starts
    ]
    heads_s = [max(side[0][0], 0.0) for side in spans]
    ends_s = [max(end_s for _, end_s, _ in side) for side in spans]
    tails_s = [
        max(extent.length_s - end_s, 0.0) for extent, end_s in zip(extents, ends_s, strict=True)
    ]

    def reason_for(start_s: float, length_s: float, is_edge: bool = False) -> str:
        """The reason for a gap that both recordings have. `start_s` is the processed one's."""
        if is_edge and length_s < slice_s + _LEAST_GAP_FRAMES * frame_s:
            return f"only whole slices of {slice_s:.2g} s are scored"
        return _cause(start_s, start_s + length_s, events)

    def gaps_of(side: int, name: str, other: str) -> Iterator[Unscored]:
        extent, head_s, tail_s = extents[side], min(heads_s), min(tails_s)
        before_s, alone_s = extent.undecoded_before_s, heads_s[side] - head_s
        yield Unscored(name, -before_s, before_s, "it cannot be decoded before its first key frame")
        yield Unscored(name, 0.0, alone_s, f"the {other} starts later")
        yield Unscored(name, alone_s, head_s, reason_for(heads_s[1] - head_s, head_s, is_edge=True))
        reached_s = 0.0
        for (_, end_s, last), (start_s, _, _) in pairwise(spans[side]):
            reached_s = max(reached_s, end_s)
            reason = reason_for(last.processed_s + last.length_s, start_s - reached_s)
            yield Unscored(name, reached_s, start_s - reached_s, reason)
        yield Unscored(name, ends_s[side], tail_s, reason_for(ends_s[1], tail_s, is_edge=True))
        start_s, alone_s = ends_s[side] + tail_s, tails_s[side] - tail_s
        yield Unscored(name, start_s, alone_s, f"the {other} ends first", not extent.is_known)
        yield Unscored(name, extent.length_s, extent.undecoded_after_s, "it cannot be decoded")

    return [
        Unscored(
            part.input, round(part.start, 3), round(part.seconds, 3), part.reason, part.at_least
        )
        for part in (
            *gaps_of(0, "reference", "processed video"),
            *gaps_of(1, "processed", "reference"),
        )
        if part.seconds >= _LEAST_GAP_FRAMES * frame_s
    ]


def _cause(start_s: float, end_s: float, events: Sequence[Event]) -> str:
    near = {
        event.type
        for event in events
        if event.start - _EVENT_REACH_S <= end_s
        and start_s <= (event.end or event.start) + _EVENT_REACH_S
    }
    reasons = (reason for kind, reason in EVENT_REASONS.items() if kind in near)
    return next(reasons, "the two could not be aligned")
