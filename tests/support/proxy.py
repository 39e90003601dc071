"""A TCP link on loopback that can be cut, go dead without a word, or be made thin."""

import socket
import threading
import time
from contextlib import suppress

_WINDOW_BYTES = 8 << 10
"""Small, so that a backlog stays with the sender, as it does before a thin line."""


class Passage:
    """One connection. `closed_s` has when the "client" and the "server" each hung up."""

    def __init__(self, client, server):
        self.sockets = client, server
        self.is_dead = False
        self.closed_s = {}

    def shut(self):
        for end in self.sockets:
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)


class Proxy:
    """A context manager. Whoever connects to `url` reaches `port`."""

    def __init__(self, port):
        self._target = "127.0.0.1", port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _WINDOW_BYTES)
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}"
        self._passages = set()
        self._lock = threading.Lock()
        self._is_up = True
        self._upstream_bps = None

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self.cut()
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def cut(self):
        """Closes every connection, and each new one until `restore`."""
        for passage in self._take_down():
            passage.shut()

    def go_dead(self):
        """As `cut`, but neither end is told. Returns the connections that were open."""
        passages = self._take_down()
        for passage in passages:
            passage.is_dead = True
        return passages

    def move_to(self, port):
        """For new connections. Those that are open stay where they are, as when a name moves."""
        self._target = "127.0.0.1", port

    def restore(self, upstream_bps=None):
        self._upstream_bps, self._is_up = upstream_bps, True

    def _take_down(self):
        with self._lock:
            self._is_up = False
            return list(self._passages)

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                threading.Thread(target=self._join, args=[client], daemon=True).start()

    def _join(self, client):
        with client, socket.socket() as server, suppress(OSError):
            passage = Passage(client, server)
            with self._lock:
                if not self._is_up:
                    return
                server.connect(self._target)
                self._passages.add(passage)
            down = threading.Thread(
                target=self._carry, args=[passage, "server", server, client], daemon=True
            )
            down.start()
            self._carry(passage, "client", client, server)
            down.join()
            with self._lock:
                self._passages.remove(passage)

    def _carry(self, passage, name, sender, recipient):
        with suppress(OSError):
            recipient.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := sender.recv(_WINDOW_BYTES):
                if name == "client" and (rate_bps := self._upstream_bps):
                    time.sleep(8 * len(data) / rate_bps)
                if not passage.is_dead:
                    recipient.sendall(data)
        passage.closed_s[name] = time.monotonic()
        if not passage.is_dead:
            passage.shut()
