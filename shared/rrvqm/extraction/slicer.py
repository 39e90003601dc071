"""Placing pictures on the source's frame clock, and grouping them into slices.

A slice is the fifth of a second over which the model takes its features. Slice `i` covers the same
slots at both ends, starting at `i` times the slice's length. `mapping` explains slots.
"""

from collections.abc import Callable
from dataclasses import dataclass

from rrvqm.errors import InputError
from rrvqm.extraction.mapping import place_of
from rrvqm.geometry import Correction
from rrvqm.model.codec import SliceCodec
from rrvqm.picture import MAX_HELD_S, Frame, Picture
from rrvqm.wire.messages import FrameMapping, Placement, Slice

BATCH_S = 0.2
"""How often an agent sends a batch: about once for each slice."""
PictureSource = Picture | Callable[[Placement], Picture]
"""A picture, or a function that makes it once its slice is complete. That spares resampling a frame
which is never used, and lets a geometry be refined in the middle of a slice."""


@dataclass(frozen=True, slots=True)
class SliceFrames:
    """The pictures of one slice, ready to have their features extracted."""

    index: int
    pictures: tuple[Picture, ...]
    previous: Picture | None
    """The picture before the slice, which the motion feature needs. None for slice 0."""
    mapping: FrameMapping
    frames: tuple[int, int]
    """The numbers of the first and last input frame that were used, counting `previous`."""

    @property
    def correction(self) -> Correction:
        """The shift, gain and offset to undo in these pictures."""
        placement = self.mapping.placement
        return Correction(
            placement.shift_x, placement.shift_y, self.mapping.gain, self.mapping.offset
        )

    def extract(self, codec: SliceCodec) -> bytes:
        """The slice's features, packed for sending."""
        return codec.extract(self.index, self.pictures, self.previous, self.correction)

    def to_slice(self, data: bytes) -> Slice:
        """The message that carries `data`, the result of `extract`.

        A destination adds the mapping and the frames that it used, so that the server can check
        them. A source's own mapping has id 0, and is left out.
        """
        echo = (self.mapping, self.frames) if self.mapping.id else (None, None)
        return Slice(self.index, data, *echo)


class Slicer:
    """Takes frames in order, and returns each slice as soon as its last slot is filled.

    If several frames fall in one slot, the first is used. A slot in which no frame falls repeats
    the picture before it, as a viewer's screen would. Under a mapping that weaves, the same holds
    for each of the source's fields.

    The slice in progress is abandoned after a break in the signal, after a gap of over
    `MAX_HELD_S`, and when a new mapping changes a frame's slot or placement. So a slice, with the
    picture before it, is always aligned in one way throughout.
    """

    def __init__(self, slice_frames: int) -> None:
        self._length = slice_frames
        self._filled: list[tuple[int, PictureSource]] = []
        """The frame number and picture in each consecutive slot up to `_slot`. It holds at most one
        slice and the slot before it."""
        self._slot = 0
        self._latest: tuple[int, PictureSource, float, FrameMapping] | None = None
        """The number, picture, timestamp and mapping of the last frame that was pushed."""

    @property
    def first_needed(self) -> int | None:
        """The number of the earliest frame that the slice in progress uses, if there is one."""
        return self._filled[0][0] if self._filled else None

    def reset(self) -> None:
        """Abandon the slice in progress."""
        self._filled, self._latest = [], None

    def push(
        self, number: int, picture: PictureSource, frame: Frame, mapping: FrameMapping
    ) -> list[SliceFrames]:
        """Add frame `number`, and return the slices that it completes.

        `picture` is the picture of `frame`, scaled to the source's size.
        """
        slot = place_of(frame.time_s, mapping)
        completed = []
        if self._latest is not None:
            held_number, held, held_s, old = self._latest
            if frame.after_break or frame.time_s - held_s > MAX_HELD_S:
                self.reset()
            else:
                for empty in range(self._slot + 1, place_of(frame.time_s, old)):
                    completed += self._fill(empty, held_number, held, old)
                is_moved = not mapping.placement.resembles(old.placement)
                if is_moved or slot != place_of(frame.time_s, old):
                    self.reset()
        if self._latest is None or slot > self._slot:
            completed += self._fill(slot, number, picture, mapping)
        self._latest = number, picture, frame.time_s, mapping
        return completed

    def finish(self, end_s: float) -> list[SliceFrames]:
        """Repeat the last picture until the timestamp `end_s`, and return the slices completed.

        The last frame of a video with a lower frame rate than the source's fills several slots.
        """
        completed = []
        if self._latest is not None:
            number, picture, _, mapping = self._latest
            for empty in range(self._slot + 1, place_of(end_s, mapping)):
                completed += self._fill(empty, number, picture, mapping)
        self.reset()
        return completed

    def _fill(
        self, slot: int, number: int, picture: PictureSource, mapping: FrameMapping
    ) -> list[SliceFrames]:
        """Put a picture in the next slot. Returns the slice that ends there, if it is whole."""
        self._slot = slot
        self._filled.append((number, picture))
        fields = 1 + mapping.placement.weave
        index, place = divmod(slot, fields * self._length)
        if place < fields * self._length - 1:
            return []
        filled, self._filled = self._filled, self._filled[-fields:]
        needed = fields * (self._length + (index > 0))
        if index < 0 or len(filled) < needed:
            return []
        pictures = [
            each(mapping.placement) if callable(each) else each for _, each in filled[-needed:]
        ]
        if mapping.placement.weave:
            pairs = zip(pictures[::2], pictures[1::2], strict=True)
            pictures = [late.woven(early, mapping.placement.field or 0) for early, late in pairs]
        previous = pictures.pop(0) if index > 0 else None
        first = filled[-needed][0]
        return [SliceFrames(index, tuple(pictures), previous, mapping, (first, number))]


def too_short(name: str, frames: int, slice_frames: int) -> InputError:
    """The error for an input that ended before it filled one slice."""
    return InputError(
        f"{name}: too short to score: it has {frames} of the {slice_frames} frames of one slice"
    )
