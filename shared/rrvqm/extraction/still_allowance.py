"""How many bytes of stills an agent may send now."""

from collections import deque

from rrvqm.wire.limits import calibration_bps, reserve_bps
from rrvqm.wire.spec import FeatureSpec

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
STILL_FIELDS_BYTES = 56
"""The most that a still's other fields add to a batch."""


class StillAllowance:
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

    def for_evidence(self) -> "StillAllowance":
        """The allowance of the large stills, which under a budget is this one."""
        return self if self.is_shared else StillAllowance(None, _UNBUDGETED_EVIDENCE_BPS)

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
