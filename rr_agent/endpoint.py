"""The server's URL and credentials, and which failures to reach it are worth retrying."""

import contextlib
import json
import os
import socket
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from weakref import WeakValueDictionary

from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed, InvalidProxy, InvalidStatus

from rrvqm.server_address import FLAG_NAMES, ServerAddress, is_loopback
from rrvqm.wire.codec import MAX_DIRECTION_BYTES, MAX_SERVER_MESSAGE_BYTES

_ROUTE = "/v1/agent"
_OPEN_TIMEOUT_S = 10.0
"""How long connecting may take, with the TLS and WebSocket handshakes, before it is retried."""
_CLOSE_TIMEOUT_S = 1
"""How long the closing handshake may take. It is short, so that a dead server delays nothing."""
_MAX_CAUSE_LENGTH = 500
"""The most characters of a server's text that are logged, since it may be a whole web page."""

_TLS_BY_AUTHORITY: WeakValueDictionary[bytes | None, ssl.SSLContext] = WeakValueDictionary()
"""Endpoints whose CA files have the same content share their TLS settings. That makes them equal,
and keeps a head-end from holding the system's certificates once for each agent.
"""


class _ConnectWithoutRedirects(connect):
    def process_redirect(self, exc: Exception) -> Exception | str:
        """Follows no redirect, because the token is only for the server that the user named."""
        return exc


@dataclass(frozen=True, slots=True)
class Endpoint:
    """The WebSocket URL of a server, with the token and the TLS settings for it."""

    url: str
    token: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    @classmethod
    def parse(
        cls,
        server: str,
        token: str | None = None,
        ca_file: Path | None = None,
        insecure: bool = False,
    ) -> "Endpoint":
        """The endpoint for the agent's command-line options. Raises `SettingError`."""
        address = ServerAddress.parse(server, token, ca_file, FLAG_NAMES, insecure)
        if address.tls is None:
            return cls(f"ws://{address.location}{_ROUTE}", address.token)
        authority = None if ca_file is None else ca_file.read_bytes()
        tls = _TLS_BY_AUTHORITY.setdefault(authority, address.tls)
        return cls(f"wss://{address.location}{_ROUTE}", address.token, tls)

    def connect(self, takes_relays: bool = False) -> connect:
        return _ConnectWithoutRedirects(
            self.url,
            ssl=self.tls,
            additional_headers={"Authorization": f"Bearer {self.token}"} if self.token else None,
            # Features are compressed already, and the protocol has pings of its own.
            compression=None,
            ping_interval=None,
            proxy=None if is_loopback(self.url) else True,
            open_timeout=_OPEN_TIMEOUT_S,
            close_timeout=_CLOSE_TIMEOUT_S,
            write_limit=1,  # Not 0, which would pause a TLS transport after every write.
            max_size=MAX_SERVER_MESSAGE_BYTES if takes_relays else MAX_DIRECTION_BYTES,
        )


def is_final(error: BaseException, has_joined: bool) -> bool:
    """True if retrying cannot help.

    An untrusted certificate at the start is a wrong setting. Once the agent `has_joined` the
    server, it is an outage, such as a late renewal or another host answering for a while.
    """
    if isinstance(error, InvalidStatus):
        return error.response.status_code in (401, 403)
    if isinstance(error, ssl.SSLCertVerificationError):
        return not has_joined
    return isinstance(error, ImportError | InvalidProxy)


def printable(text: str) -> str:
    """Makes a server's text safe to log: one short line, with no terminal control codes."""
    return "".join(letter if letter.isprintable() else " " for letter in text[:_MAX_CAUSE_LENGTH])


def cause_of(error: BaseException) -> str:
    """Why a connection failed, in one line for the user."""
    return printable(_cause_of(error))


def _cause_of(error: BaseException) -> str:
    if isinstance(error, InvalidStatus):
        answer = error.response
        with contextlib.suppress(ValueError, KeyError, TypeError, RecursionError):
            return str(json.loads(answer.body)["detail"])
        for location in answer.headers.get_all("Location"):
            return f"it redirects to {location}; if that is right, give it as --server"
        return f"it answered HTTP {answer.status_code}"
    if isinstance(error, InvalidProxy):
        # Its own text has the proxy's URL, with any password.
        return f"the proxy that the environment names cannot be used: {error.msg}"
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message}); see --ca-file"
    if isinstance(error, ConnectionClosed):
        reasons = [close.reason for close in (error.rcvd, error.sent) if close and close.reason]
        return reasons[0] if reasons else "the connection was closed"
    if isinstance(error, TimeoutError):
        return "it did not answer in time"
    if (
        isinstance(error, OSError)
        and error.errno
        and not isinstance(error, socket.gaierror | ssl.SSLError)
    ):
        return os.strerror(error.errno).lower()
    return str(error) or type(error).__name__
