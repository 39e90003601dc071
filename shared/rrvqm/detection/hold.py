"""A receiver's picture that has stopped: whether it is a freeze, and when it is over."""

import numpy as np
from msgspec import Struct, field

from rrvqm.detection.compared_cells import ComparedCells, rms
from rrvqm.extraction.thresholds import HELD_MOTION_RATIO, MOTIONLESS_LEVELS
from rrvqm.wire.payloads import Floats, SignatureArray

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
    source_peak_change: float = field(default=0.0, name="missed")
    """The most that any cell of the source has changed since, in levels."""
    source_rms_change: float = field(default=0.0, name="drift")
    """The same, as an RMS over the cells."""
    moving_frames: int = field(default=0, name="moving")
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


def thumbnail_of(stored: bytes) -> Floats:
    return np.frombuffer(stored, np.float32)
