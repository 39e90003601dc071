"""A server's URL, token and trusted authority, checked alike for the agents and for `Client`."""

import ipaddress
import os
import re
import ssl
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple, Self
from urllib.parse import urlsplit

from rrvqm.errors import SettingError

_IS_ENCRYPTED = {"http": False, "ws": False, "https": True, "wss": True}
"""The schemes that a URL may have."""
_CaFile = str | os.PathLike[str] | None


class SettingNames(NamedTuple):
    """What messages call each setting, which may be a flag, a key or an argument of `Client`."""

    url: str
    token: str
    ca_file: str
    insecure: str
    token_advice: str
    """Tells someone who put a secret in the URL where it belongs."""


FLAG_NAMES = SettingNames(
    "--server", "the token", "--ca-file", "--insecure-server", "set RRVQM_TOKEN for a token"
)


def tls_trusting(ca_file: _CaFile) -> ssl.SSLContext:
    """With None, it trusts the system's authorities."""
    return ssl.create_default_context(cafile=ca_file)


@dataclass(frozen=True, slots=True)
class ServerAddress:
    """Where a server is, and the credentials for it."""

    location: str
    """The host, the port and any path prefix, with no scheme and no final slash."""
    token: str | None = field(repr=False)
    tls: ssl.SSLContext | None
    """None if the connection is not encrypted."""

    @classmethod
    def parse(
        cls,
        url: str,
        token: str | None,
        ca_file: _CaFile,
        names: SettingNames,
        insecure: bool = False,
        make_tls: Callable[[_CaFile], ssl.SSLContext] = tls_trusting,
    ) -> Self:
        """Raises `SettingError`, whose message never repeats the URL or the token.

        The URL may leave out its scheme. A final `/v1` or `/v1/agent`, and a fragment such as the
        dashboard's, are dropped. Only if `insecure` may a token leave this machine unencrypted.
        """
        is_encrypted, location = _split(url, names)
        if token not in (None, "") and not (
            isinstance(token, str) and re.fullmatch(r"[!-~]+", token)
        ):
            raise SettingError(
                f"{names.token} must be one word of ASCII, as `rrvqm token` printed it"
            )
        if token and not (is_encrypted or insecure or is_loopback(f"//{location}")):
            raise SettingError(
                f"{names.token} would go to another machine unencrypted; give an https:// "
                f"{names.url}, or {names.insecure} if you trust the network",
                setting=names.url,
            )
        if ca_file is not None and not is_encrypted:
            raise SettingError(
                f"{names.ca_file} needs an https:// or wss:// {names.url}", setting=names.ca_file
            )
        if not isinstance(ca_file, str | os.PathLike | None):
            raise SettingError(f"{names.ca_file} must be a path, not {type(ca_file).__name__}")
        try:
            tls = make_tls(ca_file) if is_encrypted else None
        except OSError as error:
            raise SettingError(
                f"{names.ca_file} {ca_file}: {error.strerror}", setting=names.ca_file
            ) from None
        return cls(location, token or None, tls)


def unusable_url(names: SettingNames) -> SettingError:
    return SettingError(
        f"{names.url} must be a URL such as http://127.0.0.1:8080", setting=names.url
    )


def is_loopback(url: str) -> bool:
    """True if the URL names this machine, which the environment's proxy could not reach."""
    host = urlsplit(url).hostname or ""
    with suppress(ValueError):
        address = ipaddress.ip_address(host)
        # A server that listens on every interface prints 0.0.0.0, which leads to loopback.
        return address.is_loopback or address.is_unspecified
    return host == "localhost"


def _split(url: object, names: SettingNames) -> tuple[bool, str]:
    """Returns whether the connection is encrypted, and the `location`."""
    text = url.strip() if isinstance(url, str) else ""
    try:
        parts = urlsplit(text if "://" in text else f"http://{text}")
        has_host = re.fullmatch(rb"[!-~]+", (parts.hostname or "").encode("idna"))
        is_usable = parts.scheme in _IS_ENCRYPTED and has_host and parts.port != 0
    except ValueError:
        is_usable = False
    if not is_usable:
        raise unusable_url(names)
    if parts.username or parts.password or parts.query:
        raise SettingError(
            f"{names.url} takes no user name or query; {names.token_advice}", setting=names.url
        )
    prefix = re.sub(r"/v1(/agent)?$", "", parts.path.rstrip("/"))
    return _IS_ENCRYPTED[parts.scheme], parts.netloc + prefix
