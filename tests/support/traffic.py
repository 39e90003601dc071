"""Records what real agents send, keeps it in a file, and plays it to a server again."""

import asyncio
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import msgspec
from msgspec.structs import replace
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect as connect_sync
from websockets.sync.server import serve

from rrvqm.wire.codec import decode_from_agent, decode_from_server, encode
from rrvqm.wire.messages import MAX_UNACKED, Ack, Batch, Guidance, Refusal
from tests.support.agent_process import AgentProcess
from tests.support.servers import START_S, agent_url, wait_until

SOCKET_OPTIONS = {"compression": None, "ping_interval": None, "max_size": None}


class Relay:
    """A context manager. It forwards agents to a server, and calls `hear` with what they send."""

    def __init__(self, server, hear):
        self._target, self._hear = agent_url(server), hear
        self._listener = serve(self._join, "127.0.0.1", 0, **SOCKET_OPTIONS)
        self.url = f"http://127.0.0.1:{self._listener.socket.getsockname()[1]}"

    def __enter__(self):
        threading.Thread(target=self._listener.serve_forever, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._listener.shutdown()

    def _join(self, agent):
        with connect_sync(self._target, proxy=None, **SOCKET_OPTIONS) as server:
            threading.Thread(target=_carry, args=[server, agent, len], daemon=True).start()
            _carry(agent, server, self._hear)


def _carry(sender, recipient, hear):
    with suppress(ConnectionClosed):
        for data in sender:
            hear(data)
            recipient.send(data)
    recipient.close()


def record(server, source_video, received_video, channel, *source_flags, receiver_flags=()):
    """Plays two files through real agents. Returns the messages of each, as bytes."""
    from_source, from_destination = [], []
    with ExitStack() as stack:
        url = stack.enter_context(Relay(server, from_source.append)).url
        source = stack.enter_context(AgentProcess(source_video, url, channel, None, *source_flags))
        wait_until(lambda: from_source, START_S, "the source")
        url = stack.enter_context(Relay(server, from_destination.append)).url
        destination = AgentProcess(received_video, url, channel, "recorded", *receiver_flags)
        stack.enter_context(destination)
        for agent in source, destination:
            assert agent.wait(600) == 0, agent.log
    return from_source, from_destination


def save(path, messages):
    Path(path).write_bytes(msgspec.msgpack.encode(messages))


class Recorded:
    """One agent's run, from a file that `save` wrote."""

    def __init__(self, path):
        raw = msgspec.msgpack.decode(Path(path).read_bytes())
        self.hello, *self.messages = map(decode_from_agent, raw)
        self.batches = [message for message in self.messages if isinstance(message, Batch)]
        self._offset_s = self.batches[0].clock_offset_s
        self.start_s = self.hello.clock_s + self._offset_s
        self.end_s = self.batches[-1].made_s + self._offset_s

    async def play(self, server, shift_s, waits_to_be_asked=False, **names):
        """Sends it all `shift_s` later than it was recorded, and waits until it is stored.

        What is overdue goes at once, as after an outage. `names` are changed in the hello. With
        `waits_to_be_asked`, the first answer to a search for geometry waits for its question.
        """
        async with connect(
            agent_url(server), proxy=None, open_timeout=60, **SOCKET_OPTIONS
        ) as link:
            await link.send(encode(replace(self.hello, **names)))
            acks = _Acks(link)
            await acks.hear()
            listener = asyncio.create_task(acks.listen())
            try:
                for message in self.messages:
                    made_s = message.made_s if isinstance(message, Batch) else message.clock_s
                    await asyncio.sleep(made_s + self._offset_s + shift_s - time.time())
                    if isinstance(message, Batch):
                        await acks.reach(message.seq - MAX_UNACKED)
                        if waits_to_be_asked and message.geometry:
                            await asyncio.wait_for(acks.has_asked.wait(), START_S)
                        message = replace(message, clock_offset_s=message.clock_offset_s + shift_s)
                    await link.send(encode(message))
                await acks.reach(self.batches[-1].seq)
            finally:
                listener.cancel()


class _Acks:
    def __init__(self, link):
        self._link = link
        self._seq = 0
        self._failure = None
        self._moved, self.has_asked = asyncio.Event(), asyncio.Event()

    async def hear(self):
        message = decode_from_server(await self._link.recv())
        if isinstance(message, Refusal):
            raise ConnectionRefusedError(message.reason)
        if isinstance(message, Guidance) and message.geometry:
            self.has_asked.set()
        if isinstance(message, Ack):
            self._seq = message.seq
            self._moved.set()

    async def listen(self):
        try:
            while True:
                await self.hear()
        except (ConnectionClosed, ConnectionRefusedError) as error:
            self._failure = error
            self._moved.set()

    async def reach(self, seq):
        while self._seq < seq:
            if self._failure is not None:
                raise self._failure
            self._moved.clear()
            await self._moved.wait()
