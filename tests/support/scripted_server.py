"""A server that says exactly what a test tells it to, over a real socket."""

import threading
import time
from contextlib import suppress

from websockets.exceptions import ConnectionClosed
from websockets.sync.server import serve

from rrvqm.wire.codec import decode_from_agent, encode
from rrvqm.wire.messages import WIRE_VERSION, Ack, Batch, Ping, Pong, Welcome, capabilities

CLOCK_AHEAD_S = 3600.0
CAPABILITIES = capabilities(audio=True)


def welcome(acked=0, capabilities=CAPABILITIES):
    return Welcome(WIRE_VERSION, 0.0, time.monotonic() + CLOCK_AHEAD_S, acked, capabilities)


class ScriptedServer:
    """A context manager. Each connection follows the next of `scripts`, or is served normally.

    A script is either a list or a tuple. A list holds the messages that answer the hello, where
    None hangs up; after them, nothing is acknowledged. A tuple `(status, body, headers)` is the
    HTTP response that refuses the handshake. `greeting` replaces the normal welcome.
    """

    def __init__(self, *scripts, greeting=()):
        self._scripts, self._greeting = list(scripts), greeting
        self.attempts_s, self.hellos, self.stored = [], [], []
        # An uplink that is closed during its closing handshake never finishes that. Only the next
        # ping notices, and until then the server cannot shut down.
        waits_s = {"ping_interval": 0.2, "close_timeout": 0.5}
        self._server = serve(self._converse, "127.0.0.1", 0, process_request=self._admit, **waits_s)
        self.url = f"http://127.0.0.1:{self._server.socket.getsockname()[1]}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()

    def _admit(self, connection, _request):
        self.attempts_s.append(time.monotonic())
        connection.script = self._scripts.pop(0) if self._scripts else None
        if not isinstance(connection.script, tuple):
            return None
        status, body, headers = connection.script
        answer = connection.respond(status, body)
        answer.headers.update(headers)
        return answer

    def _converse(self, connection):
        with suppress(ConnectionClosed):
            self.hellos.append(decode_from_agent(connection.recv()))
            for message in connection.script or self._greeting or [welcome()]:
                if message is None:
                    return
                connection.send(message if isinstance(message, bytes | str) else encode(message))
            for message in map(decode_from_agent, connection):
                if isinstance(message, Ping):
                    now_s = time.monotonic() + CLOCK_AHEAD_S
                    connection.send(encode(Pong(message.clock_s, now_s)))
                elif isinstance(message, Batch) and connection.script is None:
                    self.stored.append(message)
                    connection.send(encode(Ack(message.seq)))
