"""Estimating the offset between this agent's clock and the server's."""

import math
from dataclasses import dataclass

_MAX_DRIFT_S_PER_S = 2e-4
"""The fastest that two clocks are assumed to drift apart. Old bounds are widened at this rate."""


@dataclass
class ClockOffset:
    """The narrowest bounds on the offset that the round trips so far allow.

    The server read its clock between the sending and the answer, so each round trip bounds the
    offset from both sides, however slow or asymmetric the network is.
    """

    low_s: float = -math.inf
    high_s: float = math.inf
    updated_s: float = 0.0

    @property
    def seconds(self) -> float:
        """What to add to the agent's time to get the server's."""
        return (self.low_s + self.high_s) / 2

    def observe(self, sent_s: float, server_s: float, received_s: float) -> None:
        slack_s = _MAX_DRIFT_S_PER_S * abs(received_s - self.updated_s)
        low_s, high_s = server_s - received_s, server_s - sent_s
        both = max(low_s, self.low_s - slack_s), min(high_s, self.high_s + slack_s)
        # Bounds that do not overlap mean that a clock was set, or that this is another server.
        self.low_s, self.high_s = both if both[0] <= both[1] else (low_s, high_s)
        self.updated_s = received_s
