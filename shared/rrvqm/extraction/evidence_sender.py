"""An agent's large stills, which the server asks for as the evidence of an incident."""

import math
from dataclasses import dataclass

from rrvqm.extraction.slicer import SliceFrames
from rrvqm.extraction.still_allowance import STILL_FIELDS_BYTES, StillAllowance
from rrvqm.extraction.still_image import large_still, shrink_still
from rrvqm.extraction.still_schedule import KEEP_STILLS_S, PAIRED_EVERY
from rrvqm.picture import Picture
from rrvqm.wire.stills import MAX_BATCH_STILLS, MAX_STILL_BYTES, Still

_KEPT_STILLS = KEEP_STILLS_S // PAIRED_EVERY
_WAIT_S = 15.0
"""A request lapses after this long, so that a budget with no room for it does not hold up the small
stills for ever. A server that still wants it asks again."""
_RESEND_S = 5.0
"""A still is not sent again this soon, since all who asked for it have just been given it."""


@dataclass(slots=True)
class _Kept:
    data: bytes
    """It is kept as a fine JPEG, which takes a fifth of the memory of its pixels."""
    cut_from: int | None = None
    is_shrunk: bool = False
    sent_s: float = -math.inf


class EvidenceSender:
    """It serves one run of the source. The still of the frame None is of the latest picture."""

    def __init__(self, allowance: StillAllowance) -> None:
        self._allowance = allowance
        self._kept: dict[int | None, _Kept] = {}
        self._asked: dict[int | None, float] = {}
        """When each frame that waits was first asked for, oldest first."""

    @property
    def is_waiting(self) -> bool:
        return any(frame in self._kept for frame in self._asked)

    def keep(self, frame: int, frames: SliceFrames, cut_from: int | None) -> None:
        correction = frames.correction
        data = large_still(frames.pictures[0], correction.shift_x, correction.shift_y)
        self._put(frame, _Kept(data, cut_from))

    def note_picture(self, picture: Picture) -> None:
        """Gives a destination's latest picture, which is coded only if it has been asked for."""
        if None in self._asked and None not in self._kept:
            self._put(None, _Kept(large_still(picture)))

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

    def _send(self, frame: int | None, kept: _Kept, now_s: float) -> tuple[Still, ...]:
        if not kept.is_shrunk:
            kept.data, kept.is_shrunk = shrink_still(kept.data, self._allowance.large_bytes), True
        size = len(kept.data) + STILL_FIELDS_BYTES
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

    def _put(self, frame: int | None, kept: _Kept) -> None:
        self._kept.pop(frame, None)
        self._kept[frame] = kept
        if len(self._kept) > _KEPT_STILLS:
            del self._kept[next(iter(self._kept))]
