"""Finds where a receiver's picture is frozen or black while the source's is not."""

import numpy as np
from msgspec import Struct, field

from rrvqm.detection.event_log import EventLog
from rrvqm.extraction.mapping import Numbers
from rrvqm.extraction.thresholds import BLACK_PEAK_LEVELS, HELD_MOTION_RATIO, MOTIONLESS_LEVELS
from rrvqm.extraction.track import SignatureTrack
from rrvqm.wire.payloads import Floats, SignatureArray

# Black.
_LIT_PEAK_LEVELS = 50.0
"""The source must be this bright somewhere, so that a dim scene made dimmer is not black."""
_MIN_BLACK_S = 0.19
"""From the first black frame's arrival to the latest's: a fifth of a second, less rounding."""

# When a freeze begins.
MIN_FREEZE_S = 0.39
"""Under half a second, so that a freeze of that length is found even if it reads short."""
_MIN_PAUSE_S = MIN_FREEZE_S / 2
"""A gap between frames counts as a held picture once it is this much over one frame period."""
_VISIBLE_CHANGE_LEVELS, _VISIBLE_CHANGE_OF_NOISE = 3.0, 5
"""The source must change by this much, and by this multiple of the path's typical residual. An
encoder rightly sends nothing while its source changes by less."""
_EXPOSURE_SHARE = 0.75
"""This share of a change in the whole picture's brightness is ignored. A camera's exposure drifts,
and a viewer hardly sees it."""
_MOTION_FRAMES = 3
"""The source's motion at the start of a gap is the mean of this many frames."""

# When it ends.
_RESUMED_MOTION_RATIO = 1.2 * HELD_MOTION_RATIO
"""Of the source's motion as the picture stopped. It is above the ratio that begins a hold, so that
a picture near that does not flicker between the two."""
_RESUMED_FRAMES = 3
"""Motion must last this long. A key frame in a frozen picture looks like motion, but briefly."""
_FOLLOWING_RATIO = 0.5
"""A picture that has changed by this share of the source's change is following it, if slowly."""


class _Hold(Struct):
    """A picture that has stopped, and what the source has done since."""

    start_s: float
    picture: bytes
    """The receiver's thumbnail as it stopped."""
    source: bytes
    """The source's thumbnail at that time."""
    motion: float
    """The source's motion at that time. A stalled picture will resume with the same."""
    source_peak_change: float = field(default=0.0, name="missed")
    """The most that any cell of the source has changed since, in levels."""
    source_rms_change: float = field(default=0.0, name="drift")
    """The same, as an RMS over the cells."""
    moving_frames: int = field(default=0, name="moving")
    """How many of the latest frames in a row have moved."""
    moving_since_s: float = 0.0

    def note_source(self, thumbnails: Floats) -> None:
        """Takes source frames that the viewer missed."""
        changes = thumbnails - _cells(self.source)
        local = changes - _EXPOSURE_SHARE * changes.mean(axis=1, keepdims=True)
        rms = float(np.sqrt((changes**2).mean(axis=1).max()))
        self.source_peak_change = max(self.source_peak_change, float(np.abs(local).max()))
        self.source_rms_change = max(self.source_rms_change, rms)


