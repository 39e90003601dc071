"""Following the server-sent event stream, across lost connections."""

import logging
import random
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing

from rrvqm.client.errors import ApiError, UnavailableError
from rrvqm.client.records import Alert, Event, Score
from rrvqm.client.transport import Query, Transport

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


def follow(
    transport: Transport, query: Query, on_connect: Callable[[], object] | None, retry_for_s: float
) -> Generator[Message, None, None]:
    """Yields messages until the transport is closed. See `Client.stream`."""
    lost_s: float | None = None
    wait_s = _FIRST_RETRY_S
    while True:
        connected_s = None
        with closing(_one_connection(transport, query)) as items:
            for item in items:
                if transport.is_closed:
                    return
                if isinstance(item, UnavailableError):
                    failure = item
                    break
                if connected_s is None:
                    connected_s = time.monotonic()
                    if on_connect is not None:
                        on_connect()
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
        if transport.is_closed:
            return


def _one_connection(
    transport: Transport, query: Query
) -> Generator[Message | UnavailableError | None, None, None]:
    """Yields each message, None for a ping or an unknown type, and at last why the stream ended.

    The failure is yielded, so that `follow` cannot mistake the caller's own errors for it.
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
