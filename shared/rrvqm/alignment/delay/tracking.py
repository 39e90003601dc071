"""Tracking: follows a lock through new frames, and says which of them can be made final.

A frame is decided once the destination has cut it, or later if its alignment is in doubt. By then
the frames after it have shown whether anything changed. Decided frames are handed over in segments,
each with one mapping and unbroken timing.
"""

import math
from itertools import pairwise

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from rrvqm.alignment.delay.frame_fit import DelayPath
from rrvqm.alignment.delay.lock import Lock
from rrvqm.alignment.delay.path import find_path, is_steady
from rrvqm.alignment.delay.search import REACH_FRAMES
from rrvqm.alignment.inputs import Inputs
from rrvqm.alignment.levels import Levels, find_level_step, fit_levels, levels_of, with_levels
from rrvqm.alignment.matching import Flags, VideoPair, tolerance
from rrvqm.alignment.state import AlignmentState, shift_is_pinned
from rrvqm.detection.picture import MIN_FREEZE_S
from rrvqm.extraction.mapping import (
    ONE_FRAME,
    Numbers,
    Times,
    anchor_step,
    first_showing,
    slot_at,
    slots_of,
)
from rrvqm.extraction.signature import FLAT_CONTRAST_LEVELS
from rrvqm.wire.messages import FrameMapping, Pins
from rrvqm.wire.packing import Floats, SignatureArray

# --- Segments ---

_BLUR_GAIN = 0.1
"""Heavy blur lowers the fitted gain by up to this much. That is damage, and must not be undone."""


class MappingChange(Struct, frozen=True):
    """A change of delay or of levels, from one of the receiver's frames on."""

    frame: int
    anchor: int
    levels: Levels | None
    """None if the levels stay as they were."""
    same_frame_clock: bool
    """The receiver's frames keep step with the source's, so no frame slips by rate conversion."""

    def applied_to(self, before: FrameMapping, pins: Pins) -> FrameMapping:
        moved = replace(before, start=self.frame, anchor=self.anchor)
        return with_levels(moved, self.levels or levels_of(before), pins)


class Segment(Struct, frozen=True):
    """Consecutive frames whose alignment is ready to be made final."""

    first_frame: int
    signatures: SignatureArray
    slots: Numbers
    """The source's frame for each."""
    path: DelayPath
    rows: slice
    """Where these frames are in `path`."""
    duration_s: float
    change: MappingChange | None
    """The change that the segment begins with, if any."""
    timing_broke: bool
    """It begins after a lost signal, or with a frame that came late though its timestamp ran on."""
    delay_s: float | None
    """The median delay by the clocks, or None if no frame matched."""
    level_fits: Floats | None
    """Each frame's gain and offset. None around a step in the levels, where they would mislead."""

    def scorable_frames(self, lock: Lock) -> list[tuple[int, int]]:
        """The first and end frame of each run of frames that may be scored.

        Under a lock that motion has not confirmed, only frames that match closely may be.
        """
        limit = np.inf if lock.motion_matched else tolerance(lock.typical_residual)
        flags = ~self.path.doubted[self.rows] & (self.path.residual[self.rows] <= limit)
        if np.count_nonzero(flags) == len(flags):
            return [(self.first_frame, self.first_frame + len(flags))]
        edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)) + self.first_frame
        return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))


class Segmentation(Struct, frozen=True):
    segments: tuple[Segment, ...]
    upcoming: tuple[MappingChange, ...]
    """The changes among the frames that are not yet decided."""
    lateness_s: float | None
    """When the last frame of the segments arrived, less its timestamp."""


def split_segments(
    pair: VideoPair, path: DelayPath, lock: Lock, decided: range, lateness_s: float | None
) -> Segmentation:
    """`decided` are the numbers of the frames to make final. They begin at the pair's first.

    `lateness_s` is that of the frame before.
    """
    signatures, times, count = pair.signatures, pair.signatures["time_s"], len(decided)
    slots, source = path.slots, pair.source.take(path.slots)
    fits = _level_fits(pair, path, lock, source)
    step = _level_step(pair, lock, fits)
    changes = _find_changes(pair, path, lock, step, decided.start)
    breaks, lateness_s = _find_breaks(signatures[:count], lateness_s)
    # A reframed picture is whole only once its second field has come.
    early_s = 0.5 / pair.fps if lock.mapping.placement.is_reframed else 0.0

    segments = []
    for start, end in pairwise(sorted({0, count, *breaks, *(r for r in changes if r < count)})):
        rows = slice(start, end)
        delays_s = signatures["seen_s"][rows] - source["seen_s"][rows]
        delay_s = _median_delay_s(delays_s, path.matched[rows], slots[rows])
        segments.append(
            Segment(
                first_frame=decided.start + start,
                signatures=signatures[rows],
                slots=slots[rows],
                path=path,
                rows=rows,
                duration_s=float(times[min(end, len(times) - 1)] - times[start]),
                change=changes.get(start),
                timing_broke=start in breaks,
                delay_s=None if delay_s is None else delay_s - early_s,
                level_fits=None if step else fits[rows],
            )
        )
    upcoming = tuple(change for row, change in changes.items() if row >= count)
    return Segmentation(tuple(segments), upcoming, lateness_s)


