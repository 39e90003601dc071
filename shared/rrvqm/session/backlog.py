"""A receiver's batches: how often they come, and where they wait until they are acknowledged."""

from collections import deque

from msgspec import Struct

from rrvqm.errors import WireError
from rrvqm.extraction.slicer import BATCH_S
from rrvqm.wire.messages import MAX_BATCH_S, MAX_UNACKED, Batch, Pace, Slice
from rrvqm.wire.packing import SignatureArray, timed_signatures
from rrvqm.wire.sound_packing import check_sound

_STRIDE_BATCHES = 5
"""A backlog is aligned this many batches at a time. A step costs much the same for more frames."""
_SHORT_QUEUE_BATCHES = 3
"""A stride is lengthened to take in fewer batches than this, so that a few batches that are fed
together cost one step and one `advance`."""
_MAX_WAITING_BATCHES = 24
"""With this many waiting for the source, the aligner is given no more. They would only pile up."""
_MAX_WAITING_S = 4.5
"""The same, for batches that came at a slower pace. A search for the lock takes the newest frames,
so those must not get so far ahead of the source that they seem to be another programme."""
_REPORTED_WAIT_BATCHES = 10
"""With more than this queued behind those, the receiver is said to wait for its source."""
_SETTLED_S = 3.0
"""A session must have been steady for this long, so that the pace does not change at every fault of
a bad link."""


class Cursor(Struct):
    """How far a run has been dealt with. Batches after `acked` come again on a new connection."""

    acked: int = 0
    aligned: int = 0
    """The last batch whose findings and borders are in the alignment state."""
    checked: tuple[int, int] = (0, 0)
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

    @property
    def is_full(self) -> bool:
        """So much is open that, if it waits for the source, no more should leave the queue."""
        if not self.open:
            return False
        span_s = self.open[-1].made_s - self.open[0].made_s
        return len(self.open) >= _MAX_WAITING_BATCHES or span_s > _MAX_WAITING_S

    @property
    def is_long(self) -> bool:
        return len(self.queued) > _REPORTED_WAIT_BATCHES

    def is_mid_stride(self, batch: Batch) -> bool:
        """True if a batch that has just left the queue can be aligned together with the next."""
        if not self.queued or batch.silent_since_s is not None:
            return False
        return len(self.queued) < _SHORT_QUEUE_BATCHES or batch.seq % _STRIDE_BATCHES != 0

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
