"""Names the fault of a receiver that has no lock: another programme, or black."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rrvqm.detection.event_log import EventLog
from rrvqm.extraction.signature import BLACK_PEAK_LEVELS
from rrvqm.wire.packing import SignatureArray

UNMATCHED_S = 5.0
"""Frames that find nothing in the source for this long are a fault. A lock takes less."""
_UNMATCHED_AFTER_DAMAGE_S = UNMATCHED_S / 2
"""Packet loss explains a failure to match, so at most this much of it counts towards the fault."""
_FADE_MARGIN_S = 1.0
"""A path that darkens the picture lengthens a fade through black by up to this much."""


@dataclass(frozen=True, slots=True)
class Unaligned:
    """A receiver's recent frames, which have no lock, and what might explain that."""

    received: SignatureArray
    source: SignatureArray
    source_fps: float
    source_steady_since_s: float
    source_seen_until_s: float
    now_s: float
    """The time up to which both ends are known."""
    last_delay_s: float | None
    max_delay_s: float
    video_ended: bool
    """The receiver's video has stopped, or it has shown the last of a source that has."""
    damaged: bool
    """The receiver is losing packets."""
    plausible: bool
    """The frames are the source's, or frozen, though there is no lock yet to score them by."""
    diagnosis: str | None = None
    """Why they cannot be lined up in space, if that is the trouble."""
    is_pinned: bool = False
    """They are matched under a geometry that an operator has pinned."""


def detect_mismatch(video: Unaligned, since_s: float, event_log: EventLog) -> float | None:
    """Begins and ends `content_mismatch` and `black`.

    The frames have been unmatched since `since_s`. Returns the time to count from next, which is
    later if something else explains them, and None if there is nothing left to match.
    """
    if video.video_ended:
        event_log.end("content_mismatch", video.now_s)
        event_log.end("black", video.now_s)
        return None
    if video.damaged:
        return max(video.now_s - _UNMATCHED_AFTER_DAMAGE_S, since_s)
    lit = video.received["peak"] >= BLACK_PEAK_LEVELS
    if not lit.any():
        _detect_black(video, event_log)
        return max(video.now_s, since_s)
    event_log.end("black", float(video.received["seen_s"][lit.argmax()]))
    if video.plausible:
        since_s = max(video.now_s, since_s)
    # A receiver that is behind still shows what went out before the source's agent began. Nor can
    # it be matched with what that agent has dropped since.
    grace_s = UNMATCHED_S if video.last_delay_s is None else video.last_delay_s
    start_s = max(since_s, video.source_steady_since_s + grace_s)
    end_s = min(video.now_s, video.source_seen_until_s + grace_s)
    if end_s - start_s >= UNMATCHED_S:
        detail = f"nothing like it in the source, up to {video.max_delay_s:.0f} s before"
        detail += "; the pinned geometry may be wrong" * video.is_pinned
        event_log.begin("content_mismatch", since_s, video.diagnosis or detail)
    return since_s


def _detect_black(video: Unaligned, event_log: EventLog) -> None:
    """With no delay known, black is the receiver's own only if the source has none that long."""
    lit = video.source["peak"][video.source["known"]] >= BLACK_PEAK_LEVELS
    if not len(lit):
        return
    start_s = float(video.received["seen_s"][0])
    black_s = float(video.received["seen_s"][-1]) - start_s
    is_own = lit.all() or _longest_dark(lit) / video.source_fps + _FADE_MARGIN_S < black_s
    if is_own or not lit[-1]:
        event_log.end("content_mismatch", start_s)
    if is_own:
        event_log.begin("black", start_s)


def _longest_dark(lit: NDArray[np.bool_]) -> int:
    """The most frames in a row that are not lit."""
    return int(np.diff(np.flatnonzero(np.r_[True, lit, True])).max()) - 1