def _level_fits(pair: VideoPair, path: DelayPath, lock: Lock, source: SignatureArray) -> Floats:
    starved = path.residual > lock.noise.starved
    fits = fit_levels(
        pair.signatures["thumbnail"], source["thumbnail"], pair.weights, starved | pair.damaged
    )
    unused = path.in_fade | ~path.matched
    if np.count_nonzero(starved):
        unused |= starved & (abs(fits[:, 0] - lock.mapping.gain) < _BLUR_GAIN)
    if np.count_nonzero(unused):
        fits[unused] = np.nan
    return fits


def _level_step(pair: VideoPair, lock: Lock, fits: Floats) -> tuple[int, Levels] | None:
    """The picture's noise can only rule a step out, so it is measured only if there may be one."""
    times, in_use = pair.signatures["time_s"], levels_of(lock.mapping)
    if find_level_step(fits, times, in_use) is None:
        return None
    contrast = max(
        float(pair.signatures["thumbnail"][-1][pair.weights > 0].std()), FLAT_CONTRAST_LEVELS
    )
    return find_level_step(fits, times, in_use, lock.typical_residual / contrast)


def _find_changes(
    pair: VideoPair, path: DelayPath, lock: Lock, step: tuple[int, Levels] | None, first_frame: int
) -> dict[int, MappingChange]:
    """Each change of anchor or levels, by its row, in order."""
    anchors = [lock.mapping.anchor, *path.anchors.tolist()]
    if step is None and anchors.count(anchors[0]) == len(anchors):
        return {}
    rows = {row for row, (old, new) in enumerate(pairwise(anchors)) if old != new}
    return {
        row: MappingChange(
            frame=first_frame + row,
            anchor=anchors[row + 1],
            levels=step[1] if step and row >= step[0] else None,
            same_frame_clock=not pair.is_split
            and anchor_step(pair.signatures["time_s"][row:], pair.fps) == ONE_FRAME,
        )
        for row in sorted(rows | {step[0]} if step else rows)
    }


def _find_breaks(
    signatures: SignatureArray, lateness_s: float | None
) -> tuple[list[int], float | None]:
    """The rows at which the timing broke, and the last frame's lateness."""
    if not len(signatures):
        return [], lateness_s
    lateness = (signatures["seen_s"] - signatures["time_s"]).tolist()
    lateness.insert(0, lateness[0] if lateness_s is None else lateness_s)
    breaks = signatures["after_break"].nonzero()[0].tolist()
    if max(lateness) - min(lateness) > MIN_FREEZE_S:
        steps = enumerate(pairwise(lateness))
        breaks += [row for row, (before_s, own_s) in steps if abs(own_s - before_s) > MIN_FREEZE_S]
    return breaks, lateness[-1]


