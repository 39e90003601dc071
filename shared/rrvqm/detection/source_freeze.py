"""Finds where a source's picture is frozen, though an encoder may have coded it since.

A coded still picture is not motionless: each key frame codes it afresh, and the frames after that
refine it. This can be more motion than a camera on an empty car park shows, so the amount does not
tell the two apart, and its pattern has to. The thresholds lie between real footage that was frozen
and then coded in H.264, HEVC and MPEG-2, and quiet footage through the same encoders.
"""

import math
from collections import deque
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.lib.stride_tricks import sliding_window_view

from rrvqm.detection.event_log import EventLog
from rrvqm.extraction.signature import MOTIONLESS_LEVELS, thumbnail_of
from rrvqm.wire.packing import COLUMNS, ROWS, Floats

_WINDOW_S = 1.9
"""A picture is judged over this long. A shorter freeze is no fault, since programmes often hold a
picture briefly."""
_JUDGED_EVERY_S, _MIN_WINDOW_FRAMES = 0.4, 12
_MAX_KEY_INTERVAL_S = 11.0
"""A freeze may show nothing of itself between two key frames, so it goes on for this long."""
_MAX_BACKDATING_S = 6.0
"""For the same reason, it may have begun this long before it shows."""
_MAX_FRAMES = 1024
"""Bounds the frames that are kept for that."""

# Change that no encoder makes to a still picture.
_MAX_PULSE_LEVELS = 6.0
"""The most motion of a starved encoder's key frame."""
_CELL_CHANGE_LEVELS, _CELL_CHANGE_OF_PULSE = 3.0, 1.5
"""A cell may be this far from the held picture, or this multiple of the largest motion since."""
_LOCAL_RATIO, _FAINT_LOCAL_LEVELS, _CLEAR_LOCAL_LEVELS = 4.0, 0.2, 0.5
"""Something moves in one place, as a small face does, if a cell varies by this multiple of what
the whole picture does. Between the two levels, it may be just a detail that is hard to code."""
_MIN_DRIFT_LEVELS = 0.2
"""A picture drifts if it strays from its mean by more than its largest motion, and by this much."""
_NOISE_RATIO, _MIN_NOISE_LEVELS, _MIN_NOISE_S = 2.5, 0.07, 1.0
"""A camera's noise is motion of this multiple of the frozen picture's, and of at least this much,
for this long."""
_NOISE_FRAMES = 5
"""That motion is the median of this many frames, since an encoder skips the noise in some."""
_MAX_SETTLING_LEVELS = 0.5
"""An encoder sharpens a picture that has just stopped, mostly with up to this much motion. More
that leaves the picture where it is comes from its rate control, and not from a camera."""

# The marks of a coded still picture. A picture's unrest is the geometric mean of its median motion,
# which a camera's noise raises, and of how far it strays from its mean, which a scene's drift does.
_RESTING_LEVELS, _MAX_RESTING_LEVELS = 0.05, 0.25
"""It rests: its unrest is under the first, and all its motion under the second."""
_PULSE_RATIO, _PULSE_PROMINENCE = 3.5, 4.8
"""It pulses: a frame has the first multiple of the median motion, and the second of the unrest."""
_PULSE_MARGIN_SHARE = 0.15
"""A pulse in this share of the window at either end may be real motion that ends or begins."""
_REPEAT_RATIO, _MIN_REPEAT_FRAMES = 0.65, 5
"""It repeats: frames that are a group of pictures apart differ by under this share of what nearer
ones do."""
_SWEEP_RATIO, _MAX_SWEPT_PULSE_RATIO = 5.0, 2.2
"""It is swept by an intra refresh: each column of cells in turn has the first multiple of its
median change, while the whole picture never has the second."""
_MAX_STRAY_SHARE = 0.55
"""A picture that repeats or is swept strays from its mean by under this share of its pulse."""
_ROUNDING_LEVELS = 0.025
"""The change that a thumbnail has from being rounded for the wire."""


class _Frame(NamedTuple):
    time_s: float
    seen_s: float
    motion: float
    thumbnail: Floats


class _Verdict(Enum):
    FROZEN = auto()
    MOVING = auto()
    UNCLEAR = auto()


