"""Stills on the server: taking them from an agent, keeping the latest, and relaying a source's.

The relay carries a source's stills to its receivers' sessions, and their requests back, on any
server. Orders for evidence come the same way. All go by pub/sub, so Redis stores none of them. A
message can be lost, and its sender then asks again.
"""

import time
from collections import deque
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Annotated, NamedTuple
from weakref import WeakValueDictionary

import msgspec
from msgspec.structs import replace

from rr_server.alerting.evidence import EvidenceOrder
from rr_server.clock import Clock
from rr_server.fields import to_ms
from rr_server.fleet.claims import Claim, Fenced
from rr_server.fleet.records import decode_record
from rr_server.redis import keys, permissions
from rr_server.redis.client import Script, Store
from rr_server.redis.pubsub import Subscription
from rr_server.subject import Subject
from rrvqm.wire.fields import Count, Name, Part
from rrvqm.wire.messages import Batch
from rrvqm.wire.stills import (
    MAX_BATCH_STILLS,
    RequestLimit,
    Still,
    StillRateLimit,
    StillsMode,
    check_still,
)

KEEP_STILL_S = 300
"""A still expires this long after it was stored. An operator who answers an alert can still see the
last picture, and an agent that has gone leaves none behind."""

_WHY_NOT_KEPT: dict[StillsMode, str] = {
    "calibration": "runs with --stills calibration",
    "off": "runs with --stills off",
}

# KEYS: the subject's state and its still. ARGV: the fence, the time to keep, the JPEG and its time.
_KEEP = Script("""
local held = redis.call('HMGET', KEYS[1], 'fence', 'run')
if held[1] ~= ARGV[1] then return {0, held[2]} end
redis.call('HSET', KEYS[2], 'jpeg', ARGV[3], 'time', ARGV[4])
redis.call('PEXPIRE', KEYS[2], ARGV[2])
return {1}
""")

_RECENT_STILLS = 48
"""Sessions ask for at most one still in two seconds, so this many cover the longest delay."""
_RECENT_LARGE_STILLS = 8
"""A connection takes these as they come, and an incident needs at most this many at once."""
_MAX_ORDERS = 64
"""The most orders that wait in a channel. Most are for receivers on other servers."""
_ORDER_LIFE_S = 2.0
"""An order that has not been repeated for this long has lapsed."""
_TOPIC = keys.topic("stills")

# The key only chooses a node of a cluster. A refusal by the ACL must not end the connection.
_PUBLISH = Script("redis.pcall('PUBLISH', ARGV[1], ARGV[2])")


def why_not_kept(own: StillsMode, source: StillsMode | None) -> str | None:
    """Why an agent's pictures may not be stored or served. `source` is None if there is none."""
    if own != "keep":
        return f"its agent {_WHY_NOT_KEPT[own]}"
    if source is None:
        return "its channel has no source"
    return None if source == "keep" else f"its source {_WHY_NOT_KEPT[source]}"


class StoredStill(NamedTuple):
    jpeg: bytes
    time_s: float
    """When its agent sent it, as a Unix time."""


class StillStore:
    """Every method raises StoreError."""

    def __init__(self, store: Store) -> None:
        self._store = store

    async def keep(self, claim: Claim, still: StoredStill) -> None:
        """Replaces the subject's still. Raises Fenced if the claim has been lost."""
        names = [keys.state(claim.subject), keys.still(claim.subject)]
        arguments = claim.fence, KEEP_STILL_S * 1000, still.jpeg, to_ms(still.time_s)
        answer = await self._store.features.run(_KEEP, names, *arguments)
        if not answer[0]:
            raise Fenced(answer[1])

    async def discard(self, subject: Subject) -> None:
        # An expiry of 0 deletes the key. A server may run without permission for UNLINK.
        await self._store.live.call("PEXPIRE", keys.still(subject), 0)

    async def latest(self, subject: Subject) -> StoredStill | None:
        jpeg, time_ms = await self._store.queries.call("HMGET", keys.still(subject), "jpeg", "time")
        return StoredStill(jpeg, int(time_ms) / 1000) if jpeg else None

    async def mode(self, subject: Subject) -> StillsMode | None:
        """What the subject's agent allows, or None if there is no such subject."""
        data = await self._store.queries.call("HGET", keys.state(subject), "record")
        record = decode_record(data, subject)
        return None if record is None else record.stills


class StillIntake:
    """Limits and checks the stills of one connection, and stores the latest.

    It takes none until it has a mode. Its methods raise StoreError or Fenced.
    """

    def __init__(self, store: StillStore, claim: Claim, clock: Clock) -> None:
        self._store, self._claim, self._clock = store, claim, clock
        self._limit = StillRateLimit()
        self._latest_frame = -1
        self.mode: StillsMode | None = None

    async def set_mode(self, mode: StillsMode) -> None:
        """Removes the stored still, unless the mode allows one."""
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


