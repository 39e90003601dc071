"""Takes the stills of one connection: it limits and checks them, and stores the latest."""

import time

from msgspec.structs import replace

from rr_server.clock import Clock
from rr_server.store.stills import StillStore, StoredStill
from rr_server.store.subjects import Claim
from rrvqm.wire.messages import Batch
from rrvqm.wire.stills import Still, StillRateLimit, StillsMode, check_still


class StillIntake:
    """It takes no stills until it has a mode. Its methods raise StoreError or Fenced."""

    def __init__(self, store: StillStore, claim: Claim, clock: Clock) -> None:
        self._store, self._claim, self._clock = store, claim, clock
        self._limit = StillRateLimit()
        self._latest_frame = -1
        self.mode: StillsMode | None = None

    async def set_mode(self, mode: StillsMode) -> None:
        """Removes the stored still, if the mode no longer allows one."""
        if mode not in (self.mode, "keep"):
            await self._store.discard(self._claim.subject)
        self.mode = mode

    async def take(self, batch: Batch) -> Batch:
        """Returns the batch with only the stills that may be used. Raises as `admit` does."""
        if not batch.stills:
            return batch
        made_s = batch.made_s + batch.clock_offset_s
        return replace(batch, stills=await self.admit(batch.stills, made_s))

    async def admit(self, sent: tuple[Still, ...], made_s: float) -> tuple[Still, ...]:
        """Returns the stills that may be used. Raises WireError if one of those is not valid."""
        is_off = self.mode in (None, "off")
        stills = () if is_off else tuple(self._limit.admit(sent, time.monotonic()))
        for still in stills:
            check_still(still.data)
        if self.mode == "keep" and (latest := self._latest_of(stills)):
            time_s = self._clock.calendar.unix_s(min(made_s, self._clock.now_s()))
            await self._store.keep(self._claim, StoredStill(latest.data, time_s))
        return stills

    def _latest_of(self, stills: tuple[Still, ...]) -> Still | None:
        """The still that shows a later picture than any before. One that was asked for may not."""
        latest = None
        for still in (one for one in stills if not one.large):
            # A destination's own frame numbers go on rising when its delay or its source changes.
            frame = still.frame if still.cut_from is None else still.cut_from
            if frame is None:
                latest = still
            elif frame > self._latest_frame:
                latest, self._latest_frame = still, frame
        return latest
