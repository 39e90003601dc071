"""The pass that pairs two recordings' slices, from the first frame, under a lock found before."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Generic, TypeVar

from rrvqm.alignment.state import AlignmentState
from rrvqm.extraction.slicer import SliceFrames
from rrvqm.geometry import Region
from rrvqm.model.spec import FeatureSpec
from rrvqm.offline.loopback import MAX_DELAY_S, Feeds, Loopback
from rrvqm.offline.slice_store import SliceStore
from rrvqm.results import Calibration
from rrvqm.scoring.window import slice_seconds
from rrvqm.wire.messages import Pins

_T = TypeVar("_T")
_AHEAD_S = 1.2
_BEHIND_S = 2.0
_LOST_S = 0.7
"""Once the lock has been lost this long, the reference is searched as far ahead as allowed."""


@dataclass(frozen=True, slots=True)
class PairedSlice(Generic[_T]):
    reference: Callable[[], _T]
    """Waits for what was kept of the reference's slice."""
    processed: SliceFrames
    time_s: float
    """Of its last frame, in the processed video."""
    valid: Region | None
    """None if the whole grid counts."""
    calibration: Calibration


class AlignedPass(Generic[_T]):
    def __init__(
        self,
        spec: FeatureSpec,
        feeds: Feeds,
        pins: Pins,
        belief: AlignmentState,
        keep: Callable[[SliceFrames], Future[_T]],
    ) -> None:
        self.link = Loopback(spec, feeds, pins, belief, self._keep_slice)
        self._belief, self._keep = belief, keep
        self._store: SliceStore[_T] = SliceStore()
        self._frame_s, self._slice_s = 1 / float(spec.format.fps), slice_seconds(spec)
        self._oldest = math.floor(-((belief.delay_s or 0.0) + _BEHIND_S) / self._slice_s)
        self._paired: list[tuple[int, float]] = []
        """The index and the time of the first slice paired, and of the last."""

    def close(self) -> None:
        self._store.close()

    def slices(self, on_progress: Callable[[], None]) -> Iterator[PairedSlice[_T]]:
        link, aligner, more = self.link, self.link.aligner, True
        while more:
            more = link.read_processed()
            shown_s = link.destination.seconds - aligner.media_delay_s
            link.read_source(shown_s + (MAX_DELAY_S if aligner.lost_s > _LOST_S else _AHEAD_S))
            for cutting, checked in link.exchange(end=not more):
                kept, calibration = self._store.get(cutting.index), aligner.calibration(checked)
                if kept is not None and calibration is not None:
                    latest = cutting.index, checked.time_s
                    self._paired = [self._paired[0] if self._paired else latest, latest]
                    yield PairedSlice(
                        kept, cutting, checked.time_s, aligner.valid_region, calibration
                    )
            on_progress()
            if (slot := aligner.slot_at_frontier()) is not None:
                # A picture that is held may yet resume from where it stopped.
                reach_s = _BEHIND_S if self._belief.pictures.is_moving else MAX_DELAY_S
                needed_s = slot * self._frame_s - reach_s
                self._store.drop_before(math.floor(needed_s / self._slice_s))
                more &= not (link.reference.ended and needed_s > link.source.seconds)
        link.event_log.end_all(link.destination.seconds)

    def overlap(self) -> int:
        """How many slices the videos have in common, paired or not. For after `slices`."""
        if not self._paired:
            return 0
        (first, first_s), (last, last_s) = self._paired

        def whole(seconds: float) -> int:
            return int(seconds / self._slice_s + 0.01)

        before = min(first, max(whole(first_s) - 1, 0))
        left = whole(self.link.source.seconds) - last - 1
        after = min(left, whole(self.link.destination.seconds - last_s - self._frame_s))
        return before + round((last_s - first_s) / self._slice_s) + 1 + max(after, 0)

    def _keep_slice(self, cutting: SliceFrames) -> None:
        if cutting.index >= self._oldest:
            self._store.put(cutting.index, self._keep(cutting))