class FreezeState(Struct):
    """What a snapshot keeps. The recent frames are not in it, and take a window to fill again."""

    picture: bytes = b""
    """The thumbnail of the held picture. Until that is frozen, it follows the recent frames."""
    held_since_s: float | None = None
    largest_motion: float = 0.0
    motionless_since_s: float | None = None
    frozen_until_s: float | None = None
    """When the open freeze last showed itself."""
    frozen_motion: float = 0.0
    """Its median motion as it began."""


class SourceFreezeDetector:
    """Raises `freeze`. Times are those at which the frames were seen."""

    def __init__(self, state: FreezeState, event_log: EventLog) -> None:
        self._state, self._event_log = state, event_log
        self._frames: deque[_Frame] = deque(maxlen=_MAX_FRAMES)
        """Those since the picture last changed, as far back as a freeze can be dated."""
        self._judged_s = 0.0

    @property
    def unsettled_since_s(self) -> float | None:
        """The time from which a freeze may yet be found to have begun."""
        return None if self._is_frozen else self._state.held_since_s

    def observe(self, time_s: float, seen_s: float, motion: float, thumbnail: Floats) -> None:
        state, frames = self._state, self._frames
        held = thumbnail_of(state.picture) if state.picture else thumbnail
        if motion >= MOTIONLESS_LEVELS:
            state.motionless_since_s = None
            state.largest_motion = max(state.largest_motion, motion)
            allowed = max(_CELL_CHANGE_LEVELS, _CELL_CHANGE_OF_PULSE * state.largest_motion)
            if motion > _MAX_PULSE_LEVELS or abs(thumbnail - held).max() > allowed:
                self.interrupt(seen_s)
                state.picture = thumbnail.tobytes()
                return
        elif state.motionless_since_s is None:
            state.motionless_since_s = seen_s
        frames.append(_Frame(time_s, seen_s, motion, thumbnail))
        if state.held_since_s is None:
            state.held_since_s = seen_s
        while time_s - frames[0].time_s > _MAX_BACKDATING_S:
            frames.popleft()
            state.held_since_s = frames[0].seen_s
        if not (self._is_frozen and state.picture):
            state.picture = (held + (thumbnail - held) / (len(frames) + 1)).tobytes()
        if state.motionless_since_s is not None and seen_s - state.motionless_since_s >= _WINDOW_S:
            self._note_frozen(0.0, MOTIONLESS_LEVELS)
        elif time_s - frames[0].time_s >= _WINDOW_S and time_s - self._judged_s >= _JUDGED_EVERY_S:
            self._judged_s = time_s
            self._judge([frame for frame in frames if time_s - frame.time_s <= _WINDOW_S])

    def interrupt(self, time_s: float) -> None:
        """Ends any freeze, because the picture has changed, or is black or gone."""
        state, frames = self._state, self._frames
        if self._is_frozen:
            # A quiet scene may have come back before anything moved in it.
            noisy = _last_noise(frames, state.frozen_motion)
            is_back = noisy is not None and noisy[1] == frames[-1].seen_s
            self._event_log.end("freeze", noisy[0] if noisy and is_back else time_s)
        frames.clear()
        state.picture, state.largest_motion = b"", 0.0
        state.held_since_s = state.motionless_since_s = state.frozen_until_s = None

    @property
    def _is_frozen(self) -> bool:
        return "freeze" in self._event_log.open

    def _judge(self, window: Sequence[_Frame]) -> None:
        state, now_s = self._state, window[-1].seen_s
        motions = np.array([frame.motion for frame in window])
        verdict = _verdict_on(np.array([frame.thumbnail for frame in window]), motions)
        frozen_until_s = state.frozen_until_s = state.frozen_until_s or window[0].seen_s
        if verdict is _Verdict.FROZEN:
            pulse = max(_pulse_of(motions), _MAX_SETTLING_LEVELS)
            self._note_frozen(float(np.median(motions)), pulse)
        elif not self._is_frozen:
            while verdict is _Verdict.MOVING and self._frames[0] is not window[1]:
                self._frames.popleft()
                state.held_since_s = self._frames[0].seen_s
        elif verdict is _Verdict.MOVING or (
            _last_noise(window, state.frozen_motion) == (window[0].seen_s, now_s)
        ):
            self.interrupt(max(frozen_until_s, window[0].seen_s))
        elif now_s - frozen_until_s > _MAX_KEY_INTERVAL_S:
            self.interrupt(frozen_until_s)

    def _note_frozen(self, motion: float, pulse: float) -> None:
        """Takes the median motion of the window that showed it, and the most that it allows."""
        state, frames = self._state, self._frames
        state.frozen_until_s = frames[-1].seen_s
        if self._is_frozen:
            return
        state.frozen_motion = motion
        noisy = _last_noise(frames, motion, _MAX_SETTLING_LEVELS)
        still = (f for f in frames if f.motion <= pulse and not (noisy and f.seen_s <= noisy[1]))
        first = next(still, frames[-1])
        # The first frames may have been another server's.
        start_s = state.held_since_s if first is frames[0] else first.seen_s
        self._event_log.begin("freeze", first.seen_s if start_s is None else start_s)


