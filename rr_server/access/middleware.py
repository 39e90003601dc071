"""The ASGI middleware that applies the access policy to every request and websocket."""

import logging
from collections.abc import Callable, Collection
from contextlib import suppress
from http import HTTPStatus

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from rr_server.access.errors import AccessError, TokenError
from rr_server.access.policy import AccessPolicy
from rr_server.access.revocation import RevocationMonitor
from rr_server.access.routes import required_scope
from rr_server.access.scopes import Grant, RequiredScope
from rrvqm.errors import StoreError
from rrvqm.wire.messages import Hello

logger = logging.getLogger(__name__)

_GRANT_KEY = "rrvqm.grant"
_POLICY_VIOLATION = 1008
"""The websocket close code, from RFC 6455."""


class AccessMiddleware:
    """Refuses callers that the policy does not admit, and disconnects those it later revokes.

    `access` may be a function that returns the policy, if that is created only after the
    application has started.
    """

    def __init__(self, app: ASGIApp, access: AccessPolicy | Callable[[], AccessPolicy]) -> None:
        self._app = app
        self._access_source = access
        self._revocations = RevocationMonitor(self._revoked)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self._app(scope, receive, send)
            return
        try:
            grant = await self._admit(scope)
        except AccessError as error:
            logger.debug("refused %s: %s", scope.get("client"), error)
            await _problem(error.status, str(error))(scope, receive, send)
        except StoreError as error:
            logger.debug("cannot check a caller: %s", error)
            detail = "Redis is not available, so the server cannot tell who may use it"
            await _problem(HTTPStatus.SERVICE_UNAVAILABLE, detail)(scope, receive, send)
        else:
            if grant is None:
                await self._app(scope, receive, send)
            else:
                await self._serve(grant, scope, receive, send)

    @property
    def _access(self) -> AccessPolicy:
        return (
            self._access_source
            if isinstance(self._access_source, AccessPolicy)
            else self._access_source()
        )

    async def _revoked(self, grants: Collection[Grant]) -> set[Grant]:
        return await self._access.revoked(grants)

    async def _admit(self, scope: Scope) -> Grant | None:
        """Returns the caller's grant, or None on a public route."""
        headers = Headers(scope=scope)
        need: RequiredScope | None = "agent"
        if scope["type"] == "http":
            need = required_scope(scope["method"], scope["path"])
        if need is None:
            await self._access.admit_public(headers)
            return None
        return await self._access.admit(headers, need)

    async def _serve(self, grant: Grant, scope: Scope, receive: Receive, send: Send) -> None:
        """Runs the application, and ends its response or websocket if the grant is revoked."""
        started = False

        async def note_start(message: Message) -> None:
            nonlocal started
            started = True
            await send(message)

        scope[_GRANT_KEY] = grant
        try:
            async with self._revocations.cancel_if_revoked(grant):
                await self._app(scope, receive, note_start)
        except TokenError as error:
            logger.info("ended a connection: %s", error)
            # The handler or the peer may have closed it already.
            with suppress(RuntimeError, OSError):
                if not started:
                    await _problem(error.status, str(error))(scope, receive, send)
                elif scope["type"] == "http":
                    await send({"type": "http.response.body"})
                else:
                    close = {"code": _POLICY_VIOLATION, "reason": str(error)}
                    await send({"type": "websocket.close", **close})


def token_name(scope: Scope) -> str | None:
    """The name of a request's token, or None if the server asked for none."""
    grant: Grant = scope[_GRANT_KEY]
    return grant.token_name


def authorize_agent(scope: Scope, hello: Hello) -> None:
    """Raises AccessError unless the socket's token covers the source or receiver in `hello`."""
    grant: Grant = scope.get(_GRANT_KEY, Grant(scopes=()))
    if hello.role == "source":
        if not grant.allows_source(hello.channel):
            raise AccessError(f"the token lacks the scope source:{hello.channel}")
    elif not grant.allows_receiver(hello.channel, hello.receiver or ""):
        raise AccessError(f"the token lacks the scope receiver:{hello.channel}/{hello.receiver}")


def _problem(status: HTTPStatus, detail: str) -> JSONResponse:
    """Builds an RFC 9457 error response. On a websocket it is the answer to the handshake."""
    headers = {}
    if status == HTTPStatus.UNAUTHORIZED:
        headers["WWW-Authenticate"] = 'Bearer realm="rrvqm"'
    elif status == HTTPStatus.SERVICE_UNAVAILABLE:
        headers["Retry-After"] = "1"
    document = {"type": "about:blank", "title": status.phrase, "status": status, "detail": detail}
    return JSONResponse(document, status, headers, media_type="application/problem+json")
