"""Splits tracked frames into segments, each with one mapping and unbroken timing."""

from itertools import pairwise

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from rrvqm.alignment.levels import Levels, find_level_step, fit_levels, levels_of
from rrvqm.alignment.lock import Lock
from rrvqm.alignment.matching import Flags, VideoPair, tolerance
from rrvqm.alignment.path_fit import DelayPath
from rrvqm.alignment.pins import with_levels
from rrvqm.detection.picture import MIN_FREEZE_S
from rrvqm.extraction.mapping import ONE_FRAME, Numbers, Times, anchor_step
from rrvqm.extraction.thresholds import FLAT_CONTRAST_LEVELS
from rrvqm.wire.messages import FrameMapping, Pins
from rrvqm.wire.payloads import Floats, SignatureArray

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
