"""Decides whether a caller is admitted, and whether an open connection is still allowed.

A server that does not ask for tokens trusts whoever can connect, and a browser will connect on
behalf of any page. So such a server checks the host, the origin and the signs of a proxy. One with
tokens needs none of that, because a browser never sends a token by itself.
"""

import ipaddress
import logging
import re
from collections.abc import Collection
from contextlib import suppress
from http import HTTPStatus

from starlette.datastructures import Headers

from rr_server.access.token_store import Lookup, TokenStore
from rr_server.access.tokens import ANONYMOUS, Grant, RequiredScope, token_id
from rr_server.redis.failover import RedisHandle
from rr_server.settings import AccessSettings
from rr_server.system import host_name, is_loopback
from rrvqm.errors import RrvqmError, SettingError, StoreError

logger = logging.getLogger(__name__)

_SCOPE_NEEDED: dict[RequiredScope, str] = {
    "read": "the read scope",
    "operator": "the operator scope",
    "admin": "the admin scope",
    "agent": "a source or receiver scope",
}

_FORWARDED_FOR = re.compile(r'for="?([^";,\s]*)', re.IGNORECASE)
_PROXY_HEADERS = ("via", "forwarded", "x-forwarded-host", "x-forwarded-proto")


class AccessError(RrvqmError):
    """The caller is not allowed to make this request. It is told why, but never a token."""

    status = HTTPStatus.FORBIDDEN


class TokenError(AccessError):
    """The caller sent no token, or one that is unknown or revoked."""

    status = HTTPStatus.UNAUTHORIZED


class AccessPolicy:
    """The access policy of a server that listens on `host`.

    A server on a loopback address asks for no token until the first token is created. From then on
    it asks every caller, because a reverse proxy's requests look like local ones.
    """

    def __init__(self, redis: RedisHandle, settings: AccessSettings, host: str) -> None:
        self._tokens = TokenStore(redis)
        self._settings = settings
        self._host = host
        self._on_loopback = is_loopback(host)
        # This never returns to False, so a Redis that loses its data does not open the server.
        self._asks_for_tokens = not self._on_loopback and not settings.no_auth

    @property
    def asks_for_tokens(self) -> bool:
        return self._asks_for_tokens

    def note_tokens_in_use(self) -> None:
        """From now on every caller needs a token, unless the server runs with `no_auth`."""
        self._asks_for_tokens = not self._settings.no_auth

    async def check_start(self) -> None:
        """Raises SettingError if the server would be open to the network without any token."""
        if self._settings.no_auth:
            logger.warning("--no-auth: whoever can reach %s can read and change all", self._host)
            return
        await self._find([])
        if not self._on_loopback and await self._tokens.count() == 0:
            raise SettingError(
                f"{self._host or 'that address'} is open to other machines and there are no "
                "tokens: run `rrvqm token create NAME --scope admin` with the same --redis or "
                "--data-dir, or pass --no-auth to let everyone in"
            )

    async def admit(self, headers: Headers, need: RequiredScope) -> Grant:
        """Returns the caller's grant.

        Raises AccessError to refuse the caller, and StoreError if the tokens cannot be read.
        """
        if self._settings.no_auth:
            self._check_site(headers)
            return ANONYMOUS
        token = _bearer(headers)
        identifier = token_id(token)
        found = await self._find([identifier] if identifier else [])
        if not self._asks_for_tokens:
            self._check_site(headers)
            return ANONYMOUS
        if not token:
            raise TokenError("this server needs a token, which `rrvqm token create` makes")
        record = found.records.get(identifier or "")
        if record is None or not record.matches(token):
            raise TokenError("the token is not known to this server, or has been revoked")
        grant = Grant(record.scopes, record.id, record.name)
        if not grant.meets(need):
            raise AccessError(f"this needs {_SCOPE_NEEDED[need]}, which the token does not have")
        return grant

    async def admit_public(self, headers: Headers) -> None:
        """Checks a request to a route that needs no token. Raises AccessError.

        These routes must answer while Redis is down, so this never raises StoreError.
        """
        if self._asks_for_tokens:
            return
        try:
            self._check_site(headers)
        except AccessError:
            # The site checks apply only without tokens, and the first may just have been created.
            with suppress(StoreError):
                await self._find([])
            if not self._asks_for_tokens:
                raise

    async def revoked(self, grants: Collection[Grant]) -> set[Grant]:
        """Returns those of the grants that have stopped being valid. Raises StoreError.

        An anonymous grant does so when the first token is created.
        """
        if self._settings.no_auth:
            return set()
        found = await self._find([grant.token_id for grant in grants if grant.token_id])
        if not self._asks_for_tokens:
            return set()
        return {grant for grant in grants if grant.token_id not in found.records}

    async def _find(self, token_ids: list[str]) -> Lookup:
        found = await self._tokens.find(token_ids)
        if found.in_use:
            self.note_tokens_in_use()
        return found

    def _check_site(self, headers: Headers) -> None:
        allowed = self._settings.allowed_hosts
        # A server that is open to the network does not know its own names, unless it was given
        # them.
        if self._on_loopback or allowed:
            check_host(headers, allowed)
        check_origin(headers, allowed)
        if not self._settings.no_auth:
            check_not_relayed(headers)


def _bearer(headers: Headers) -> str:
    scheme, _, token = headers.get("authorization", "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else ""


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
