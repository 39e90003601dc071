"""Decides whether a caller is admitted, and whether an open connection is still allowed."""

import logging
from collections.abc import Collection
from contextlib import suppress

from starlette.datastructures import Headers

from rr_server.access import sites
from rr_server.access.errors import AccessError, TokenError
from rr_server.access.scopes import ANONYMOUS, Grant, RequiredScope
from rr_server.access.token_store import Lookup, TokenStore
from rr_server.access.tokens import token_id
from rr_server.hosts import is_loopback
from rr_server.settings import AccessSettings
from rr_server.store.handle import RedisHandle
from rrvqm.errors import SettingError, StoreError

logger = logging.getLogger(__name__)

_SCOPE_NEEDED: dict[RequiredScope, str] = {
    "read": "the read scope",
    "operator": "the operator scope",
    "admin": "the admin scope",
    "agent": "a source or receiver scope",
}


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
        """Returns those of the grants that are no longer valid. Raises StoreError.

        An anonymous grant stops being valid when the first token is created.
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
            sites.check_host(headers, allowed)
        sites.check_origin(headers, allowed)
        if not self._settings.no_auth:
            sites.check_not_relayed(headers)


def _bearer(headers: Headers) -> str:
    scheme, _, token = headers.get("authorization", "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else ""
