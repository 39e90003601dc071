"""Laying pictures on the source's frame clock, and gathering them into slices."""

from dataclasses import dataclass

from rrvqm.extraction.mapping import slot_of
from rrvqm.geometry import Correction
from rrvqm.model.codec import SliceCodec
from rrvqm.picture import MAX_HELD_S, Frame, Picture
from rrvqm.wire.messages import FrameMapping, Slice


@dataclass(frozen=True, slots=True)
class SliceFrames:
    """The pictures of one slice, ready to be measured."""

    index: int
    pictures: tuple[Picture, ...]
    previous: Picture | None
    """The frame before the first; None for slice 0."""
    mapping: FrameMapping
    frames: tuple[int, int]
    """The numbers of the first and last frame that it was made from."""

    @property
    def correction(self) -> Correction:
        placement = self.mapping.placement
        return Correction(
            placement.shift_x, placement.shift_y, self.mapping.gain, self.mapping.offset
        )

    def extract(self, codec: SliceCodec) -> bytes:
        return codec.extract(self.index, self.pictures, self.previous, self.correction)

    def to_slice(self, data: bytes) -> Slice:
        """A source's own cut has id 0, and needs no echo."""
        echo = (self.mapping, self.frames) if self.mapping.id else (None, None)
        return Slice(self.index, data, *echo)


class Slicer:
    """Of frames that fall on one slot the first is used; an empty slot repeats the last frame.

    A slice is made only of frames under one mapping, the frame before it included.
    """

    def __init__(self, slice_frames: int) -> None:
        self._length = slice_frames
        self._run: list[tuple[int, Picture]] = []
        """Numbered pictures in consecutive slots up to `_slot`: at most a slice, and one more."""
        self._slot = 0
        self._latest: tuple[int, Picture, float, FrameMapping] | None = None

    @property
    def first_needed(self) -> int | None:
        """The earliest frame that a slice to come may be made from."""
        return self._run[0][0] if self._run else None

    def reset(self) -> None:
        self._run, self._latest = [], None

    def push(
        self, number: int, picture: Picture, frame: Frame, mapping: FrameMapping
    ) -> list[SliceFrames]:
        """`picture` is `frame` at the source's size."""
        slot = slot_of(frame.time_s, mapping)
        cuttings = []
        if self._latest is not None:
            held_number, held, held_s, old = self._latest
            if frame.after_break or frame.time_s - held_s > MAX_HELD_S:
                self.reset()
            else:
                for empty in range(self._slot + 1, slot_of(frame.time_s, old)):
                    cuttings += self._fill(empty, held_number, held, old)
                if slot != slot_of(frame.time_s, old) or mapping.placement != old.placement:
                    self.reset()
        if self._latest is None or slot > self._slot:
            cuttings += self._fill(slot, number, picture, mapping)
        self._latest = number, picture, frame.time_s, mapping
        return cuttings

    def finish(self, end_s: float) -> list[SliceFrames]:
        """Holds the last picture until `end_s`, for a video slower than the source."""
        cuttings = []
        if self._latest is not None:
            number, picture, _, mapping = self._latest
            for empty in range(self._slot + 1, slot_of(end_s, mapping)):
                cuttings += self._fill(empty, number, picture, mapping)
        self.reset()
        return cuttings

    def _fill(
        self, slot: int, number: int, picture: Picture, mapping: FrameMapping
    ) -> list[SliceFrames]:
        self._slot = slot
        self._run.append((number, picture))
        index, rest = divmod(slot + 1, self._length)
        if rest:
            return []
        run, self._run = self._run, self._run[-1:]
        if index < 1 or len(run) < self._length + (index > 1):
            return []
        pictures = tuple(picture for _, picture in run[-self._length :])
        previous, first = (run[0][1], run[0][0]) if index > 1 else (None, run[-self._length][0])
        return [SliceFrames(index - 1, pictures, previous, mapping, (first, number))]