class PictureFaultDetector(Struct):
    """Raises `freeze` and `black` for a receiver that has a lock."""

    latest: tuple[bytes, int, float] | None = None
    """The last frame's thumbnail, its source frame, and when it arrived."""
    hold: _Hold | None = None
    black_since_s: float | None = None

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
    ) -> None:
        """Takes consecutive frames, and in `slots` the source's frame that each should show.

        `noise` is the typical residual of their thumbnails, which a freeze must stand clear of.
        """
        figures = signatures[["seen_s", "motion", "peak", "after_break"]].tolist()
        for row, (slot, (seen_s, motion, peak, after_break)) in enumerate(
            zip(slots.tolist(), figures, strict=True)
        ):
            original = source.at(slot)
            if after_break:
                self.interrupt(event_log)
            if original is None:
                if self.latest and self._freeze_goes_on(motion, event_log):
                    self.latest = self.latest[0], slot, seen_s
                else:
                    self.interrupt(event_log, seen_s)
                continue
            self._note_gap(seen_s, source, fps, noise, event_log)
            thumbnail = signatures["thumbnail"][row]
            if self._note_black(peak, float(original["peak"]), seen_s, event_log):
                self._end_hold(seen_s, event_log)
            elif self.hold is not None or motion < HELD_MOTION_RATIO * float(original["motion"]):
                self._note_held_frame(motion, seen_s, slot, source)
                self._decide_freeze(thumbnail, seen_s + 1 / fps, seen_s, noise, event_log)
            self.latest = thumbnail.tobytes(), slot, seen_s

    def interrupt(self, event_log: EventLog, time_s: float | None = None) -> None:
        """Ends any freeze or black, at `time_s` or else at the last frame.

        It is for when the frames stop, or can no longer be compared with the source's.
        """
        if self.latest is not None:
            time_s = self.latest[2] if time_s is None else time_s
            self._end_hold(time_s, event_log)
            event_log.end("black", time_s)
        self.latest = self.black_since_s = None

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
        if self.black_since_s is None and source_peak >= _LIT_PEAK_LEVELS:
            self.black_since_s = seen_s
        if self.black_since_s is not None and seen_s - self.black_since_s >= _MIN_BLACK_S:
            event_log.begin("black", self.black_since_s)
        return True

    def _note_gap(
        self, seen_s: float, source: SignatureTrack, fps: float, noise: float, event_log: EventLog
    ) -> None:
        """Treats a gap before this frame as a held picture, since the viewer kept the last one."""
        if self.latest is None or self.black_since_s is not None:
            return
        picture, slot, before_s = self.latest
        period_s, gap_s = 1 / fps, seen_s - before_s
        if gap_s < _MIN_PAUSE_S + period_s:
            return
        missed = source.between(slot, slot + round(gap_s / period_s))
        missed = missed[missed["known"]]
        if len(missed):
            # Frames that reached the source itself late were not the receiver's to show.
            missed = missed[missed["seen_s"] - missed["seen_s"][0] < gap_s - period_s / 2]
        if len(missed) > 1:
            first = missed["thumbnail"][0].tobytes()
            motion = float(missed["motion"][1 : 1 + _MOTION_FRAMES].mean())
            self.hold = self.hold or _Hold(before_s + period_s, picture, first, motion)
            self.hold.moving_frames = 0
            self.hold.note_source(missed["thumbnail"])
            self._decide_freeze(_cells(self.hold.picture), seen_s, seen_s, noise, event_log)

    def _note_held_frame(
        self, motion: float, seen_s: float, slot: int, source: SignatureTrack
    ) -> None:
        original = source.between(slot, slot + 1)
        if self.hold is None:
            before = source.at(slot - 1)
            if self.latest is None or before is None:
                return
            source_motion = float(original["motion"][0])
            self.hold = _Hold(seen_s, self.latest[0], before["thumbnail"].tobytes(), source_motion)
        hold = self.hold
        if motion > max(_RESUMED_MOTION_RATIO * hold.motion, MOTIONLESS_LEVELS):
            hold.moving_since_s = hold.moving_since_s if hold.moving_frames else seen_s
            hold.moving_frames += 1
        else:
            hold.moving_frames = 0
        hold.note_source(original["thumbnail"])

    def _decide_freeze(
        self, thumbnail: Floats, until_s: float, seen_s: float, noise: float, event_log: EventLog
    ) -> None:
        """Ends a hold whose picture moves again, or raises `freeze` for one that has lasted."""
        if (hold := self.hold) is None:
            return
        change = float(np.sqrt(np.mean((thumbnail - _cells(hold.picture)) ** 2)))
        is_following = change > _FOLLOWING_RATIO * hold.source_rms_change + MOTIONLESS_LEVELS
        if hold.moving_frames >= _RESUMED_FRAMES or is_following:
            self._end_hold(hold.moving_since_s if hold.moving_frames else seen_s, event_log)
        elif not hold.moving_frames and until_s - hold.start_s >= MIN_FREEZE_S:
            visible = max(_VISIBLE_CHANGE_LEVELS, _VISIBLE_CHANGE_OF_NOISE * noise)
            is_held = change < HELD_MOTION_RATIO * hold.source_rms_change
            if hold.source_peak_change >= visible and is_held:
                event_log.begin("freeze", hold.start_s)

    def _end_hold(self, time_s: float, event_log: EventLog) -> None:
        self.hold = None
        event_log.end("freeze", time_s)


def _cells(thumbnail: bytes) -> Floats:
    return np.frombuffer(thumbnail, np.float32)
