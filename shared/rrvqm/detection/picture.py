"""Finds where a receiver's picture is frozen or black while the source's is not.

A receiver whose rate is above the source's repeats frames, which is a cadence and no stillness. So
motion is judged from one source frame to the next, at the first frame that falls in each slot.
"""

import numpy as np
from msgspec import Struct

from rrvqm.detection.event_log import EventLog
from rrvqm.extraction.mapping import Numbers
from rrvqm.extraction.signature import (
    BLACK_PEAK_LEVELS,
    HELD_MOTION_RATIO,
    MOTIONLESS_LEVELS,
    ComparedCells,
    SignatureTrack,
    rms,
    thumbnail_of,
)
from rrvqm.wire.packing import Floats, SignatureArray

# --- A picture that has stopped ---

# When it is a freeze.
_VISIBLE_CHANGE_LEVELS, _VISIBLE_CHANGE_OF_NOISE = 3.0, 5
"""The source must change by this much, and by this multiple of the path's typical residual. An
encoder rightly sends nothing while its source changes by less."""
_EXPOSURE_SHARE = 0.75
"""This share of a change in the whole picture's brightness is ignored. A camera's exposure drifts,
and a viewer hardly sees it."""
_SUDDEN_CHANGE_RATIO = 4.0
"""A source whose change grows by this multiple in one frame stood still until then."""

# When it is over.
_RESUMED_MOTION_RATIO = 1.2 * HELD_MOTION_RATIO
"""Of the source's motion as the picture stopped. It is above the ratio that begins a hold, so that
a picture near that does not flicker between the two."""
_RESUMED_FRAMES = 3
"""Motion must last this long. A key frame in a frozen picture looks like motion, but briefly."""
_MAX_RESUMING_S = 0.3
"""Those frames may be spread over this long, as three drawings of animation on threes are."""
_FOLLOWING_RATIO = 0.5
"""A picture that has changed by this share of the source's change is following it, if slowly."""
_CURRENT_RESIDUAL_RATIO = 0.5
"""A picture shows the source's present frame if its residual against that is under this share of
its residual against the frame at which it stopped."""
_RETURNED_CHANGE_RATIO = 0.1
"""A source has come back to the held picture if it rests within this share of its change since."""
_MAX_PULSE_CHANGE_LEVELS = 2.0
"""The furthest that coding it afresh takes a frozen picture's thumbnail, as an RMS."""


