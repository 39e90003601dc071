"""An agent's stills: which it keeps, how many bytes they may take, and which go into each batch."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from msgspec.structs import replace

from rrvqm.extraction.slicer import SliceFrames
from rrvqm.picture import Picture
from rrvqm.stills.image import StillImage, encode_still, large_still, scale_down, shrink_still
from rrvqm.stills.schedule import (
    KEEP_STILLS_S,
    PAIRED_EVERY,
    STEADY_EVERY,
    StillSchedule,
    keep_latest,
)
from rrvqm.wire.codec import encode
from rrvqm.wire.messages import Batch
from rrvqm.wire.spec import FeatureSpec, calibration_bps, reserve_bps
from rrvqm.wire.stills import MAX_BATCH_STILLS, MAX_STILL_BYTES, Still, StillRequest, StillsMode

# --- How many bytes of stills may be sent now ---

_WINDOW_S = 8.0
"""The budget is kept over any stretch of this length, which is that of one score."""
_LARGE_WINDOW_S = 12.0
"""A large still is counted for this long. If it left the account after one window, the next would
follow it at once, and a stretch that is only a little longer would hold both."""
_MAX_BATCHES = 512
"""The most batches that are remembered. A window normally holds 40."""
_UNCOUNTED_BPS = 4900
"""What an agent adds to its tap's batches: up to 2,500 of statistics, 1,700 of other fields such as
the clock's offset, and 500 of pings and the websocket's framing."""
_UNBUDGETED_BPS = 32_000
"""Profiles other than `compact` have no budget, and send megabits. Their stills get this much,
whatever else is sent."""
_COMPACT_STILL_BYTES, _UNBUDGETED_STILL_BYTES = 1800, 4000
"""Stills of these sizes can be sent about every two seconds."""
_UNBUDGETED_EVIDENCE_BPS = 160_000
"""In those profiles the large stills get this much besides, which allows a burst of five."""
_LARGE_BYTES_RANGE = 6000, 30_000
"""A smaller large still would show JPEG's blocks more than the video's. A larger gains nothing."""
_LARGE_STILLS_IN_RESERVE = 2
"""Under `compact`, a window's reserve carries this many: one from before a fault, one during it."""
_STILL_FIELDS_BYTES = 56
"""The most that a still's other fields add to a batch."""


class _StillAllowance:
    """Stills get what the rest of each batch leaves of `calibration_bps` and the reserve."""

    def __init__(self, spec: FeatureSpec | None, unbudgeted_bps: int = _UNBUDGETED_BPS) -> None:
        """A destination has no `spec` until it follows a source, and sends no features either."""
        self.is_shared = spec is not None and spec.profile == "compact"
        """Whether the rest of each batch, but for its features, is spent from the allowance too."""
        self.still_bytes = _COMPACT_STILL_BYTES if self.is_shared else _UNBUDGETED_STILL_BYTES
        """The size to which a still should be coded."""
        allowed_bps = unbudgeted_bps
        least_bytes, self.large_bytes = _LARGE_BYTES_RANGE
        if spec is not None and self.is_shared:
            fps = spec.format.fps
            reserved_bps = reserve_bps(spec.budget_bps, fps)
            allowed_bps = calibration_bps(fps) + reserved_bps - _UNCOUNTED_BPS
            share = round(reserved_bps / 8 * _WINDOW_S / _LARGE_STILLS_IN_RESERVE)
            self.large_bytes = min(max(share, least_bytes), self.large_bytes)
        self._bytes_per_s = allowed_bps / 8
        self._sent: deque[tuple[float, int]] = deque()
        """The time and size of each batch in the window."""
        self._total = 0
        self._large: list[tuple[float, int]] = []
        self._since_s: float | None = None
        """When the last batch before those was made."""

    def for_evidence(self) -> "_StillAllowance":
        """The allowance of the large stills, which under a budget is this one."""
        return self if self.is_shared else _StillAllowance(None, _UNBUDGETED_EVIDENCE_BPS)

    def spend(self, size: int, now_s: float) -> None:
        """Counts the bytes of a batch, without its features, or of a still."""
        if self._since_s is None:
            # The time that the first batch covers is not known, so neither is counted.
            self._since_s = now_s
            return
        self._sent.append((now_s, size))
        self._total += size
        while self._sent[0][0] <= now_s - _WINDOW_S or len(self._sent) > _MAX_BATCHES:
            self._since_s, size = self._sent.popleft()
            self._total -= size

    def spend_large(self, size: int, now_s: float) -> None:
        self._large = [*self._counted_large(now_s), (now_s, size)]

    def spare_bytes(self, now_s: float) -> float:
        elapsed_s = 0.0 if self._since_s is None else now_s - self._since_s
        large = sum(size for _, size in self._counted_large(now_s))
        return self._bytes_per_s * min(elapsed_s, _WINDOW_S) - self._total - large

    def _counted_large(self, now_s: float) -> list[tuple[float, int]]:
        return [sent for sent in self._large if sent[0] > now_s - _LARGE_WINDOW_S]


