"""A receiver's batches: how often they come, and where they wait until they are acknowledged."""

from collections import deque

from msgspec import Struct, field

from rrvqm.errors import WireError
from rrvqm.extraction.slicer import BATCH_S
from rrvqm.wire.messages import MAX_BATCH_S, MAX_UNACKED, Batch, Pace, Slice
from rrvqm.wire.packing import timed_signatures
from rrvqm.wire.payloads import SignatureArray
from rrvqm.wire.sound_packing import check_sound


class Cursor(Struct):
    """How far a run has been dealt with. Batches after `acked` come again on a new connection."""

    acked: int = 0
    aligned: int = 0
    """The last batch whose findings and borders are in the alignment state."""
    checked: tuple[int, int] = field(default=(0, 0), name="audited")
    """The batch, and the place in it, of the next slice to be checked."""


class Backlog:
    def __init__(self, cursor: Cursor) -> None:
        self.cursor = cursor
        self.queued: deque[tuple[Batch, list[SignatureArray]]] = deque()
        """The batches that have yet to be given to the aligner, each with its signatures."""
        self.open: deque[Batch] = deque()
        """Those that it has been given, and that are not yet acknowledged."""
        self.unchecked: deque[tuple[tuple[int, int], Slice]] = deque()
        """Their slices that are yet to be checked, each with its batch's number and its place."""
        self.has_last_batch = False
        self._seq = cursor.acked

    def add(self, batch: Batch) -> list[SignatureArray]:
        """Returns its signatures. Raises `WireError` if it is bad, out of order or one too many."""
        if batch.seq <= self._seq:
            raise WireError(f"batch {batch.seq} is out of order, after {self._seq}")
        if len(self.queued) + len(self.open) >= MAX_UNACKED:
            raise WireError(f"over the limit of {MAX_UNACKED} batches that are not acknowledged")
        for run in batch.sound:
            check_sound(run)
        runs = timed_signatures(batch)
        self._seq, self.has_last_batch = batch.seq, batch.end
        self.queued.append((batch, runs))
        return runs

    def keep_open(self, batch: Batch) -> None:
        """Takes a batch that has left the queue."""
        self.open.append(batch)
        for place, piece in enumerate(batch.slices):
            if (batch.seq, place) >= self.cursor.checked:
                self.unchecked.append(((batch.seq, place), piece))

    def take_slice(self) -> Slice:
        """The first unchecked slice, which then counts as checked."""
        (seq, place), piece = self.unchecked.popleft()
        self.cursor.checked = seq, place + 1
        return piece

    def give_up_slices(self) -> None:
        self.unchecked.clear()
        if self.open:
            self.cursor.checked = self.open[-1].seq + 1, 0

    def first_needed(self, otherwise: int) -> int:
        """The earliest frame that a slice waiting here was made from, if before `otherwise`."""
        for _, piece in self.unchecked:
            if piece.frames:
                return min(piece.frames[0], otherwise)
        return otherwise

    def acknowledge(self, source_run: str | None, needed: int) -> bool:
        """Acknowledges each batch that has no slice to check, and no frame from `needed` on.

        Returns True once it has acknowledged the run's last batch.
        """
        waiting = self.unchecked[0][0][0] if self.unchecked else None
        while self.open:
            batch = self.open[0]
            if batch.seq == waiting:
                return False
            for part in batch.signatures if batch.source_run == source_run else ():
                if part.first + part.count > needed:
                    return False
            self.cursor.acked = self.open.popleft().seq
            if batch.end:
                return True
        return False


_SETTLED_S = 3.0
"""A session must have been steady for this long, so that the pace does not change at every fault of
a bad link."""


class Pacer:
    """Halves the batches of a steady session, and restores them at its first doubt.

    It serves one connection, which begins at the usual pace.
    """

    def __init__(self) -> None:
        self._batch_s = BATCH_S
        self._steady_since_s: float | None = None

    def step(self, is_steady: bool, now_s: float) -> Pace | None:
        """Call it after each turn of the session. Returns the message to send, if any."""
        if not is_steady:
            self._steady_since_s = None
        elif self._steady_since_s is None:
            self._steady_since_s = now_s
        is_settled = self._steady_since_s is not None and now_s >= self._steady_since_s + _SETTLED_S
        before_s, self._batch_s = self._batch_s, MAX_BATCH_S if is_settled else BATCH_S
        return None if self._batch_s == before_s else Pace(self._batch_s)
