"""Scores, events and alerts as server-sent events."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from http import HTTPStatus
from typing import Annotated, Literal, get_args

from fastapi import APIRouter, HTTPException, Query
from fastapi.responses import StreamingResponse

from rr_server.api.deps import QueryName, ServicesDep
from rr_server.services import Services
from rr_server.store.errors import TIMEOUT_S
from rr_server.store.topics import Listener
from rrvqm.errors import StoreError

router = APIRouter(tags=["events and alerts"])

MAX_STREAMS = 500
"""For a server, over all its workers. Each message is filtered for every stream, on a loop that
also scores."""
Kind = Literal["score", "event", "alert"]

_PING_S = 5.0
"""How often a ping is sent, so that clients and proxies can tell a quiet stream from a dead one."""
_GATHER_S = 0.05
"""Messages that arrive within this time are sent in one write, which saves system calls."""


class _EventStream(StreamingResponse):
    media_type = "text/event-stream"


@router.get("/v1/stream", response_class=_EventStream)
async def stream(
    services: ServicesDep,
    channel: QueryName = None,
    receiver: QueryName = None,
    type: Annotated[list[Kind] | None, Query()] = None,
) -> _EventStream:
    """Streams events named `score`, `event` and `alert`, each with that model as its data.

    A `ping` is sent every 5 s. If a message would be missed, the stream ends instead.
    """
    if (await services.totals()).streams >= MAX_STREAMS:
        detail = f"the limit of {MAX_STREAMS} streams on one server is reached"
        raise HTTPException(HTTPStatus.TOO_MANY_REQUESTS, detail)
    if not services.store.permits("+subscribe"):
        raise StoreError("the Redis user may not run SUBSCRIBE: add `+subscribe` to its ACL")
    listener = Listener(type or get_args(Kind), channel, receiver)
    headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    return _EventStream(_frames(services, listener), headers=headers)


async def _frames(services: Services, listener: Listener) -> AsyncIterator[bytes]:
    with services.topics.listen(listener):
        try:
            await asyncio.wait_for(services.topics.is_subscribed.wait(), TIMEOUT_S)
        except TimeoutError:
            return
        ping_s = 0.0
        while services.store.healthy and not services.is_draining:
            listener.wake.clear()
            messages, listener.messages = listener.messages, []
            if time.monotonic() >= ping_s:
                ping_s = time.monotonic() + _PING_S
                date = services.clock.calendar.date(services.clock.now_s())
                messages.append(("ping", b'{"time":"%s"}' % date.encode()))
            yield b"".join(b"event: %s\ndata: %s\n\n" % (k.encode(), d) for k, d in messages)
            if listener.is_ended:
                return
            with suppress(TimeoutError):
                await asyncio.wait_for(listener.wake.wait(), ping_s - time.monotonic())
            await asyncio.sleep(_GATHER_S)