class Hold(Struct):
    """A picture that has stopped, and what the source has done since."""

    start_s: float
    picture: bytes
    """The receiver's thumbnail as it stopped."""
    source: bytes
    """The source's thumbnail at that time."""
    motion: float
    """The source's motion at that time. A stalled picture will resume with the same."""
    source_peak_change: float = 0.0
    """The most that any cell of the source has changed since, in levels."""
    source_rms_change: float = 0.0
    """The same, as an RMS over the cells."""
    moving_frames: int = 0
    """How many of the latest frames in a row have moved."""
    moving_since_s: float = 0.0
    total_motion: float = 0.0
    """The sum of the receiver's motion since it stopped."""

    def note_source(self, thumbnails: Floats, cells: ComparedCells) -> None:
        """Takes source frames that the viewer missed."""
        changes = cells.of(thumbnails - thumbnail_of(self.source))
        local = changes - _EXPOSURE_SHARE * changes.mean(axis=1, keepdims=True)
        largest = float(np.sqrt((changes**2).mean(axis=1).max()))
        self.source_peak_change = max(self.source_peak_change, float(np.abs(local).max()))
        self.source_rms_change = max(self.source_rms_change, largest)

    def note_slot(self, source: Floats, seen_s: float, noise: float, cells: ComparedCells) -> None:
        """Takes the source's frame that should be shown now.

        A hold on a slate begins again when the source leaves it. Otherwise, a cut that is shown
        one frame late would make a freeze of the whole slate.
        """
        was_unseen, before = not self._source_changed_visibly(noise), self.source_rms_change
        self.note_source(source[None], cells)
        if was_unseen and self.source_rms_change > _SUDDEN_CHANGE_RATIO * before:
            self.start_s = seen_s

    def note_motion(self, motion: float, source_motion: float, seen_s: float) -> None:
        """Takes the motion of both ends, from one source frame to the next that is shown."""
        self.total_motion += motion
        least = max(_RESUMED_MOTION_RATIO * self.motion, MOTIONLESS_LEVELS)
        if motion > least:
            self.moving_since_s = self.moving_since_s if self.moving_frames else seen_s
            self.moving_frames += 1
        # Animation on twos repeats every other frame itself, which does not interrupt its motion.
        elif source_motion > least or seen_s - self.moving_since_s > _MAX_RESUMING_S:
            self.moving_frames = 0

    def is_over(self, thumbnail: Floats, source: Floats, cells: ComparedCells) -> bool:
        """True if the picture moves again, or shows `source`, which is the frame that it should."""
        following = _FOLLOWING_RATIO * self.source_rms_change + MOTIONLESS_LEVELS
        if self.moving_frames >= _RESUMED_FRAMES or self._change(thumbnail, cells) > following:
            return True
        stopped = cells.residual(thumbnail, thumbnail_of(self.source))
        now = cells.residual(thumbnail, source)
        return now + MOTIONLESS_LEVELS < _CURRENT_RESIDUAL_RATIO * stopped

    def source_is_back(self, source: Floats, source_motion: float, cells: ComparedCells) -> bool:
        """True if the source rests on the held picture again, as on a return to a slate."""
        change = rms(cells.of(source - thumbnail_of(self.source)))
        is_back = change < _RETURNED_CHANGE_RATIO * self.source_rms_change
        return is_back and source_motion <= MOTIONLESS_LEVELS

    def is_visible(self, thumbnail: Floats, noise: float, cells: ComparedCells) -> bool:
        """True if the picture still stands, and the viewer has missed something."""
        is_held = self._change(thumbnail, cells) < HELD_MOTION_RATIO * self.source_rms_change
        return is_held and not self.moving_frames and self._source_changed_visibly(noise)

    def pulsing_frames(self, signatures: SignatureArray, cells: ComparedCells) -> int:
        """How many of these frames keep to the held picture, up to the last that rests on it."""
        changes = cells.of(signatures["thumbnail"] - thumbnail_of(self.picture))
        most = min(HELD_MOTION_RATIO * self.source_rms_change, _MAX_PULSE_CHANGE_LEVELS)
        keeps = np.logical_and.accumulate((changes**2).mean(axis=1) < most**2)
        rests = keeps & (signatures["motion"] < HELD_MOTION_RATIO * self.motion)
        return int(np.flatnonzero(rests).max(initial=-1)) + 1

    def _source_changed_visibly(self, noise: float) -> bool:
        visible = max(_VISIBLE_CHANGE_LEVELS, _VISIBLE_CHANGE_OF_NOISE * noise)
        return self.source_peak_change >= visible

    def _change(self, thumbnail: Floats, cells: ComparedCells) -> float:
        # The two fields of a frozen frame differ, but each field's motion is from its own parity.
        return min(rms(cells.of(thumbnail - thumbnail_of(self.picture))), self.total_motion)


# --- The detector ---

# Black.
_LIT_PEAK_LEVELS = 50.0
"""The source must be this bright somewhere, so that a dim scene made dimmer is not black."""
_MIN_BLACK_S = 0.19
"""From the first black frame's arrival to the latest's: a fifth of a second, less rounding."""

# Freezes.
MIN_FREEZE_S = 0.39
"""Under half a second, so that a freeze of that length is found even if it reads short."""
_MIN_PAUSE_S = MIN_FREEZE_S / 2
"""A gap between frames counts as a held picture once it is this much over one frame period."""
_MOTION_FRAMES = 3
"""The source's motion at the start of a gap is the mean of this many frames."""
_MIN_MOVING_SHARE = 0.3
"""With no source to compare, a picture moves if this share of its frames do. Animation on threes
has more, and the key frames of a frozen picture have less."""


class _Context(Struct, frozen=True):
    """What holds for all the frames of one call."""

    source: SignatureTrack
    fps: float
    noise: float
    cells: ComparedCells
    event_log: EventLog