def _verdict_on(thumbnails: Floats, motions: Floats) -> _Verdict:
    if len(motions) < _MIN_WINDOW_FRAMES:
        return _Verdict.UNCLEAR
    squares = (thumbnails - thumbnails.mean(axis=0)) ** 2
    whole, local = np.sqrt(squares.mean()), np.sqrt(squares.mean(axis=0).max())
    stray = np.sqrt(np.percentile(squares.mean(axis=1), 90))
    local = local if local > _LOCAL_RATIO * whole else 0.0
    if local > _CLEAR_LOCAL_LEVELS or stray > max(motions.max(), _MIN_DRIFT_LEVELS):
        return _Verdict.MOVING
    median, pulse = np.median(motions), _pulse_of(motions)
    unrest = np.sqrt(median * stray)
    rests = unrest < _RESTING_LEVELS and motions.max() < _MAX_RESTING_LEVELS
    pulses = pulse >= max(_PULSE_RATIO * median, _PULSE_PROMINENCE * unrest)
    is_bounded, is_even = stray < _MAX_STRAY_SHARE * pulse, pulse < _MAX_SWEPT_PULSE_RATIO * median
    is_frozen = local < _FAINT_LOCAL_LEVELS and (
        rests
        or (is_bounded and (pulses or _repeats(thumbnails) or (is_even and _is_swept(thumbnails))))
    )
    return _Verdict.FROZEN if is_frozen else _Verdict.UNCLEAR


def _pulse_of(motions: Floats) -> float:
    margin = round(_PULSE_MARGIN_SHARE * len(motions))
    return float(motions[margin : len(motions) - margin].max())


def _repeats(thumbnails: Floats) -> bool:
    lags = np.arange(1, len(thumbnails) * 2 // 3 + 1)
    changes = np.sqrt([((thumbnails[lag:] - thumbnails[:-lag]) ** 2).mean() for lag in lags])
    is_repeat = changes < _REPEAT_RATIO * changes.cumsum() / lags
    return bool(is_repeat[lags >= _MIN_REPEAT_FRAMES].any())


def _is_swept(thumbnails: Floats) -> bool:
    steps = np.diff(thumbnails, axis=0).reshape(-1, ROWS, COLUMNS)
    columns = np.sqrt((steps**2).mean(axis=1))
    usual = np.maximum(np.median(columns, axis=0), _ROUNDING_LEVELS)
    return bool(np.median(columns.max(axis=0) / usual) >= _SWEEP_RATIO)


def _last_noise(
    frames: Sequence[_Frame], frozen_motion: float, most: float = math.inf
) -> tuple[float, float] | None:
    """When the latest run of frames that have a camera's noise, up to `most`, began and ended."""
    if len(frames) < _NOISE_FRAMES:
        return None
    motions = np.pad([frame.motion for frame in frames], _NOISE_FRAMES // 2, "reflect")
    smoothed = np.median(sliding_window_view(motions, _NOISE_FRAMES), axis=1)
    is_noisy = smoothed >= max(_NOISE_RATIO * frozen_motion, _MIN_NOISE_LEVELS)
    runs = np.flatnonzero(np.diff(is_noisy, prepend=False, append=False)).reshape(-1, 2)
    for first, end in reversed(runs.tolist()):
        has_lasted = frames[end - 1].time_s - frames[first].time_s >= _MIN_NOISE_S
        if has_lasted and np.median(smoothed[first:end]) <= most:
            return frames[first].seen_s, frames[end - 1].seen_s
    return None
