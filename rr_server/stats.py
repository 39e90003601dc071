"""The counters of a server since it started, which `/metrics` reports."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace

from prometheus_client import Metric

from rrvqm.errors import RrvqmError


class TotalsUnavailable(RrvqmError):
    """A worker cannot get the figures of the other workers."""


@dataclass
class Stats:
    """Of one process. Each float is a lag, and all else but `connections` only ever rises."""

    connections: Counter[str] = field(default_factory=Counter)
    """The agents connected now, by role: `source` or `receiver`."""
    refusals: Counter[str] = field(default_factory=Counter)
    """Agents that were refused, by the refusal's code."""
    notifications: Counter[tuple[str, str]] = field(default_factory=Counter)
    """Delivery attempts, by destination and result: `sent`, `failed` (to be retried) or
    `dropped`."""
    received_bytes: int = 0
    batches: int = 0
    scores: int = 0
    store_errors: int = 0
    stream_drops: int = 0
    """Event streams that were ended because the client read too slowly."""
    lag_s: float = 0.0
    """The age of scores when they are stored, as a moving mean."""
    loop_lag_s: float = 0.0
    """How late the event loop runs a timer, as a moving mean."""

    def counters(self) -> "Stats":
        """The part that still counts once the process has ended."""
        return replace(self, connections=Counter(), lag_s=0.0, loop_lag_s=0.0)


def combined(parts: Iterable[Stats]) -> Stats:
    """Adds up the counts of several processes, and takes the worst of each lag."""
    total = Stats()
    for part in parts:
        for name in (one.name for one in fields(Stats)):
            so_far, value = getattr(total, name), getattr(part, name)
            if isinstance(value, Counter):
                so_far.update(value)  # Unlike `+`, this keeps a series that is at zero.
            elif isinstance(so_far, float):
                setattr(total, name, max(so_far, value))
            else:
                setattr(total, name, so_far + value)
    return total


@dataclass(frozen=True)
class Totals:
    """The figures of a whole server, whether it is one process or has workers."""

    stats: Stats
    store_is_up: bool
    streams: int
    """The event streams that are open."""
    process: list[Metric]
    """Prometheus's usual `process_*` families."""
    agents_by_worker: dict[int, int] = field(default_factory=dict)
    """The agents connected to each worker that is serving, by its number."""
    worker_restarts: int = 0