class PictureFaultDetector(Struct):
    """Raises `freeze` and `black` for a receiver that has a lock."""

    latest: tuple[bytes, int, float] | None = None
    """The last frame's thumbnail, its source frame, and when it arrived."""
    hold: Hold | None = None
    black_since_s: float | None = None
    unjudged_motion: float = 0.0
    """The largest motion since the last frame that began a slot. A rate converter may show the new
    picture a frame sooner or later than the lock says."""

    @property
    def is_moving(self) -> bool:
        """True if the picture is neither held nor black."""
        return self.hold is None and self.black_since_s is None

    @property
    def resuming_since_s(self) -> float | None:
        """When a held picture began to move, while it is too soon to say that the hold is over."""
        return self.hold.moving_since_s if self.hold and self.hold.moving_frames else None

    def observe(
        self,
        signatures: SignatureArray,
        slots: Numbers,
        source: SignatureTrack,
        fps: float,
        noise: float,
        event_log: EventLog,
        weights: Floats | None = None,
    ) -> None:
        """Takes consecutive frames, and in `slots` the source's frame that each should show.

        `noise` is the typical residual of their thumbnails, which a freeze must stand clear of.
        `weights` has 0 for each thumbnail cell that is cropped off or lies under an overlay. What
        happens in those cells is ignored, at both ends.
        """
        context = _Context(source, fps, noise, ComparedCells(weights), event_log)
        if (unjudged := self._all_follow(signatures, slots.tolist(), context)) is not None:
            last = signatures[-1]
            self.latest = last["thumbnail"].tobytes(), slots.item(-1), float(last["seen_s"])
            self.unjudged_motion = unjudged
            return
        for signature, slot in zip(signatures, slots.tolist(), strict=True):
            if signature["after_break"]:
                self.interrupt(event_log)
            self._note_frame(signature, slot, context)

    def remove_pulses(
        self, upcoming: SignatureArray, event_log: EventLog, weights: Floats | None = None
    ) -> None:
        """Takes the motion out of the frames that only code a frozen picture afresh.

        An encoder's key frames can move as much as a slow source does, and would pass for the end
        of the freeze, or for a change of delay. `upcoming` are the frames yet to be observed.
        """
        if self.hold is not None and "freeze" in event_log.open:
            upcoming["motion"][: self.hold.pulsing_frames(upcoming, ComparedCells(weights))] = 0

    def follow_carried_freeze(self, runs: list[SignatureArray], event_log: EventLog) -> None:
        """Ends a freeze that came from a snapshot without its hold, at motion or black.

        A frozen picture gives no lock, so these frames of one batch are all that there is to go by.
        """
        if self.hold is None and "freeze" in event_log.open and runs:
            frames = np.concatenate(runs)
            is_over = (frames["motion"] > MOTIONLESS_LEVELS) | (frames["peak"] < BLACK_PEAK_LEVELS)
            if is_over.mean() >= _MIN_MOVING_SHARE:
                event_log.end("freeze", frames["seen_s"].item(is_over.argmax()))

    def interrupt(self, event_log: EventLog, time_s: float | None = None) -> None:
        """Ends any freeze or black, at `time_s` or else at the last frame.

        It is for when the frames stop, or cannot be compared with the source's.
        """
        if self.latest is not None:
            time_s = self.latest[2] if time_s is None else time_s
            self._end_hold(time_s, event_log)
            event_log.end("black", time_s)
        self.latest = self.black_since_s = None
        self.unjudged_motion = 0.0

    def _all_follow(
        self, signatures: SignatureArray, slots: list[int], context: _Context
    ) -> float | None:
        """The usual case, checked quickly: each frame is lit, on time, and moves as it should.

        Returns the `unjudged_motion` after them, or None if that is not the case.
        """
        if self.latest is None or not self.is_moving or not slots:
            return None
        (picture, first, before_s), cells = self.latest, context.cells
        source = context.source.between(first, slots[-1] + 1)
        is_known = np.count_nonzero(source["known"]) == slots[-1] + 1 - first
        is_black = np.count_nonzero(cells.peaks(signatures) < BLACK_PEAK_LEVELS)
        if not is_known or is_black or np.count_nonzero(signatures["after_break"]):
            return None
        motions = [cells.motion(signatures[0], thumbnail_of(picture))]
        motions += cells.motions(signatures).tolist()
        moved, unjudged, done = cells.motions(source).tolist(), self.unjudged_motion, 0
        for seen_s, motion, slot in zip(signatures["seen_s"].tolist(), motions, slots, strict=True):
            unjudged, row = motion if motion > unjudged else unjudged, slot - first
            if seen_s - before_s >= _MIN_PAUSE_S or not done <= row <= len(moved):
                return None
            if row > done:
                most = moved[done] if row == done + 1 else max(moved[done:row])
                if unjudged < HELD_MOTION_RATIO * most:
                    return None
                unjudged = 0.0
            done, before_s = row, seen_s
        return unjudged

    def _note_frame(self, signature: np.void, slot: int, context: _Context) -> None:
        cells, event_log, latest = context.cells, context.event_log, self.latest
        thumbnail, seen_s = signature["thumbnail"], float(signature["seen_s"])
        motion = cells.motion(signature, thumbnail_of(latest[0])) if latest else 0.0
        if (original := context.source.at(slot)) is not None:
            self._note_gap(seen_s, context)
            self.unjudged_motion = max(self.unjudged_motion, motion)
            if self._note_black(cells.peak(signature), cells.peak(original), seen_s, event_log):
                self._end_hold(seen_s, event_log)
            elif latest and slot != latest[1]:
                self._note_slot(thumbnail, slot, seen_s, context)
        elif not self._freeze_goes_on(motion, event_log):
            self.interrupt(event_log, seen_s)
            return
        if latest is None or slot != latest[1]:
            self.unjudged_motion = 0.0
        self.latest = thumbnail.tobytes(), slot, seen_s

    def _freeze_goes_on(self, motion: float, event_log: EventLog) -> bool:
        """A freeze that has begun can be seen to last without the source's frames."""
        if self.hold is None or "freeze" not in event_log.open:
            return False
        return motion <= max(HELD_MOTION_RATIO * self.hold.motion, MOTIONLESS_LEVELS)

    def _note_black(
        self, peak: float, source_peak: float, seen_s: float, event_log: EventLog
    ) -> bool:
        """Returns True if the frame is black, whether or not that is a fault."""
        if peak >= BLACK_PEAK_LEVELS:
            if self.black_since_s is not None:
                event_log.end("black", seen_s)
            self.black_since_s = None
            return False
        if source_peak >= _LIT_PEAK_LEVELS:
            self.black_since_s = seen_s if self.black_since_s is None else self.black_since_s
            if seen_s - self.black_since_s >= _MIN_BLACK_S:
                event_log.begin("black", self.black_since_s)
        elif "black" not in event_log.open:
            # The source has gone dark too. A rate converter can show a cut to black a frame early.
            self.black_since_s = None
        return True

    def _note_gap(self, seen_s: float, context: _Context) -> None:
        """Treats a gap before this frame as a held picture, since the viewer kept the last one."""
        if self.latest is None or self.black_since_s is not None:
            return
        picture, slot, before_s = self.latest
        period_s, gap_s = 1 / context.fps, seen_s - before_s
        if gap_s < _MIN_PAUSE_S + period_s:
            return
        missed = context.source.between(slot, slot + round(gap_s / period_s))
        missed = missed[missed["known"]]
        if len(missed):
            # Frames that reached the source itself late were not the receiver's to show.
            missed = missed[missed["seen_s"] - missed["seen_s"][0] < gap_s - period_s / 2]
        if len(missed) > 1:
            first = missed["thumbnail"][0].tobytes()
            motion = float(context.cells.motions(missed[: 1 + _MOTION_FRAMES]).mean())
            hold = self.hold = self.hold or Hold(before_s + period_s, picture, first, motion)
            hold.moving_frames = 0
            hold.note_source(missed["thumbnail"], context.cells)
            _raise_freeze(hold, thumbnail_of(hold.picture), seen_s, context)

    def _note_slot(self, thumbnail: Floats, slot: int, seen_s: float, context: _Context) -> None:
        """Takes a frame that should show another source frame than the last one did."""
        assert self.latest is not None
        cells, motion = context.cells, self.unjudged_motion
        # A receiver at a lower rate passes over source frames, and their motion is its to show.
        passed = context.source.between(min(self.latest[1], slot - 1), slot + 1)
        passed = passed[passed["known"]]
        source_motion = float(cells.motions(passed).max(initial=0.0))
        if self.hold is None:
            if motion >= HELD_MOTION_RATIO * source_motion:
                return
            before = passed["thumbnail"][0].tobytes()
            self.hold = Hold(seen_s, self.latest[0], before, source_motion)
        hold, now = self.hold, passed["thumbnail"][-1]
        hold.note_motion(motion, source_motion, seen_s)
        hold.note_slot(now, seen_s, context.noise, cells)
        if hold.is_over(thumbnail, now, cells) or hold.source_is_back(now, source_motion, cells):
            self._end_hold(hold.moving_since_s if hold.moving_frames else seen_s, context.event_log)
        else:
            _raise_freeze(hold, thumbnail, seen_s + 1 / context.fps, context)

    def _end_hold(self, time_s: float, event_log: EventLog) -> None:
        self.hold = None
        event_log.end("freeze", time_s)


def _raise_freeze(hold: Hold, thumbnail: Floats, until_s: float, context: _Context) -> None:
    """Begins the event, if the hold has lasted and would be seen."""
    has_lasted = until_s - hold.start_s >= MIN_FREEZE_S
    if has_lasted and hold.is_visible(thumbnail, context.noise, context.cells):
        context.event_log.begin("freeze", hold.start_s)
