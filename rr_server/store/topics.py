"""One Redis pub/sub subscription for the whole process, shared by all its event streams."""

import asyncio
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import msgspec

from rr_server.stats import Stats
from rr_server.store import keys, nodes
from rr_server.store.client import Store
from rr_server.store.errors import REDIS_FAILURES, TIMEOUT_S

MAX_UNREAD_MESSAGES = 5000
"""A listener with this many unread messages is ended, so that a slow client cannot fill the
memory."""

_PING_S = 1.0
"""A quiet subscription is pinged this often, since a hung node would look the same as a quiet
one."""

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
        redis: Any = self._store.redis.current
        subscription = redis.pubsub()
        try:
            await self._relay(redis, subscription)
        except REDIS_FAILURES as error:
            self._store.redis.note_failure(error)
        finally:
            self._reader = None
            self.is_subscribed.clear()
            self.end_all()
            await nodes.close(subscription)

    async def _relay(self, redis: Any, subscription: Any) -> None:
        """Dispatches messages until there are no listeners, or until some may have been missed."""
        store = self._store
        unconfirmed = [topic for topic in _KINDS if store.permits(f"&{topic.decode()}")]
        async with store.redis.deadline():
            await subscription.subscribe(*unconfirmed)
        heard_s = time.monotonic()
        while self._listeners and store.healthy and redis is store.redis.current:
            message = await subscription.get_message(timeout=_PING_S)
            if message is None:
                if time.monotonic() - heard_s > TIMEOUT_S:
                    return
                await subscription.ping()
                continue
            heard_s = time.monotonic()
            if message["type"] == "message":
                self._dispatch(_KINDS[message["channel"]], message["data"])
            elif message["type"] == "subscribe":
                if message["channel"] not in unconfirmed:
                    return  # redis-py reconnected and resubscribed, so there was a gap.
                unconfirmed.remove(message["channel"])
                self.is_subscribed.set()

    def _dispatch(self, kind: str, document: bytes) -> None:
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
