"""A receiver's picture that is frozen or black while the source's is not."""

import numpy as np
from msgspec import Struct

from rrvqm.detection.event_log import EventLog
from rrvqm.extraction.mapping import Numbers
from rrvqm.extraction.thresholds import BLACK_PEAK_LEVELS, HELD_MOTION_RATIO, MOTIONLESS_LEVELS
from rrvqm.extraction.track import Track
from rrvqm.wire.payloads import Floats, SignatureArray

_LIT = 50.0
_LEAST_BLACK_S = 0.19
LEAST_FREEZE_S = 0.39
"""Under half a second, so that one of half a second is found though its edges be a frame out."""
_VISIBLE = 3.0
"""Levels. An encoder rightly sends nothing while its source changes by less."""
_THAWED_FRAMES = 3
"""A key frame in a frozen picture looks like motion for a frame or two."""


class _Hold(Struct):
    """A picture that has stopped, and what the source has done since."""

    start_s: float
    picture: bytes
    source: bytes
    motion: float
    """The source's, as the picture stopped. It is what a stalled picture will resume with."""
    missed: float = 0.0
    """The most that any cell of the source has changed, in levels."""
    drift: float = 0.0
    """The same, as an RMS over the cells."""
    moving: int = 0
    moving_since_s: float = 0.0


class PictureFaultDetector(Struct):
    latest: tuple[bytes, int, float] | None = None
    """The thumbnail, slot and time of the last frame."""
    hold: _Hold | None = None
    black_since_s: float | None = None

    @property
    def is_moving(self) -> bool:
        return self.hold is None and self.black_since_s is None

    def observe(
        self,
        signatures: SignatureArray,
        slots: Numbers,
        source: Track,
        fps: float,
        noise: float,
        event_log: EventLog,
    ) -> None:
        """Takes consecutive frames, each with the source's frame that it should show.

        `noise` is the usual residual of their thumbnails, which a freeze must stand clear of.
        """
        figures = signatures[["seen_s", "motion", "peak", "after_break"]].tolist()
        for row, (slot, (seen_s, motion, peak, after_break)) in enumerate(
            zip(slots.tolist(), figures, strict=True)
        ):
            theirs = source.at(slot)
            if (
                theirs is None
                and not after_break
                and self.latest
                and self._goes_on(motion, event_log)
            ):
                self.latest = self.latest[0], slot, seen_s
                continue
            if after_break or theirs is None:
                self.interrupt(event_log, seen_s if theirs is None and not after_break else None)
                if theirs is None:
                    continue
            self._note_pause(seen_s, source, fps, noise, event_log)
            thumbnail = signatures["thumbnail"][row]
            if self._is_black(peak, float(theirs["peak"]), seen_s, event_log):
                self._thaw(seen_s, event_log)
            elif self.hold is not None or motion < HELD_MOTION_RATIO * float(theirs["motion"]):
                self._note_stillness(thumbnail, motion, seen_s, slot, source)
                self._judge(thumbnail, seen_s + 1 / fps, seen_s, noise, event_log)
            self.latest = thumbnail.tobytes(), slot, seen_s

    def interrupt(self, event_log: EventLog, time_s: float | None = None) -> None:
        """The frames stop here, or can no longer be set beside the source's."""
        if self.latest is not None:
            time_s = self.latest[2] if time_s is None else time_s
            self._thaw(time_s, event_log)
            event_log.end("black", time_s)
        self.latest = self.black_since_s = None

    def _goes_on(self, motion: float, event_log: EventLog) -> bool:
        """A freeze that is under way needs no source to be told that it lasts."""
        if self.hold is None or "freeze" not in event_log.open:
            return False
        return motion <= max(HELD_MOTION_RATIO * self.hold.motion, MOTIONLESS_LEVELS)

    def _is_black(
        self, peak: float, source_peak: float, seen_s: float, event_log: EventLog
    ) -> bool:
        if peak >= BLACK_PEAK_LEVELS:
            if self.black_since_s is not None:
                event_log.end("black", seen_s)
            self.black_since_s = None
            return False
        if self.black_since_s is None and source_peak >= _LIT:
            self.black_since_s = seen_s
        if self.black_since_s is not None and seen_s - self.black_since_s >= _LEAST_BLACK_S:
            event_log.begin("black", self.black_since_s)
        return True

    def _note_pause(
        self, seen_s: float, source: Track, fps: float, noise: float, event_log: EventLog
    ) -> None:
        """While no frame came, the viewer had the last one."""
        if self.latest is None or self.black_since_s is not None:
            return
        picture, slot, before_s = self.latest
        period_s = 1 / fps
        if seen_s - before_s < LEAST_FREEZE_S / 2 + period_s:
            return
        passed = source.between(slot, slot + round((seen_s - before_s) / period_s))
        passed = passed[passed["known"]]
        if len(passed):
            # What the source itself got late was not the receiver's to show.
            passed = passed[
                passed["seen_s"] - passed["seen_s"][0] < seen_s - before_s - period_s / 2
            ]
        if len(passed) > 1:
            first = passed["thumbnail"][0].tobytes()
            motion = float(passed["motion"][1:4].mean())
            self.hold = self.hold or _Hold(before_s + period_s, picture, first, motion)
            self.hold.moving = 0
            _miss(self.hold, passed["thumbnail"])
            self._judge(_cells(self.hold.picture), seen_s, seen_s, noise, event_log)

    def _note_stillness(
        self, thumbnail: Floats, motion: float, seen_s: float, slot: int, source: Track
    ) -> None:
        shown = source.between(slot, slot + 1)
        if self.hold is None:
            before = source.at(slot - 1)
            if self.latest is None or before is None:
                return
            source_motion = float(shown["motion"][0])
            self.hold = _Hold(seen_s, self.latest[0], before["thumbnail"].tobytes(), source_motion)
        hold = self.hold
        if motion > max(1.2 * HELD_MOTION_RATIO * hold.motion, MOTIONLESS_LEVELS):
            hold.moving_since_s = hold.moving_since_s if hold.moving else seen_s
            hold.moving += 1
        else:
            hold.moving = 0
        _miss(hold, shown["thumbnail"])

    def _judge(
        self, thumbnail: Floats, until_s: float, seen_s: float, noise: float, event_log: EventLog
    ) -> None:
        if (hold := self.hold) is None:
            return
        drift = float(np.sqrt(np.mean((thumbnail - _cells(hold.picture)) ** 2)))
        if hold.moving >= _THAWED_FRAMES or drift > 0.5 * hold.drift + MOTIONLESS_LEVELS:
            self._thaw(hold.moving_since_s if hold.moving else seen_s, event_log)
        elif not hold.moving and until_s - hold.start_s >= LEAST_FREEZE_S:
            visible = hold.missed >= max(_VISIBLE, 5 * noise)
            if visible and drift < HELD_MOTION_RATIO * hold.drift:
                event_log.begin("freeze", hold.start_s)

    def _thaw(self, time_s: float, event_log: EventLog) -> None:
        self.hold = None
        event_log.end("freeze", time_s)


def _cells(thumbnail: bytes) -> Floats:
    return np.frombuffer(thumbnail, np.float32)


def _miss(hold: _Hold, thumbnails: Floats) -> None:
    changes = thumbnails - _cells(hold.source)
    # A camera's exposure drifts, and a change of the whole picture's brightness is hard to see.
    local = changes - 0.75 * changes.mean(axis=1, keepdims=True)
    hold.missed = max(hold.missed, float(np.abs(local).max()))
    hold.drift = max(hold.drift, float(np.sqrt((changes**2).mean(axis=1).max())))
