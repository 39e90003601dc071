"""Carries a source's stills to its receivers' sessions, and their requests back, on any server.

Orders for evidence come the same way. All go by pub/sub, so Redis stores none of them. A message
can be lost, and its sender then asks again.
"""

import time
from collections import deque
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Annotated
from weakref import WeakValueDictionary

import msgspec

from rr_server.models.evidence_order import EvidenceOrder
from rr_server.store import keys, permissions
from rr_server.store.client import Script, Store
from rr_server.store.subscription import Subscription
from rr_server.subject import Subject
from rrvqm.wire.fields import Count, Name, Part
from rrvqm.wire.stills import MAX_BATCH_STILLS, RequestLimit, Still

_RECENT_STILLS = 48
"""Sessions ask for at most one still in two seconds, so this many cover the longest delay."""
_RECENT_LARGE_STILLS = 8
"""A connection takes these as they come, and an incident needs at most this many at once."""
_MAX_ORDERS = 64
"""The most orders that wait in a channel. Most are for receivers on other servers."""
_ORDER_LIFE_S = 2.0
"""An order that has not been repeated for this long is no longer wanted."""
_TOPIC = keys.topic("stills")

# The key only chooses a node of a cluster. A refusal by the ACL must not end the connection.
_PUBLISH = Script("redis.pcall('PUBLISH', ARGV[1], ARGV[2])")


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
    ACL of an existing installation does not allow."""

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
