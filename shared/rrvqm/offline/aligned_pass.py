"""The second pass over two recordings. It pairs their slices, from the first pass's lock."""

import math
import pickle
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from pathlib import Path
from typing import Generic, TypeVar

from rrvqm.alignment.state import AlignmentState
from rrvqm.errors import InputError
from rrvqm.extraction.slicer import SliceFrames
from rrvqm.model.spec import FeatureSpec
from rrvqm.offline.loopback import MAX_DELAY_S, READ_AHEAD_S, Feeds, Loopback, PairedSlice
from rrvqm.session.scorer import slice_seconds
from rrvqm.wire.messages import Pins

_T = TypeVar("_T")
_KEPT_BEHIND_S = 2.0
"""The reference's slices are kept this far back, in case the processed video repeats frames."""
_ROUNDING_SLICES = 0.01
"""A length this near a whole number of slices counts as that number."""
_MAX_LOST_S = 0.7
"""Once frames have not fitted for this long, the reference is read `MAX_DELAY_S` ahead."""

_MAX_IN_MEMORY = 32
"""This covers the few seconds that are needed under a lock."""


class SliceStore(Generic[_T]):
    """The overflow goes to disk, as happens when a lost lock is looked for far ahead."""

    def __init__(self) -> None:
        self._memory: dict[int, Future[_T]] = {}
        self._disk: dict[int, Path] = {}
        self._folder: tempfile.TemporaryDirectory[str] | None = None

    def put(self, index: int, value: Future[_T]) -> None:
        if len(self._memory) < _MAX_IN_MEMORY:
            self._memory[index] = value
            return
        content = pickle.dumps(value.result())
        try:
            self._folder = self._folder or tempfile.TemporaryDirectory(prefix="rrvqm-")
            self._disk[index] = Path(self._folder.name) / str(index)
            self._disk[index].write_bytes(content)
        except OSError as error:
            raise InputError(
                f"cannot keep the reference in {tempfile.gettempdir()}: {error.strerror}"
            ) from None

    def get(self, index: int) -> Callable[[], _T] | None:
        """A function that waits for the slice and returns it, or None if it is not kept."""
        if index in self._disk:
            value: _T = pickle.loads(self._disk[index].read_bytes())
            return lambda: value
        return self._memory[index].result if index in self._memory else None

    def drop_before(self, index: int) -> None:
        self._memory = {kept: value for kept, value in self._memory.items() if kept >= index}
        for old in [kept for kept in self._disk if kept < index]:
            self._disk.pop(old).unlink()

    def close(self) -> None:
        if self._folder is not None:
            self._folder.cleanup()


class AlignedPass(Generic[_T]):
    def __init__(
        self,
        spec: FeatureSpec,
        feeds: Feeds,
        pins: Pins,
        start: AlignmentState,
        keep: Callable[[SliceFrames], Future[_T]],
    ) -> None:
        """`keep` is given each slice of the reference, and returns what to keep of it."""
        self._frame_s, self._slice_s = 1 / float(spec.format.fps), slice_seconds(spec)
        oldest = math.floor(-((start.delay_s or 0.0) + _KEPT_BEHIND_S) / self._slice_s)
        store = self._store = SliceStore[_T]()

        # A method would make a reference cycle, and keep the pictures until the next collection.
        def keep_slice(frames: SliceFrames) -> None:
            if frames.index >= oldest:
                store.put(frames.index, keep(frames))

        self.link = Loopback(spec, feeds, pins, start, "second pass", keep_slice)
        self._paired: list[tuple[int, float]] = []
        """The index and the time of the first slice that was paired, and of the last."""

    def close(self) -> None:
        self._store.close()

    def slices(
        self, on_progress: Callable[[], None], on_retraction: Callable[[int], None]
    ) -> Iterator[PairedSlice[_T]]:
        link, session, more = self.link, self.link.session, True
        while more:
            more, position = link.read_processed(), session.position
            ahead_s = MAX_DELAY_S if position.lost_s > _MAX_LOST_S else READ_AHEAD_S
            link.read_source(link.destination.seconds - position.offset_s + ahead_s)
            retracted_from, slices = link.exchange(end=not more)
            if retracted_from is not None:
                on_retraction(retracted_from)
            for frames, checked in slices:
                if (kept := self._store.get(frames.index)) is not None:
                    latest = frames.index, checked.time_s
                    self._paired = [self._paired[0] if self._paired else latest, latest]
                    valid, calibration = session.valid_region, session.calibration_of(checked)
                    audio = session.sound.audio if session.sound else None
                    yield PairedSlice(kept, frames, checked.time_s, valid, calibration, audio)
            on_progress()
            position = session.position
            if position.slot is not None:
                # A picture that is held may yet resume from where it stopped.
                behind_s = _KEPT_BEHIND_S if position.is_moving else MAX_DELAY_S
                needed_s = position.slot * self._frame_s - behind_s
                self._store.drop_before(math.floor(needed_s / self._slice_s))
                more &= not (link.reference.ended and needed_s > link.source.seconds)
        link.end_events()

    def overlap(self) -> int:
        """How many slices the videos have in common, paired or not. Call it after `slices`."""
        if not self._paired:
            return 0
        (first, first_s), (last, last_s) = self._paired

        def whole(seconds: float) -> int:
            return int(seconds / self._slice_s + _ROUNDING_SLICES)

        before = min(first, max(whole(first_s) - 1, 0))
        left = whole(self.link.source.seconds) - last - 1
        after = min(left, whole(self.link.destination.seconds - last_s - self._frame_s))
        return before + round((last_s - first_s) / self._slice_s) + 1 + max(after, 0)
