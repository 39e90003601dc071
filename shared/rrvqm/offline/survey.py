"""The first pass over two recordings. It finds the lock with which the second pass starts."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from msgspec.structs import replace

from rrvqm.alignment.delay.lock import Lock
from rrvqm.alignment.geometry.search import GeometryProgress
from rrvqm.alignment.geometry.shift import ShiftSearch
from rrvqm.alignment.levels import Levels, pinned_levels
from rrvqm.alignment.state import AlignmentState
from rrvqm.errors import AlignmentError
from rrvqm.extraction.formats import Scan, format_of, scan_of
from rrvqm.extraction.held import split_fields
from rrvqm.extraction.mapping import HALF_FRAME, ONE_FRAME, slot_of
from rrvqm.model.spec import FeatureSpec
from rrvqm.offline.loopback import MAX_DELAY_S, READ_AHEAD_S, SEARCH_REACH_S, Feeds, Loopback
from rrvqm.picture import Frame
from rrvqm.wire.messages import FrameMapping, Pins

_READ_AHEAD_STEPS_S = ((1.7, READ_AHEAD_S), (2.1, 8.0))
"""Until the processed video is this far in, the reference is read only this far ahead of it. Most
pairs are nearly aligned, and lock before a minute of the reference has to be decoded."""
_MAX_SURVEY_S = 2 * MAX_DELAY_S
"""Enough for the longest delay, and as long again for something to move."""
_MAX_PROVISIONAL_S = 8.0
"""A lock on moving video has this long to become certain. The second pass can still improve it."""
_FINAL_BATCHES = 10
"""After the last frame this many empty batches are sent, so that searches are asked and
answered."""
_UNMATCHED_RESIDUAL_LEVELS = 0.5
"""With nothing to lock on, the typical residual is taken to be that of moderate compression."""


@dataclass(frozen=True, slots=True)
class Survey:
    start: AlignmentState
    """The state as it would have been before the first frame, with hindsight."""
    destination_bytes: int


def survey(spec: FeatureSpec, feeds: Feeds, pins: Pins, on_progress: Callable[[], None]) -> Survey:
    """Reads until the lock is certain. Raises `AlignmentError` if it cannot be lined up."""
    times_s: list[float] = []

    def noted(processed: Iterator[Frame]) -> Iterator[Frame]:
        for frame in processed:
            is_split = scan_of(spec.format, format_of(frame)) is Scan.SPLIT
            parts = [field.frame for field in split_fields(0, frame)] if is_split else [frame]
            times_s.extend(part.time_s for part in parts)
            yield frame

    feeds = Feeds(feeds.reference, noted(feeds.processed), feeds.stats)
    link = Loopback(spec, feeds, pins, AlignmentState(), "first pass", lambda _: on_progress())
    best: AlignmentState | None = None
    motion_matched_s = None
    more, batches_left = True, _FINAL_BATCHES
    while batches_left and link.destination.seconds < _MAX_SURVEY_S:
        more = more and link.read_processed()
        batches_left -= not more
        now_s = link.destination.seconds
        link.read_source(now_s + _read_ahead_s(link.session.alignment, pins, now_s, more))
        link.exchange(end=not batches_left)
        on_progress()
        state = link.session.alignment
        if (lock := state.lock) is None:
            continue
        best = state
        motion_matched_s = motion_matched_s or (now_s if lock.motion_matched else None)
        geometry = state.geometry.estimate
        if (
            lock.certain
            and state.placement_is_certain(pins)
            and (geometry.settled or geometry.pinned)
        ):
            break
        if motion_matched_s is not None and now_s > motion_matched_s + _MAX_PROVISIONAL_S:
            break
    if best is None and (diagnosis := link.session.diagnosis):
        raise AlignmentError(diagnosis)
    start = _rewound(
        best or _in_order(spec, pins, link.session.alignment), times_s, float(spec.format.fps)
    )
    return Survey(start, link.destination.bytes)


def _read_ahead_s(state: AlignmentState, pins: Pins, now_s: float, more: bool) -> float:
    if pins.delay_s is not None or (state.lock is not None and state.lock.certain):
        return READ_AHEAD_S - (state.delay_s or pins.delay_s or 0.0)
    steps = (ahead_s for until_s, ahead_s in _READ_AHEAD_STEPS_S if now_s < until_s and more)
    return next(steps, SEARCH_REACH_S)


def _in_order(spec: FeatureSpec, pins: Pins, last: AlignmentState) -> AlignmentState:
    """Pairs equal timestamps, for video with nothing to lock on. Only close matches are scored."""
    state = AlignmentState(geometry=last.geometry)
    placement, levels = state.placement(pins), pinned_levels(Levels(), pins)
    mapping = FrameMapping(
        0, 0, HALF_FRAME, spec.format.rate, placement, levels.gain, levels.offset
    )
    lock = Lock(mapping, _UNMATCHED_RESIDUAL_LEVELS, motion_matched=False, certain=False)
    return replace(state, lock=lock)


def _rewound(found: AlignmentState, times_s: list[float], fps: float) -> AlignmentState:
    """The lock, place and borders that were found, made to hold from the first frame in common."""
    lock = found.lock
    assert lock is not None
    early = sum(slot_of(time_s, lock.mapping) < 0 for time_s in times_s)
    return AlignmentState(
        lock=replace(lock, mapping=replace(lock.mapping, start=early)),
        delay_s=(HALF_FRAME - lock.mapping.anchor) / (ONE_FRAME * fps),
        timing_broke=True,
        shift=ShiftSearch(replace(found.shift.estimate, first_frame=0), found.shift.chroma),
        region=found.region,
        geometry=GeometryProgress(replace(found.geometry.estimate, first_frame=0)),
        overlaid=replace(found.overlaid, judged_s=0.0),
    )
