"""What a receiver's connection does with stills, its own and its source's."""

from collections.abc import Sequence

from rr_server.ingest.agent_socket import AgentSocket
from rr_server.stills import ChannelStills, StillIntake
from rrvqm.wire.stills import Still, StillPermission, StillsMode, stricter


class ReceiverStills:
    """`own_mode` is the receiver's choice. Its async methods raise StoreError."""

    def __init__(
        self, own_mode: StillsMode, intake: StillIntake, relay: ChannelStills, socket: AgentSocket
    ) -> None:
        self._own_mode: StillsMode = own_mode
        self._intake, self._relay, self._socket = intake, relay, socket
        self._source_mode: StillsMode | None = None
        self._is_allowed = False
        self._source_run: str | None = None
        self._relayed = 0
        """How many of the relay's stills have been looked at for that run."""

    async def follow(self, source_mode: StillsMode) -> None:
        """Applies the stricter of the two modes, and tells the agent whether to send stills."""
        if source_mode == self._source_mode:
            return
        mode, self._source_mode = stricter(self._own_mode, source_mode), source_mode
        await self._intake.set_mode(mode)
        if self._is_allowed != (mode != "off"):
            self._is_allowed = not self._is_allowed
            await self._socket.send(StillPermission(self._is_allowed))

    def take_source_stills(self, run: str) -> list[Still]:
        """The stills of the source's `run` that have not been returned before."""
        if not self._is_allowed:
            return []
        seen = self._relayed if run == self._source_run else 0
        self._source_run, self._relayed = run, self._relay.count
        return self._relay.since(run, seen)

    async def ask_source(self, run: str, frames: Sequence[int]) -> None:
        if frames and self._is_allowed:
            # The session dropped any that came before it followed this run, so it gets all again.
            self._relayed = 0
            await self._relay.ask(run, frames)
