import asyncio
import gc
import time
import weakref
from contextlib import suppress

import pytest

from rr_server.clock import Clock
from rr_server.ingest.agent_socket import AgentSocket, Disconnected, Refused, WakeupBatcher
from rr_server.stats import Stats
from rrvqm.errors import WireError
from rrvqm.wire.codec import encode
from rrvqm.wire.messages import MAX_UNACKED, Batch, PackedSignatures, Slice


class ScriptedSocket:
    """Delivers its messages at once, and then closes."""

    def __init__(self, messages):
        self._events = ({"type": "websocket.receive", "bytes": encode(one)} for one in messages)

    async def receive(self):
        return next(self._events, {"type": "websocket.disconnect"})

    async def close(self, code, reason):
        pass


def turns(count, **fields):
    """How many of `count` waiting batches each turn takes."""

    async def take_all():
        batches = [Batch(seq + 1, time.time(), **fields) for seq in range(count)]
        socket = AgentSocket(ScriptedSocket(batches), 200, Stats(), WakeupBatcher([]), Clock())
        await socket.listen()
        sizes = []
        with pytest.raises(Disconnected):
            while True:
                sizes.append(len(await socket.take(0)))
        return sizes

    return asyncio.run(take_all())


def test_a_turn_is_bounded_in_batches_bytes_and_frames_and_a_close_loses_none():
    assert turns(20) == [8, 8, 4]
    assert turns(5, slices=(Slice(0, bytes(300_000)),)) == [2, 2, 1]
    assert turns(3, signatures=(PackedSignatures(0, 2048, b""),)) == [1, 1, 1]


def test_a_draining_socket_has_one_last_turn():
    async def converse():
        batches = [Batch(seq + 1, time.time()) for seq in range(20)]
        socket = AgentSocket(ScriptedSocket(batches), 200, Stats(), WakeupBatcher([]), Clock())
        socket.drain()
        await socket.listen()
        assert len(await socket.take(0)) == 8
        with pytest.raises(Refused, match="stopping"):
            await socket.take(0)

    asyncio.run(converse())


def test_an_agent_may_not_run_ahead_of_its_acknowledgements():
    assert sum(turns(MAX_UNACKED)) == MAX_UNACKED
    with pytest.raises(WireError, match="96 unacknowledged"):
        turns(MAX_UNACKED + 1)


def test_a_closed_socket_is_freed_at_once_with_all_that_its_connection_held():
    async def converse():
        socket = AgentSocket(ScriptedSocket([]), 200, Stats(), WakeupBatcher([]), Clock())
        await socket.listen()
        with suppress(Disconnected):
            await socket.take(0)
        await socket.close(None)
        return weakref.ref(socket)

    gc.disable()
    try:
        assert asyncio.run(converse())() is None
    finally:
        gc.enable()
