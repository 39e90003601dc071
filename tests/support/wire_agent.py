"""An agent that says exactly what a test tells it to, over a real socket. It has no video."""

import time

from msgspec.structs import replace
from websockets.sync.client import connect

from rrvqm.geometry import VideoFormat
from rrvqm.model.spec import FEATURE_VERSION, FeatureSpec
from rrvqm.wire.codec import decode_from_server, encode
from rrvqm.wire.messages import WIRE_VERSION, Ack, Batch, Hello, Refusal, Welcome, capabilities
from tests.support.servers import agent_url

SPEC = FeatureSpec(VideoFormat(176, 144, (25, 1)))
SHORT_TIMERS = """
from rr_server import background
from rr_server.ingest import link, receiver
link._CHECKPOINT_S = receiver._RECHECK_UPSTREAM_S = background._INDEX_CHECK_S = 0.2
"""
"""A `ServerProcess`'s `first`, for tests that would otherwise wait a second in each `flush`."""


def hello(channel, receiver=None, options=(), **changes):
    """It lists the capabilities that every agent has, and `options`: AUDIO, SCORING or both."""
    role = "destination" if receiver else "source"
    spec = None if receiver else SPEC
    plain = Hello((WIRE_VERSION,), FEATURE_VERSION, role, channel, "run1", time.time())
    listed = (*capabilities(audio=False, scoring=False), *options)
    fields = {"receiver": receiver, "spec": spec, "capabilities": listed}
    return replace(plain, **fields | changes)


class WireAgent:
    """A context manager. Leaving it closes the socket with no goodbye."""

    def __init__(self, server):
        self._url, self.seq = agent_url(server), 0

    def __enter__(self):
        self._connection = connect(self._url, proxy=None, compression=None, open_timeout=30)
        self.socket = self._connection.__enter__()
        return self

    def __exit__(self, *details):
        self._connection.__exit__(*details)

    def send(self, message):
        self.socket.send(message if isinstance(message, bytes | str) else encode(message))

    def expect(self, kind, timeout_s=30):
        """The next message of this kind. A refusal that was not expected fails the test."""
        while True:
            message = decode_from_server(self.socket.recv(timeout_s))
            if isinstance(message, kind):
                return message
            assert not isinstance(message, Refusal), message

    def join(self, channel, receiver=None, **changes):
        """A source asks again while it is told to stand by, as a real one does."""
        for _ in range(100):
            self.send(hello(channel, receiver, **changes))
            welcome = self.expect(Welcome | Refusal)
            if getattr(welcome, "code", None) != "standby":
                break
            self.__exit__(None, None, None)
            time.sleep(0.2)
            self.__enter__()
        assert isinstance(welcome, Welcome), welcome
        self.seq = welcome.acked
        return welcome

    def batch(self, **fields):
        self.seq += 1
        self.send(Batch(self.seq, fields.pop("made_s", time.time()), **fields))

    def flush(self, **fields):
        """Sends one more batch, and waits until the server has stored it."""
        self.batch(**fields)
        while self.expect(Ack).seq < self.seq:
            pass
