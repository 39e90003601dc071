"""The batches that the server has yet to acknowledge."""

from collections import deque

from rrvqm.errors import WireError
from rrvqm.wire.messages import MAX_UNACKED, Batch

MAX_BYTES = 256 << 20
"""Bounds the memory that features take during an outage, however long `--buffer` is."""
_MAX_LIVE_LAG_S = 3.0
"""An uplink that is less than this behind is keeping up. Lag is measured only at each ping."""
_MIN_OBSERVED_S = 10.0
"""How long a lagging uplink is observed, to learn how fast it is catching up."""
_MAX_CATCH_UP_S = 60.0
"""A backlog that would take longer to send is dropped, since alerts are delayed meanwhile."""


class Outbox:
    """Keeps batches until they are acknowledged, so that they can be sent again.

    It holds at most `buffer_s` seconds and `max_bytes` of features, and drops the oldest batches
    first. Those that have been sent may be `ack_delay_s` older still. It is not thread-safe.
    """

    def __init__(self, buffer_s: float, max_bytes: int = MAX_BYTES, ack_delay_s: float = 0) -> None:
        self.dropped = 0
        self._buffer_s, self._max_bytes, self._ack_delay_s = buffer_s, max_bytes, ack_delay_s
        self._sent: deque[Batch] = deque()
        self._unsent: deque[Batch] = deque()
        self._in_flight: deque[int] = deque()
        """The numbers of this connection's unacknowledged batches, even of dropped ones."""
        self._bytes = self._last_sent = 0
        self._behind: tuple[float, float] | None = None
        """When the uplink was first found to be behind, and its lag at that time."""

    @property
    def is_empty(self) -> bool:
        return not (self._sent or self._unsent)

    @property
    def is_blocked(self) -> bool:
        """True if the server has as many unacknowledged batches as it accepts."""
        return len(self._in_flight) >= MAX_UNACKED

    @property
    def has_next(self) -> bool:
        return bool(self._unsent) and not self.is_blocked

    def add(self, batch: Batch) -> None:
        self._unsent.append(batch)
        self._bytes += _size(batch)
        while (oldest := self._sent or self._unsent)[0] is not batch and (
            self._bytes > self._max_bytes or self._is_overdue(oldest[0], batch.made_s)
        ):
            self._drop_oldest(oldest)

    def next_to_send(self) -> Batch | None:
        if not self.has_next:
            return None
        batch = self._unsent.popleft()
        self._sent.append(batch)
        self._in_flight.append(batch.seq)
        self._last_sent = max(self._last_sent, batch.seq)
        return batch

    def acknowledge(self, seq: int) -> None:
        """Forgets the batches up to `seq`. Raises `WireError` if that one was never sent."""
        if seq > self._last_sent:
            raise WireError(f"it acknowledged batch {seq}, of {self._last_sent} sent")
        for batches in self._sent, self._unsent:
            while batches and batches[0].seq <= seq:
                self._bytes -= _size(batches.popleft())
        while self._in_flight and self._in_flight[0] <= seq:
            self._in_flight.popleft()

    def resume(self, acked: int) -> None:
        """Starts a new connection, on which every batch after `acked` is sent again."""
        self._unsent, self._sent = self._sent + self._unsent, deque()
        self._in_flight.clear()
        self._behind = None
        self.acknowledge(acked)

    def keep_last(self, keep_s: float) -> None:
        """Forgets older batches, which the server has no use for. They do not count as dropped."""
        self.resume(0)
        while self._unsent and self._unsent[0].made_s < self._unsent[-1].made_s - keep_s:
            self._bytes -= _size(self._unsent.popleft())

    def note_lag(self, lag_s: float, now_s: float) -> bool:
        """Takes the age of the data that is now reaching the server.

        If the uplink would not catch up in time, drops every unsent batch but the newest, and
        returns True.
        """
        if lag_s < _MAX_LIVE_LAG_S:
            self._behind = None
            return False
        since_s, first_lag_s = self._behind = self._behind or (now_s, lag_s)
        if (observed_s := now_s - since_s) < _MIN_OBSERVED_S or len(self._unsent) <= 1:
            return False
        gain_rate = max(first_lag_s - lag_s, 0.0) / observed_s
        if lag_s - gain_rate * (_MAX_CATCH_UP_S - observed_s) < _MAX_LIVE_LAG_S:
            return False
        self._behind = None
        while len(self._unsent) > 1:
            self._drop_oldest(self._unsent)
        return True

    def _is_overdue(self, oldest: Batch, now_s: float) -> bool:
        never_sent = (batch.made_s for batch in self._unsent if batch.seq > self._last_sent)
        waiting_since_s = min(oldest.made_s + self._ack_delay_s, next(never_sent, now_s))
        return now_s - waiting_since_s > self._buffer_s

    def _drop_oldest(self, batches: deque[Batch]) -> None:
        self._bytes -= _size(batches.popleft())
        self.dropped += 1


def _size(batch: Batch) -> int:
    return sum(len(piece.data) for piece in batch.slices) + sum(len(s.data) for s in batch.stills)
