"""What a server checks and opens before it serves.

`check_file` makes the same checks on a file alone. It opens no port and connects to nothing.
"""

import logging
import socket
import ssl
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from cryptography import x509

from rr_server.access.policy import AccessPolicy
from rr_server.alerting import review
from rr_server.alerting.notify.senders import destination_warnings, make_sender
from rr_server.redis.address import parse_address, redact
from rr_server.redis.client import Store
from rr_server.redis.opening import open_server_store
from rr_server.settings import ServerSettings, Settings, read_settings
from rr_server.system import bind
from rrvqm.errors import SettingError

logger = logging.getLogger(__name__)


@asynccontextmanager
async def opened(settings: Settings) -> AsyncIterator[tuple[socket.socket, Store, AccessPolicy]]:
    """Opens the port and the store. Raises RrvqmError if the server cannot start."""
    options = settings.server
    check_tls(options)
    with bind(options.host, options.port) as listener:
        async with open_server_store(settings) as store:
            access = AccessPolicy(store.redis, settings.access, options.host)
            await access.check_start()
            yield listener, store, access


def log_addresses(options: ServerSettings, listener: socket.socket) -> None:
    host, port = listener.getsockname()[:2]
    host = f"[{host}]" if ":" in host else host
    logger.info("storing in %s", redact(options.redis) if options.redis else options.data_dir)
    logger.info("listening on %s://%s:%d", "https" if options.tls_cert else "http", host, port)


def check_tls(options: ServerSettings) -> None:
    """Raises SettingError if the certificate and its key cannot be used."""
    if options.tls_cert is None:
        return
    files = " and ".join(str(path) for path in (options.tls_cert, options.tls_key) if path)
    try:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(options.tls_cert, options.tls_key, password="")
    except ssl.SSLError:
        cause = "a PEM certificate and its own, unencrypted key are needed"
        raise SettingError(f"cannot use {files} for TLS: {cause}") from None
    except OSError as error:
        raise SettingError(f"cannot read {files}: {error.strerror}") from None


class Findings(NamedTuple):
    """What would stop a server from starting, or from doing what its file means."""

    settings: Settings
    """What is left once the parts with a mistake have been taken out."""
    errors: list[str]
    warnings: list[str]


def check_file(path: Path, **flags: Any) -> Findings:
    """`flags` are as for `load_settings`. Raises SettingError if the file is not readable TOML."""
    settings, errors = read_settings(path, **flags)
    server = settings.server
    steps: list[Callable[[], object]] = [partial(check_tls, server)]
    steps += [partial(parse_address, server.redis)] if server.redis else []
    steps += [partial(make_sender, name, settings) for name in settings.destinations]
    for step in steps:
        try:
            step()
        except SettingError as error:
            errors.append(f"{path}: {error}")
    warnings = [*_rule_warnings(settings), *destination_warnings(settings), *_expiry(server)]
    return Findings(settings, errors, [f"{path}: {warning}" for warning in warnings])


def _rule_warnings(settings: Settings) -> Iterator[str]:
    delays_s = -settings.scoring.max_lead_s, settings.scoring.max_delay_s
    for name, rule in settings.rules.items():
        if rule.enabled:
            yield from (f"rule {name}: {warning}" for warning in review.of_rule(rule, delays_s))


def _expiry(options: ServerSettings) -> Iterator[str]:
    """A server starts with a certificate that has expired, but every agent then refuses it."""
    if options.tls_cert is None:
        return
    try:
        end = x509.load_pem_x509_certificate(options.tls_cert.read_bytes()).not_valid_after_utc
    except (OSError, ValueError):
        return  # `check_tls` has reported it.
    if end < datetime.now(UTC):
        yield f"the certificate {options.tls_cert} expired on {end:%Y-%m-%d}"
