"""Reads Redis's pub/sub channels, and shares one subscription among a process's event streams."""

import asyncio
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import msgspec

from rr_server.redis import keys, topology
from rr_server.redis.client import Store
from rr_server.redis.errors import REDIS_FAILURES, TIMEOUT_S
from rr_server.stats import Stats

MAX_UNREAD_MESSAGES = 5000
"""A listener with this many unread messages is ended, so that a slow client cannot fill the
memory."""

_KINDS = {keys.topic(f"{kind}s").encode(): kind for kind in ("score", "event", "alert")}
_PING_S = 1.0
"""A quiet subscription is pinged this often, to tell it from one on a hung node."""


class Subscription:
    """Lasts for as long as it has no gap. It serves one `read`, and must then be closed."""

    def __init__(self, store: Store, is_subscribed: asyncio.Event | None = None) -> None:
        """`is_subscribed` is set once Redis has confirmed a topic."""
        self._store = store
        self._is_subscribed = is_subscribed or asyncio.Event()
        self._redis: Any = store.redis.current
        self._pubsub = self._redis.pubsub()

    async def read(
        self,
        topics: Collection[bytes],
        dispatch: Callable[[bytes, bytes], None],
        is_wanted: Callable[[], bool] = lambda: True,
    ) -> None:
        """Passes each message's topic and data to `dispatch`.

        It returns when they are no longer wanted, or when some may have been missed.
        """
        store, unconfirmed = self._store, list(topics)
        try:
            async with store.redis.deadline():
                await self._pubsub.subscribe(*unconfirmed)
            heard_s = time.monotonic()
            while is_wanted() and store.healthy and self._redis is store.redis.current:
                if (message := await self._next_message()) is None:
                    if time.monotonic() - heard_s > TIMEOUT_S:
                        return
                    continue
                heard_s = time.monotonic()
                if message["type"] == "message":
                    dispatch(message["channel"], message["data"])
                elif message["type"] == "subscribe":
                    if message["channel"] not in unconfirmed:
                        return  # redis-py reconnected and resubscribed, so there was a gap.
                    unconfirmed.remove(message["channel"])
                    self._is_subscribed.set()
        except REDIS_FAILURES as error:
            store.redis.note_failure(error)

    async def close(self) -> None:
        await topology.close(self._pubsub)

    async def _next_message(self) -> Any:
        with topology.keeping_cancellation():
            message = await self._pubsub.get_message(timeout=_PING_S)
            if message is None:
                await self._pubsub.ping()
        return message


class _Address(msgspec.Struct):
    channel: str
    receiver: str | None


_addresses = msgspec.json.Decoder(_Address)


@dataclass(eq=False)
class Listener:
    """One event stream's filters, and the messages waiting for it."""

    kinds: Collection[str]
    channel: str | None
    receiver: str | None
    messages: list[tuple[str, bytes]] = field(default_factory=list)
    """The kind and the JSON of each unread message. The reader empties the list."""
    wake: asyncio.Event = field(default_factory=asyncio.Event)
    is_ended: bool = False
    """The stream must end, because it has missed messages or is about to."""

    def end(self) -> None:
        self.is_ended = True
        self.wake.set()

    def wants(self, kind: str, address: _Address) -> bool:
        return (
            kind in self.kinds
            and self.channel in (None, address.channel)
            and self.receiver in (None, address.receiver)
        )


class Topics:
    """Passes published messages to listeners. It is subscribed only while it has any."""

    def __init__(self, store: Store, stats: Stats) -> None:
        self._store = store
        self._stats = stats
        self._listeners: set[Listener] = set()
        self._reader: asyncio.Task[None] | None = None
        self.is_subscribed = asyncio.Event()

    def __len__(self) -> int:
        return len(self._listeners)

    @contextmanager
    def listen(self, listener: Listener) -> Iterator[None]:
        self._listeners.add(listener)
        if self._reader is None:
            self._reader = asyncio.create_task(self._read())
        try:
            yield
        finally:
            self._listeners.discard(listener)

    def end_all(self) -> None:
        for listener in self._listeners:
            listener.end()

    async def _read(self) -> None:
        store = self._store
        subscription = Subscription(store, self.is_subscribed)
        topics = [topic for topic in _KINDS if store.permits(f"&{topic.decode()}")]
        try:
            await subscription.read(topics, self._dispatch, lambda: bool(self._listeners))
        finally:
            self._reader = None
            self.is_subscribed.clear()
            self.end_all()
            await subscription.close()

    def _dispatch(self, topic: bytes, document: bytes) -> None:
        kind = _KINDS[topic]
        try:
            address = _addresses.decode(document)
        except msgspec.DecodeError:
            return  # Anyone who can reach Redis can publish, so ignore foreign messages.
        for listener in self._listeners:
            if listener.wants(kind, address) and not listener.is_ended:
                listener.messages.append((kind, document))
                listener.wake.set()
                if len(listener.messages) >= MAX_UNREAD_MESSAGES:
                    self._stats.stream_drops += 1
                    listener.end()
