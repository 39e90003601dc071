"""An agent's stills: which it keeps, and which go into each batch."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from msgspec.structs import replace

from rrvqm.extraction.evidence_sender import EvidenceSender
from rrvqm.extraction.slicer import SliceFrames
from rrvqm.extraction.still_allowance import STILL_FIELDS_BYTES, StillAllowance
from rrvqm.extraction.still_image import StillImage, encode_still, scale_down
from rrvqm.extraction.still_schedule import KEEP_STILLS_S, STEADY_EVERY, StillSchedule
from rrvqm.picture import Picture
from rrvqm.wire.codec import encode
from rrvqm.wire.messages import Batch
from rrvqm.wire.spec import FeatureSpec
from rrvqm.wire.stills import MAX_BATCH_STILLS, Still, StillRequest, StillsMode

_MAX_ASKED = 8
"""Only the latest requests wait. The answers to more would come too late to be of use."""
_RESEND_S = 5.0
"""A still is not sent again this soon, since all who asked for it have just been given it."""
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
        self._allowance = StillAllowance(spec)
        self._evidence_allowance = self._allowance.for_evidence()
        self._evidence = EvidenceSender(self._evidence_allowance)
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
                size = len(kept.data) + STILL_FIELDS_BYTES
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
        self._kept.pop(frame, None)
        kept = self._kept[frame] = _Kept(
            image, frame, frames.frames[0] if frames.mapping.id else None
        )
        if len(self._kept) > KEEP_STILLS_S:
            del self._kept[next(iter(self._kept))]
        if self._mode == "keep" and schedule.is_paired(frame):
            self._evidence.keep(frame, frames, kept.cut_from)
        if schedule.is_steady(frame) or (self._is_starting and schedule.is_paired(frame)):
            self._steady, self._is_starting = kept, False


def _size(batch: Batch, slices: Sequence[SliceFrames]) -> int:
    """The bytes of a batch with its slices, but without their features."""
    return len(encode(replace(batch, slices=tuple(frames.to_slice(b"") for frames in slices))))
