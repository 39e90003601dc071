"""Stops other websites from using a server that does not ask for tokens.

Such a server trusts whoever can connect, and a browser will connect on behalf of any page. A server
with tokens needs none of these checks, because a browser never sends a token by itself.
"""

import ipaddress
import re
from collections.abc import Collection

from starlette.datastructures import Headers

from rr_server.access.errors import AccessError
from rr_server.hosts import host_name, is_loopback

_FORWARDED_FOR = re.compile(r'for="?([^";,\s]*)', re.IGNORECASE)
_PROXY_HEADERS = ("via", "forwarded", "x-forwarded-host", "x-forwarded-proto")


def check_host(headers: Headers, allowed: Collection[str]) -> None:
    """Stops DNS rebinding, in which a page's own host name is pointed at this machine.

    Raises AccessError.
    """
    host = host_name(headers.get("host", "localhost"))
    if host not in allowed and host != "localhost" and not _is_address(host):
        raise AccessError(
            f"without tokens this server does not answer to the name {host[:100]!r}: "
            "make a token with `rrvqm token create`, or add the name with --allowed-host"
        )


def check_origin(headers: Headers, allowed: Collection[str]) -> None:
    """Stops requests and websockets made by another site's page. Raises AccessError."""
    origin = headers.get("origin")
    if origin is None:
        # Requests for images and scripts have no Origin header. Following a link is allowed,
        # because the page that has the link cannot read the answer.
        is_link = headers.get("sec-fetch-dest") == "document"
        foreign = headers.get("sec-fetch-site") in ("cross-site", "same-site") and not is_link
    else:
        authority = origin.partition("://")[2].lower()
        is_own = bool(authority) and authority == headers.get("host", "").lower()
        foreign = not is_own and host_name(authority) not in allowed
    if foreign:
        raise AccessError("a page from another site may not use this server")


def check_not_relayed(headers: Headers) -> None:
    """Stops a reverse proxy from opening a local server to the network. Raises AccessError.

    A proxy that names no client shows by its other headers, or by the address that it was asked at.
    """
    clients = _FORWARDED_FOR.findall(",".join(headers.getlist("forwarded")))
    for value in headers.getlist("x-forwarded-for") + headers.getlist("x-real-ip"):
        clients += [client.strip() for client in value.split(",")]
    host = host_name(headers.get("host", ""))
    is_unnamed = not clients and any(name in headers for name in _PROXY_HEADERS)
    is_other_address = _is_address(host) and not (is_loopback(host) or host in ("0.0.0.0", "::"))
    is_remote = not all(is_loopback(host_name(client) or client) for client in clients)
    if is_remote or is_unnamed or is_other_address:
        raise AccessError(
            "a proxy passed this request on from another machine, and the server has no tokens: "
            "make one with `rrvqm token create`, or start the server with --no-auth"
        )


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True