def _median_delay_s(delays_s: Times, matched: Flags, slots: Numbers) -> float | None:
    """Of the frames that match, and are the first to show their source frame."""
    counted = matched.copy()
    counted[1:] &= slots[1:] != slots[:-1]
    delays: list[float] = sorted(delays_s[counted].tolist())
    return delays[(len(delays) - 1) // 2] if delays else None


# --- Tracking ---

# When frames are decided.
_MAX_DOUBT_S = 2.5
"""The longest that frames wait for a doubt about delay or place to clear. It delays their score."""
_MAX_SKIP_S = 1.3
"""The longest that tracking is skipped. A score is due before then, unless slices are missing."""
_LATEST_S = 0.4
"""This much of the latest video says whether it matches now. One bad frame does not."""
_MIN_MATCHING_SHARE = 0.5
"""If less than this share of those frames fit, the lock is coasting."""

# How often the whole range of delays is searched while frames do not fit.
_EARLY_SEARCH_INTERVAL_S, _LATE_SEARCH_INTERVAL_S = 0.15, 0.9
"""The first holds for `OTHER_PROGRAMME_S`. After that, damage is likelier than a jump."""

# When the receiver shows another programme.
OTHER_PROGRAMME_S = 3.0
"""Another picture for less time than this is break-up, and is scored."""
_LATEST_FRAMES = 3
"""One of this many last frames must be unlike the source, or the other programme is over."""
_MIN_UNLIKE_SHARE = 0.75
"""This share of its frames must be unlike the source. A few will resemble it by chance."""
_MIN_MOVING_SHARE = 0.5
"""Unless it began with a scene cut, this share must move. A freeze also grows unlike the source."""
_INTACT_CELL_LEVELS, _MAX_INTACT_SHARE = 3.0, 0.25
"""If this share of the cells is this close to the source's, it is the same programme, damaged."""


class TrackingStatus(Struct, frozen=True):
    """What tracking last saw. It is not stored, since the next step finds it again."""

    matching: bool = True
    """Most of the latest frames fit the source."""
    lost_since_s: float | None = None
    """The timestamp since which the latest frames have moved and not fitted."""
    tracked_s: float = -math.inf
    """The timestamp of the last frame that was tracked."""
    checked_until: int = 0
    """The frames before this one have been tracked, or have passed the quick check."""
    far_search_due_s: float = -math.inf
    steady: bool = False
    """No change or doubt is pending, so the quick check may stand in for tracking."""
    misfit_from: int | None = None
    """If most of the latest frames do not fit and are not held, the frame where that began."""

    @property
    def lost_s(self) -> float:
        return 0.0 if self.lost_since_s is None else self.tracked_s - self.lost_since_s


class TrackingFinding(Struct, frozen=True):
    frames: Segmentation
    status: TrackingStatus
    other_programme_since_s: float | None = None
    """When another programme began, if it has lasted long enough to end the lock."""


def trackable_until(inputs: Inputs, first: int, anchor: int, waited_until_s: float) -> int:
    """The end of the frames, from `first` on, that have no need to wait for the source's.

    Those are the frames whose source frame and its neighbours are here, and those that arrived by
    `waited_until_s`.
    """
    track, reference = inputs.received.track, inputs.reference
    signatures = track.between(first, track.end)
    times, end = signatures["time_s"], reference.track.end - REACH_FRAMES
    if not len(times) or slot_at(times.item(-1), inputs.fps, anchor) < end:
        return first + len(times)
    slots = slots_of(times, inputs.fps, anchor)
    ready = (slots < end) | (signatures["seen_s"] <= waited_until_s)
    return first + (len(signatures) if ready.all() else int(ready.argmin()))


def track(
    state: AlignmentState, inputs: Inputs, status: TrackingStatus, hints: list[int], end: int
) -> TrackingFinding:
    """Tracks the undecided frames before `end`. There must be some, and a lock.

    `hints` are the anchors of the changes that were upcoming last time.
    """
    lock, first = state.lock, state.decided_until
    assert lock is not None
    pair = inputs.pair(first, end)
    times = pair.signatures["time_s"]
    far, status = _far_search(inputs, pair, status, state.delay_s)
    pinned = inputs.pins.delay_s is not None
    path = find_path(pair, lock.mapping.anchor, lock.noise, np.array(hints, np.int64), far, pinned)
    status = _status_after(status, pair, path, lock, first)

    other = _other_programme_row(pair, path, lock)
    if other is not None and times[-1] - times[other] >= OTHER_PROGRAMME_S:
        frames = split_segments(pair, path, lock, range(first, first + other), state.lateness_s)
        return TrackingFinding(frames, status, float(pair.signatures["seen_s"][other]))
    count = _decidable_rows(state, inputs, pair, path, other)
    frames = split_segments(pair, path, lock, range(first, first + count), state.lateness_s)
    is_settled = not frames.upcoming and path.settled_rows == len(times)
    steady = is_settled and status.matching and status.lost_since_s is None
    return TrackingFinding(frames, replace(status, steady=steady))


def quick_check(lock: Lock, inputs: Inputs, status: TrackingStatus) -> TrackingStatus | None:
    """Returns the new status if every new frame matches the lock, and otherwise None."""
    received, start = inputs.received.track, status.checked_until - 1
    if not status.steady or not received.first <= start < received.end:
        return None
    pair = inputs.pair(start, received.end)
    times, anchor = pair.signatures["time_s"], lock.mapping.anchor
    if times.item(-1) > status.tracked_s + _MAX_SKIP_S or pair.damaged:
        return None
    ready, last = len(times), pair.source.end - 1
    if slot_at(times.item(-1), pair.fps, anchor) >= last:
        ready = first_showing(times, pair.fps, anchor, last)
        pair = inputs.pair(start, start + ready)
    if ready > 1 and not is_steady(pair, anchor, lock.noise):
        return None
    return replace(status, checked_until=start + max(ready, 1))


def _far_search(
    inputs: Inputs, pair: VideoPair, status: TrackingStatus, delay_s: float | None
) -> tuple[range | None, TrackingStatus]:
    """The whole range of anchors, if frames are lost and another search of it is due."""
    if status.lost_since_s is None:
        return None, status
    latest = pair.signatures[-1]
    time_s = float(latest["time_s"])
    if time_s < status.far_search_due_s and not inputs.received.stopped:
        return None, status
    is_early = status.lost_s < OTHER_PROGRAMME_S
    due_s = time_s + (_EARLY_SEARCH_INTERVAL_S if is_early else _LATE_SEARCH_INTERVAL_S)
    return inputs.plausible_anchors(latest, delay_s), replace(status, far_search_due_s=due_s)


def _status_after(
    before: TrackingStatus, pair: VideoPair, path: DelayPath, lock: Lock, first: int
) -> TrackingStatus:
    times = pair.signatures["time_s"]
    time_s = float(times[-1])
    latest = int(times.searchsorted(time_s - _LATEST_S))
    residuals = path.residual[latest:]
    fitting = int(np.count_nonzero(residuals <= tolerance(lock.typical_residual)))
    lost_since_s = time_s if before.lost_since_s is None else before.lost_since_s
    is_lost = np.count_nonzero(path.lost[latest:]) or np.count_nonzero(np.isnan(residuals))
    misfit_from = None
    if np.count_nonzero(path.misfit[latest:]) > _MIN_MATCHING_SHARE * len(residuals):
        # Counted back from the latest frame, the misfits lead the other frames by most where they
        # began.
        back = int((path.misfit[::-1] - _MIN_MATCHING_SHARE).cumsum().argmax())
        misfit_from = first + len(times) - 1 - back
    return TrackingStatus(
        misfit_from=misfit_from,
        matching=fitting >= _MIN_MATCHING_SHARE * len(residuals),
        lost_since_s=lost_since_s if is_lost else None,
        tracked_s=time_s,
        checked_until=first + len(times),
        far_search_due_s=before.far_search_due_s,
    )


def _decidable_rows(
    state: AlignmentState, inputs: Inputs, pair: VideoPair, path: DelayPath, other: int | None
) -> int:
    """How many of the pair's frames can be made final. `other` may begin another programme."""
    received, first, times = inputs.received, state.decided_until, pair.signatures["time_s"]
    cut = min(received.decidable_until - first, len(times))
    if received.stopped and first + cut == received.track.end:
        return max(cut, 0)
    sure = path.settled_rows
    if not shift_is_pinned(inputs.pins) and not state.is_registered:
        sure = min(sure, state.shift.confirmed_until - first)
    if (held_from := state.geometry.held_from) is not None:
        sure = min(sure, held_from - first)
    overdue = int(times.searchsorted(times.item(-1) - _MAX_DOUBT_S))
    return max(min(cut, max(sure, overdue), cut if other is None else other), 0)


def _other_programme_row(pair: VideoPair, path: DelayPath, lock: Lock) -> int | None:
    """The row from which the frames have shown another programme, up to the latest."""
    if pair.damaged or not np.count_nonzero(path.unlike[-_LATEST_FRAMES:]):
        return None
    for row in np.flatnonzero(path.unlike & path.lost).tolist():
        is_new = path.scene_cut[row] or path.lost[row:].mean() > _MIN_MOVING_SHARE
        if is_new and path.unlike[row:].mean() > _MIN_UNLIKE_SHARE:
            signatures, mapping = pair.signatures[row:], lock.mapping
            source = pair.source.take(path.slots[row:])
            expected = mapping.gain * source["thumbnail"] + mapping.offset
            intact = np.abs(signatures["thumbnail"] - expected) < _INTACT_CELL_LEVELS
            intact = intact[:, pair.weights > 0]
            return int(row) if intact.mean() < _MAX_INTACT_SHARE else None
    return None
