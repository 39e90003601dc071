"""How large a relay an agent asks for, so that each one crosses its downlink in good time."""

from rrvqm.wire.relay import MAX_RELAY_BYTES

_SLOW_S, _QUICK_S = 2.0, 0.7
"""A relay that takes longer than the first makes the next smaller, and one that is quicker than the
second makes it larger. Pongs wait behind a relay, and a connection is given up after 12 s."""
_LEAST_BYTES = 8 << 10
"""About one `compact` slice. A relay always has one, whatever its size."""
_SHRINK_FACTOR = 4
"""The size falls faster than it rises, so that few connections are lost before it fits."""

THIN_DOWNLINK = (
    "the downlink is too thin for the source's features: "
    "give the source --profile compact, or a lower --budget"
)
_THIN_RELAYS = 3
"""That warning is given after this many slow relays, until the size is whole again. One may be the
server's own delay."""


class RelaySize:
    def __init__(self) -> None:
        self.max_bytes = MAX_RELAY_BYTES
        self._slow_relays = 0

    @property
    def is_link_thin(self) -> bool:
        return self._slow_relays >= _THIN_RELAYS

    def observe(self, waited_s: float) -> None:
        """Takes the time from a fetch to its relay, or to the loss of its connection."""
        if waited_s > _SLOW_S:
            self.max_bytes = max(self.max_bytes // _SHRINK_FACTOR, _LEAST_BYTES)
            self._slow_relays += 1
        elif waited_s < _QUICK_S:
            self.max_bytes = min(2 * self.max_bytes, MAX_RELAY_BYTES)
            if self.max_bytes == MAX_RELAY_BYTES:
                self._slow_relays = 0
