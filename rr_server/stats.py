"""The counters of one server process since it started, which `/metrics` reports."""

from collections import Counter
from dataclasses import dataclass, field


@dataclass
class Stats:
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