# --- The large stills, which the server asks for as the evidence of an incident ---

_KEPT_STILLS = KEEP_STILLS_S // PAIRED_EVERY
_WAIT_S = 15.0
"""A request lapses after this long, so that a budget with no room for it does not hold up the small
stills for ever. A server that still wants it asks again."""
_RESEND_S = 5.0
"""A still is not sent again this soon, since all who asked for it have just been given it."""


@dataclass(slots=True)
class _KeptLarge:
    data: bytes
    """It is kept as a fine JPEG, which takes a fifth of the memory of its pixels."""
    cut_from: int | None = None
    is_shrunk: bool = False
    sent_s: float = -math.inf


class _EvidenceSender:
    """It serves one run of the source. The still of the frame None is of the latest picture."""

    def __init__(self, allowance: _StillAllowance) -> None:
        self._allowance = allowance
        self._kept: dict[int | None, _KeptLarge] = {}
        self._asked: dict[int | None, float] = {}
        """When each frame that waits was first asked for, oldest first."""

    @property
    def is_waiting(self) -> bool:
        return any(frame in self._kept for frame in self._asked)

    def keep(self, frame: int, frames: SliceFrames, cut_from: int | None) -> None:
        correction = frames.correction
        data = large_still(frames.pictures[0], correction.shift_x, correction.shift_y)
        keep_latest(self._kept, frame, _KeptLarge(data, cut_from), _KEPT_STILLS)

    def note_picture(self, picture: Picture) -> None:
        """Gives a destination's latest picture, which is coded only if it has been asked for."""
        if None in self._asked and None not in self._kept:
            keep_latest(self._kept, None, _KeptLarge(large_still(picture)), _KEPT_STILLS)

    def ask(self, frame: int | None, now_s: float) -> None:
        if len(self._asked) < MAX_BATCH_STILLS:
            self._asked.setdefault(frame, now_s)

    def due(self, now_s: float) -> tuple[Still, ...]:
        """The still that may be sent now, if any. One at a time keeps a batch small."""
        for frame, asked_s in list(self._asked.items()):
            kept = self._kept.get(frame)
            if now_s > asked_s + _WAIT_S or (kept and now_s < kept.sent_s + _RESEND_S):
                self._forget_request(frame)
            elif kept is not None:
                return self._send(frame, kept, now_s)
        return ()

    def _send(self, frame: int | None, kept: _KeptLarge, now_s: float) -> tuple[Still, ...]:
        if not kept.is_shrunk:
            kept.data, kept.is_shrunk = shrink_still(kept.data, self._allowance.large_bytes), True
        size = len(kept.data) + _STILL_FIELDS_BYTES
        if len(kept.data) > MAX_STILL_BYTES or size > self._allowance.spare_bytes(now_s):
            return ()
        self._allowance.spend_large(size, now_s)
        kept.sent_s = now_s
        self._forget_request(frame)
        return (Still(kept.data, frame, kept.cut_from, large=True),)

    def _forget_request(self, frame: int | None) -> None:
        del self._asked[frame]
        if frame is None:
            self._kept.pop(None, None)


# --- All the stills of one agent ---

_MAX_ASKED = 8
"""Only the latest requests wait. The answers to more would come too late to be of use."""
_UNLOCKED_AFTER_S = 4.0
"""A destination that has cut no slice for this long has no lock. Finding one takes about 3 s."""


@dataclass(slots=True)
class _Kept:
    image: StillImage
    frame: int | None = None
    cut_from: int | None = None
    data: bytes | None = None
    """The JPEG. Most stills are never sent, so it is made only when needed."""
    sent_s: float = -math.inf


