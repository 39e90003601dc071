"""Following the server-sent event stream, across lost connections."""

import logging
import random
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from typing import Self

from rrvqm.client.transport import ApiError, Query, Transport, UnavailableError
from rrvqm.documents import Alert, Event, Score

log = logging.getLogger(__name__)

Message = Score | Event | Alert
MESSAGE_TYPES: dict[str, type[Message]] = {"score": Score, "event": Event, "alert": Alert}

_SILENCE_S = 16.0
"""The server pings every 5 s, so a connection that misses three pings is taken to be dead."""
_FIRST_RETRY_S = 0.5
"""Short, because behind a load balancer another server can answer at once."""
_LONGEST_RETRY_S = 15.0
"""The wait doubles up to this. Longer would spare the server more, and miss more messages."""
_STABLE_S = 10.0
"""Only a connection that lasted this long resets the wait, or one that drops at once would spin."""
_MAX_MESSAGE_BYTES = 1 << 20
"""A message is a few kilobytes. This bounds the memory that an endless one could take."""


class Stream:
    """An iterator over a server's live messages, which `Client.stream` returns already connected.

    Use it in a `with` block, or call `close`, to release its connection promptly.
    """

    def __init__(
        self,
        transport: Transport,
        query: Query,
        on_connect: Callable[[], object] | None,
        retry_for_s: float,
    ) -> None:
        self._closed, self._reading = threading.Event(), threading.Lock()
        self._messages = _follow(transport, query, on_connect, retry_for_s, self._closed)
        next(self._messages, None)

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Message:
        try:
            with self._reading:
                return next(message for message in self._messages if message is not None)
        finally:
            if self._closed.is_set():
                self.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Ends the stream. A thread that is waiting on it stops at the next ping or retry."""
        self._closed.set()
        # A running generator cannot be closed, so in that case its reader does it afterwards.
        if self._reading.acquire(blocking=False):
            try:
                self._messages.close()
            finally:
                self._reading.release()


def _follow(
    transport: Transport,
    query: Query,
    on_connect: Callable[[], object] | None,
    retry_for_s: float,
    closed: threading.Event,
) -> Generator[Message | None, None, None]:
    """Yields None each time it has connected, and each message, until it or the client is closed.

    A connection counts from its first ping, which the server sends once it has subscribed.
    """
    lost_s: float | None = None
    wait_s = _FIRST_RETRY_S
    while True:
        connected_s = None
        with closing(_one_connection(transport, query)) as items:
            for item in items:
                if closed.is_set() or transport.is_closed:
                    return
                if isinstance(item, UnavailableError):
                    failure = item
                    break
                if connected_s is None:
                    connected_s = time.monotonic()
                    if on_connect is not None:
                        on_connect()
                    yield None
                if item is not None:
                    yield item
        now_s = time.monotonic()
        if connected_s is not None:
            lost_s = now_s
            wait_s = _FIRST_RETRY_S if now_s - connected_s >= _STABLE_S else wait_s
        # A stream that has never connected most likely has the wrong URL, so it fails at once.
        if lost_s is None or now_s - lost_s >= retry_for_s:
            raise failure
        log.warning("%s; reconnecting", failure)
        # The jitter keeps the clients of a restarted server from all returning together.
        time.sleep(min(wait_s * random.uniform(0.5, 1), lost_s + retry_for_s - now_s))
        wait_s = min(2 * wait_s, _LONGEST_RETRY_S)
        if closed.is_set() or transport.is_closed:
            return


def _one_connection(
    transport: Transport, query: Query
) -> Generator[Message | UnavailableError | None, None, None]:
    """Yields each message, None for a ping or an unknown type, and at last why the stream ended.

    The failure is yielded, so that `_follow` cannot mistake the caller's own errors for it.
    """
    read_timeout_s = max(transport.timeout_s, _SILENCE_S)
    try:
        with transport.open("GET", "/v1/stream", query, read_timeout_s=read_timeout_s) as answer:
            status = answer.status_code
            if not answer.headers.get("Content-Type", "").startswith("text/event-stream"):
                raise ApiError(f"{transport.url} does not answer with an event stream", status)
            for name, data in parse_events(answer.iter_bytes()):
                kind = MESSAGE_TYPES.get(name)
                yield None if kind is None else transport.decode(data, kind, status)
        raise UnavailableError(f"{transport.url} ended the event stream")
    except UnavailableError as error:
        yield error


def parse_events(chunks: Iterable[bytes]) -> Iterator[tuple[str, bytes]]:
    """Yields the name and the data of each complete server-sent event.

    It splits bytes, because httpx's own lines also end at Unicode separators that JSON may hold.
    """
    name, data, unfinished = b"", bytearray(), b""
    for chunk in chunks:
        *lines, unfinished = (unfinished + chunk).split(b"\n")
        for line in lines:
            field, colon, value = line.removesuffix(b"\r").partition(b":")
            if field == b"event":
                name = value.removeprefix(b" ")
            elif field == b"data":
                data += value.removeprefix(b" ") + b"\n"
            elif not field and not colon:
                if data:
                    yield name.decode(errors="replace"), bytes(data[:-1])
                name, data = b"", bytearray()
        if len(unfinished) + len(data) > _MAX_MESSAGE_BYTES:
            raise ApiError(f"a message of the event stream is over {_MAX_MESSAGE_BYTES} bytes", 200)
