"""One Redis pub/sub subscription for the whole process, shared by all its event streams."""

import asyncio
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import msgspec

from rr_server.stats import Stats
from rr_server.store import keys
from rr_server.store.client import Store
from rr_server.store.subscription import Subscription

MAX_UNREAD_MESSAGES = 5000
"""A listener with this many unread messages is ended, so that a slow client cannot fill the
memory."""

_KINDS = {keys.topic(f"{kind}s").encode(): kind for kind in ("score", "event", "alert")}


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