class StillSender:
    """Evidence goes first, then the steady still, then those that were asked for."""

    def __init__(self, mode: StillsMode) -> None:
        self._mode = mode
        self._unaligned: Picture | None = None
        self._unaligned_due_s: float | None = None
        self._now_s = 0.0
        """When the last batch was made."""
        self.follow(None)

    def follow(self, spec: FeatureSpec | None) -> None:
        """Starts on a run of the source, and forgets the stills of the run before."""
        self._schedule = StillSchedule.of(spec.format) if spec else None
        self._allowance = _StillAllowance(spec)
        self._evidence_allowance = self._allowance.for_evidence()
        self._evidence = _EvidenceSender(self._evidence_allowance)
        self._kept: dict[int, _Kept] = {}
        self._asked: deque[int] = deque(maxlen=_MAX_ASKED)
        self._steady: _Kept | None = None
        """The steady still, until it has been sent."""
        self._is_starting = True
        """No still that a session could pair has been taken since the start, or a lost lock."""

    @property
    def is_waiting(self) -> bool:
        """True if a still is due, and the allowance has no room for it yet."""
        return self._evidence.is_waiting or (self._steady or self._next_asked()) is not None

    def ask(self, request: StillRequest) -> None:
        """Queues the stills for later batches. Frames that never have one are ignored."""
        if (schedule := self._schedule) is None:
            return
        if request.large:
            frames = (*request.frames, None) if request.latest else request.frames
            for wanted in frames if self._mode == "keep" else ():
                self._evidence.ask(wanted, self._now_s)
            return
        oldest = min(self._kept, default=0)
        for frame in request.frames:
            if frame >= oldest and frame % schedule.period == 0 and frame not in self._asked:
                self._asked.append(frame)

    def note_picture(self, picture: Picture) -> None:
        """Gives a destination's latest picture, which is sent if there is no lock."""
        self._unaligned = picture

    def take(self, batch: Batch, slices: Sequence[SliceFrames]) -> tuple[Still, ...]:
        """Keeps the stills of a batch's slices, and returns the stills to send with it."""
        picture, self._unaligned = self._unaligned, None
        if self._mode == "off":
            return ()
        now_s = self._now_s = batch.made_s
        self._allowance.spend(_size(batch, slices) if self._allowance.is_shared else 0, now_s)
        if not self._allowance.is_shared:
            self._evidence_allowance.spend(0, now_s)
        for frames in slices:
            self._keep(frames)
        if picture is not None:
            self._evidence.note_picture(picture)
        if slices or self._unaligned_due_s is None:
            self._unaligned_due_s = now_s + _UNLOCKED_AFTER_S
        elif picture is not None and now_s >= self._unaligned_due_s:
            self._steady, self._is_starting = _Kept(scale_down(picture)), True
            self._unaligned_due_s = now_s + STEADY_EVERY
        return self.due(now_s)

    def due(self, now_s: float) -> tuple[Still, ...]:
        """The stills that may be sent now. They then count as sent."""
        stills = list(self._evidence.due(now_s))
        if self._allowance.is_shared and self._evidence.is_waiting:
            return tuple(stills)
        while len(stills) < MAX_BATCH_STILLS and (kept := self._steady or self._next_asked()):
            if now_s >= kept.sent_s + _RESEND_S:
                kept.data = kept.data or encode_still(kept.image, self._allowance.still_bytes)
                size = len(kept.data) + _STILL_FIELDS_BYTES
                if size > self._allowance.spare_bytes(now_s):
                    break
                self._allowance.spend(size, now_s)
                kept.sent_s = now_s
                stills.append(Still(kept.data, kept.frame, kept.cut_from))
            self._steady = None
            if kept.frame is not None and kept.frame in self._asked:
                self._asked.remove(kept.frame)
        return tuple(stills)

    def _next_asked(self) -> _Kept | None:
        return next((self._kept[frame] for frame in self._asked if frame in self._kept), None)

    def _keep(self, frames: SliceFrames) -> None:
        schedule = self._schedule
        if schedule is None or (frame := schedule.frame_of(frames.index)) is None:
            return
        correction = frames.correction
        image = scale_down(frames.pictures[0], correction.shift_x, correction.shift_y)
        kept = _Kept(image, frame, frames.frames[0] if frames.mapping.id else None)
        keep_latest(self._kept, frame, kept, KEEP_STILLS_S)
        if self._mode == "keep" and schedule.is_paired(frame):
            self._evidence.keep(frame, frames, kept.cut_from)
        if schedule.is_steady(frame) or (self._is_starting and schedule.is_paired(frame)):
            self._steady, self._is_starting = kept, False


def _size(batch: Batch, slices: Sequence[SliceFrames]) -> int:
    """The bytes of a batch with its slices, but without their features."""
    return len(encode(replace(batch, slices=tuple(frames.to_slice(b"") for frames in slices))))
