"""What a player keeps from one opening of a live input to the next."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from rrvqm.media.demux.track import Packet
from rrvqm.media.sharing.multiplexes import SharedInput
from rrvqm.media.ts.programme_filter import Selection

_REMEMBERED_PACKETS = 8192
"""Enough to cover the three segments that are read on reopening: over two minutes at 60 fps."""


class ReplayFilter:
    """Rejects the packets that are read a second time when a live playlist is reopened.

    A sender that has stopped leaves its playlist on the server, and that must not look like new
    video.
    """

    def __init__(self) -> None:
        self.last_segment: object = None
        """The latest segment that was read. A playlist that still ends with it is not played, since
        its packets would not be recognised if a new sender had replaced its initialization section.
        """
        self._recent: deque[tuple[int | None, int]] = deque(maxlen=_REMEMBERED_PACKETS)
        self._stale: set[tuple[int | None, int]] = set()

    def reopened(self) -> None:
        self._stale = set(self._recent)

    def is_new(self, packet: Packet) -> bool:
        mark = (packet.pts, packet.size)
        if mark in self._stale:
            return False
        self._stale.clear()
        self._recent.append(mark)
        return True


@dataclass(slots=True)
class Continuity:
    selection: Selection
    """The choice of programme."""
    should_stop: Callable[[], bool] = lambda: False
    """It is called whenever bytes arrive, and ends the stream by returning True."""
    shared: SharedInput | None = None
    """The connection that the bytes come from, if the opening does not make its own."""
    replays: ReplayFilter = field(default_factory=ReplayFilter)
    playlist: object = None
    """The HLS or DASH playlist that has reached furthest."""

    def start_again(self) -> None:
        """The packets of a sender that has restarted are new, even if they look like old ones."""
        self.replays, self.playlist = ReplayFilter(), None
