"""A TCP proxy on loopback whose connections can be closed, silently dropped or moved."""

import socket
import threading
from contextlib import suppress

_WINDOW_BYTES = 8 << 10
"""The buffer is small so that a backlog stays with the sender, as it does on a slow link."""


class ProxiedConnection:
    def __init__(self, client, server):
        self.sockets = client, server
        self.is_dead = False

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
        self._connections = set()
        self._lock = threading.Lock()
        self._is_up = True
        self.carried = {"client": 0, "server": 0}
        """The bytes that each end has sent."""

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
        for connection in self._take_down():
            connection.shut()

    def go_dead(self):
        """As `cut`, but neither end is told."""
        for connection in self._take_down():
            connection.is_dead = True

    def move_to(self, port):
        """Sends new connections to `port`. Open ones stay, as when a DNS name is moved."""
        self._target = "127.0.0.1", port

    def restore(self):
        self._is_up = True

    def _take_down(self):
        with self._lock:
            self._is_up = False
            return list(self._connections)

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                threading.Thread(target=self._join, args=[client], daemon=True).start()

    def _join(self, client):
        with client, socket.socket() as server, suppress(OSError):
            connection = ProxiedConnection(client, server)
            with self._lock:
                if not self._is_up:
                    return
                server.connect(self._target)
                self._connections.add(connection)
            down = threading.Thread(
                target=self._carry, args=[connection, "server", server, client], daemon=True
            )
            down.start()
            self._carry(connection, "client", client, server)
            down.join()
            with self._lock:
                self._connections.remove(connection)

    def _carry(self, connection, name, sender, recipient):
        with suppress(OSError):
            recipient.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := sender.recv(_WINDOW_BYTES):
                self.carried[name] += len(data)
                if not connection.is_dead:
                    recipient.sendall(data)
        if not connection.is_dead:
            connection.shut()
