"""Opens the server's port."""

import errno
import logging
import os
import socket
import sys
from contextlib import suppress

from rr_server.settings import ServerSettings
from rr_server.store.address import redact
from rrvqm.errors import RrvqmError, SettingError

logger = logging.getLogger(__name__)

BACKLOG = 4096
"""How many connections may wait to be accepted. After a restart all agents reconnect at once."""
_WANTED_OPEN_FILES = 65_536
"""Each agent takes a socket, and the usual limit of 1,024 is fewer than a process can serve."""


def bind(options: ServerSettings) -> socket.socket:
    """Raises RrvqmError if the address cannot be used."""
    _allow_many_sockets()
    host = options.host.strip("[]")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    both = host == "::" and socket.has_dualstack_ipv6()
    try:
        address = socket.getaddrinfo(host or None, options.port, family, flags=socket.AI_PASSIVE)[
            0
        ][4]
        return socket.create_server(address, family=family, backlog=BACKLOG, dualstack_ipv6=both)
    except (socket.gaierror, UnicodeError):
        raise SettingError(f"the host {options.host!r} is not an address or a known name") from None
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            cause = "the port is already in use; stop what uses it, or choose another with --port"
        else:
            cause = os.strerror(error.errno or 0).lower()
        raise RrvqmError(f"cannot listen on {options.host}:{options.port}: {cause}") from None


def log_addresses(options: ServerSettings, listener: socket.socket) -> None:
    logger.info("storing in %s", redact(options.redis) if options.redis else options.data_dir)
    logger.info("listening on %s", _url(options, listener))


def _url(options: ServerSettings, listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = f"[{host}]" if ":" in host else host
    return f"{'https' if options.tls_cert else 'http'}://{host}:{port}"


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
