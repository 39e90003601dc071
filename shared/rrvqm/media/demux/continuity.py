"""What a player keeps from one opening of a live input to the next."""

from collections.abc import Callable
from dataclasses import dataclass, field

from rrvqm.media.live.replay_filter import ReplayFilter
from rrvqm.media.sharing.multiplexes import SharedInput
from rrvqm.media.ts.selection import Selection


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