class _Relayed(Part, frozen=True):
    """Stills of one run of a source, or the frames whose stills are wanted of it."""

    channel: Name
    run: Name | None = None
    large: bool = False
    orders: tuple[EvidenceOrder, ...] = ()
    stills: Annotated[tuple[Still, ...], msgspec.Meta(max_length=MAX_BATCH_STILLS)] = ()
    wanted: Annotated[tuple[Count, ...], msgspec.Meta(max_length=MAX_BATCH_STILLS)] = ()


_decoder = msgspec.msgpack.Decoder(_Relayed)


class ChannelStills:
    """One channel's end of the relay, shared by all of its connections in this process.

    Its async methods raise StoreError.
    """

    def __init__(self, store: Store, channel: str, large: bool = False) -> None:
        self._store, self._channel, self.large = store, channel, large
        recent = _RECENT_LARGE_STILLS if large else _RECENT_STILLS
        self._recent: deque[tuple[str | None, Still]] = deque(maxlen=recent)
        self._wanted: deque[tuple[str | None, int]] = deque(maxlen=MAX_BATCH_STILLS)
        self._orders: deque[tuple[float, EvidenceOrder]] = deque(maxlen=_MAX_ORDERS)
        self._asked, self._heard = RequestLimit(), RequestLimit()
        self.count = 0
        """How many stills have come from the source."""

    async def offer(self, run: str, stills: Sequence[Still]) -> None:
        """Sends those of a batch's stills that have this relay's size to the receivers."""
        if own := tuple(still for still in stills if still.large == self.large):
            await self.publish(_Relayed(self._channel, run, self.large, stills=own))

    def since(self, run: str, count: int) -> list[Still]:
        """The recent stills of `run` that came after the first `count`."""
        newest = islice(reversed(self._recent), self.count - count)
        return [still for its_run, still in newest if its_run == run][::-1]

    async def ask(self, run: str, frames: Iterable[int]) -> None:
        """Asks the source for those stills that are not here, and were not just asked for."""
        here = {still.frame for its_run, still in self._recent if its_run == run}
        missing = [frame for frame in frames if frame not in here]
        if wanted := self._asked.admit(missing, time.monotonic()):
            await self.publish(_Relayed(self._channel, run, self.large, wanted=wanted))

    def take_wanted(self, run: str) -> tuple[int, ...]:
        """The frames that the source should now be asked for."""
        wanted = tuple(frame for its_run, frame in self._wanted if its_run == run)
        self._wanted.clear()
        return wanted

    def take_orders(self, receiver: str) -> list[EvidenceOrder]:
        oldest_s = time.monotonic() - _ORDER_LIFE_S
        while self._orders and self._orders[0][0] < oldest_s:
            self._orders.popleft()
        own = [timed for timed in self._orders if timed[1].receiver == receiver]
        for timed in own:
            self._orders.remove(timed)
        return list({order.name: order for _, order in own}.values())

    def hear(self, message: _Relayed) -> None:
        self._orders += ((time.monotonic(), order) for order in message.orders)
        self._recent += ((message.run, still) for still in message.stills)
        self.count += len(message.stills)
        # Each server that has receivers asks for the same frames.
        wanted = self._heard.admit(message.wanted, time.monotonic())
        self._wanted += ((message.run, frame) for frame in wanted)

    async def publish(self, message: _Relayed) -> None:
        names = [keys.state(Subject(self._channel))]
        await self._store.features.run(_PUBLISH, names, _TOPIC, msgspec.msgpack.encode(message))


class StillRelay:
    """All channels share one topic, since following each apart would need UNSUBSCRIBE, which the
    documented ACL does not allow."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._channels: WeakValueDictionary[tuple[str, bool], ChannelStills] = WeakValueDictionary()

    def channel(self, name: str, *, large: bool = False) -> ChannelStills:
        """It hears the channel's messages of that size for as long as any caller keeps it."""
        return self._channels.setdefault((name, large), ChannelStills(self._store, name, large))

    async def order(self, channel: str, orders: Sequence[EvidenceOrder]) -> None:
        """Sends orders to the receivers' connections. Raises StoreError."""
        message = _Relayed(channel, large=True, orders=tuple(orders))
        await self.channel(channel, large=True).publish(message)

    async def listen(self) -> None:
        """Returns when the subscription breaks, or at once if the ACL does not allow one."""
        if self._store.permits("+subscribe") and self._store.permits(permissions.STILLS_TOPIC):
            subscription = Subscription(self._store)
            try:
                await subscription.read([_TOPIC.encode()], self._dispatch)
            finally:
                await subscription.close()

    def _dispatch(self, _topic: bytes, data: bytes) -> None:
        try:
            message = _decoder.decode(data)
        except (msgspec.DecodeError, ValueError, RecursionError):
            return  # Anyone who can reach Redis can publish, so ignore foreign messages.
        if (channel := self._channels.get((message.channel, message.large))) is not None:
            channel.hear(message)
