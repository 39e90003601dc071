"""Reads a Redis pub/sub subscription for as long as it has no gap."""

import asyncio
import time
from collections.abc import Callable, Collection
from typing import Any

from rr_server.store import nodes
from rr_server.store.client import Store
from rr_server.store.errors import REDIS_FAILURES, TIMEOUT_S

_PING_S = 1.0
"""A quiet subscription is pinged this often, since a hung node would look the same as a quiet
one."""


class Subscription:
    """It serves one `read`, and must then be closed."""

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
        await nodes.close(self._pubsub)

    async def _next_message(self) -> Any:
        with nodes.keeping_cancellation():
            message = await self._pubsub.get_message(timeout=_PING_S)
            if message is None:
                await self._pubsub.ping()
        return message
