"""What the server needs of the operating system: addresses, a port, an event loop and children."""

import asyncio
import ctypes
import errno
import ipaddress
import os
import re
import signal
import socket
import sys
from collections.abc import Callable
from contextlib import suppress

from rrvqm.errors import RrvqmError, SettingError

_AUTHORITY = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+))(?::[0-9]{1,5})?")

BACKLOG = 4096
"""How many connections may wait to be accepted. After a restart all agents reconnect at once."""
_WANTED_OPEN_FILES = 65_536
"""Each agent takes a socket, and the usual limit of 1,024 is fewer than a process can serve."""

_PR_SET_PDEATHSIG = 1


def host_name(authority: str) -> str:
    """Returns the lower-case name or address in `host[:port]`, or "" if that is malformed."""
    match = _AUTHORITY.fullmatch(authority.lower())
    return (match[1] or match[2]).removesuffix(".") if match else ""


def is_loopback(host: str) -> bool:
    """True for a loopback address or `localhost`.

    Other names are never resolved, because whoever owns a name can point it at any address.
    """
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host.lower() == "localhost"
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def bind(host: str, port: int) -> socket.socket:
    """Raises RrvqmError if the address cannot be used."""
    _allow_many_sockets()
    name = host.strip("[]")
    family = socket.AF_INET6 if ":" in name else socket.AF_INET
    both = name == "::" and socket.has_dualstack_ipv6()
    try:
        address = socket.getaddrinfo(name or None, port, family, flags=socket.AI_PASSIVE)[0][4]
        return socket.create_server(address, family=family, backlog=BACKLOG, dualstack_ipv6=both)
    except (socket.gaierror, UnicodeError):
        raise SettingError(f"the host {host!r} is not an address or a known name") from None
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            cause = "the port is already in use; stop what uses it, or choose another with --port"
        else:
            cause = os.strerror(error.errno or 0).lower()
        raise RrvqmError(f"cannot listen on {host}:{port}: {cause}") from None


def _allow_many_sockets() -> None:
    """Raises the soft limit on open files, as far as the hard limit allows."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = (
            _WANTED_OPEN_FILES if hard == resource.RLIM_INFINITY else min(_WANTED_OPEN_FILES, hard)
        )
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))


def new_loop() -> asyncio.AbstractEventLoop:
    if sys.platform == "win32":
        return asyncio.new_event_loop()
    import uvloop

    return uvloop.new_event_loop()


def ending_with_parent(ending: signal.Signals) -> Callable[[], object] | None:
    """On Linux, returns a `preexec_fn` that makes the child get a signal when this process dies."""
    if sys.platform != "linux":
        return None
    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(_PR_SET_PDEATHSIG, ending)
