"""The ASGI middleware that applies the access policy to every request and websocket.

The scope that a route requires follows from its HTTP method, so a new route is protected without
being listed here.
"""

import asyncio
import logging
import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from http import HTTPStatus
from typing import Any

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from rr_server.access.policy import AccessError, AccessPolicy, TokenError
from rr_server.access.tokens import Grant, RequiredScope
from rrvqm.errors import StoreError
from rrvqm.wire.messages import Hello

_PUBLIC_PATHS = frozenset({"/", "/healthz", "/readyz", "/openapi.json"})
_PUBLIC_FOLDER = "/static/"
_OPERATOR_REQUESTS = re.compile(
    r"POST /v1/incidents/[^/]+/ack|POST /v1/silences|DELETE /v1/silences/[^/]+"
)
"""The changes that someone on shift makes. None of them alters what is measured or recorded."""
_REFUSALS = {
    "401": "No token, or one that is unknown or revoked",
    "403": "The token lacks the scope, or the request came from another site",
}

logger = logging.getLogger(__name__)

_GRANT_KEY = "rrvqm.grant"
_POLICY_VIOLATION = 1008
"""The websocket close code, from RFC 6455."""

_REVOCATION_POLL_S = 1.0
"""A revoked token stops working within this time, for the cost of one Redis command per poll."""


def required_scope(method: str, path: str) -> RequiredScope | None:
    """Returns None for the public routes: the probes, the schema and the dashboard's files."""
    if method.upper() not in ("GET", "HEAD", "OPTIONS"):
        return "operator" if _OPERATOR_REQUESTS.fullmatch(f"{method.upper()} {path}") else "admin"
    if path in _PUBLIC_PATHS or path.startswith(_PUBLIC_FOLDER):
        return None
    return "read"


def declare_security(schema: dict[str, Any]) -> None:
    """Adds each operation's scope and its 401 and 403 responses to an OpenAPI document."""
    components = schema.setdefault("components", {})
    components["securitySchemes"] = {
        "token": {"type": "http", "scheme": "bearer", "description": "From `rrvqm token create`"}
    }
    problem = {"type": "object"}
    if "Problem" in components.get("schemas", {}):
        problem = {"$ref": "#/components/schemas/Problem"}
    for path, operations in schema.get("paths", {}).items():
        for method, operation in operations.items():
            need = required_scope(method, path)
            if need is None:
                continue
            operation["security"] = [{"token": [need]}]
            for status, description in _REFUSALS.items():
                operation.setdefault("responses", {})[status] = {
                    "description": description,
                    "content": {"application/problem+json": {"schema": problem}},
                }


class AccessMiddleware:
    """Refuses callers that the policy does not admit, and disconnects those it later revokes."""

    def __init__(self, app: ASGIApp, access: AccessPolicy) -> None:
        self._app = app
        self._access = access
        self._revocations = _RevocationMonitor(access)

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


class _RevocationMonitor:
    """Polls Redis, with one command, for all the grants that are in use.

    Polling cannot miss a revocation, whereas a subscription could while it reconnects.
    """

    def __init__(self, access: AccessPolicy) -> None:
        self._access = access
        self._in_use: dict[asyncio.Timeout, Grant] = {}
        self._task: asyncio.Task[None] | None = None

    @asynccontextmanager
    async def cancel_if_revoked(self, grant: Grant) -> AsyncIterator[None]:
        """Cancels the body of the `with` block, and raises TokenError, if the grant is revoked."""
        if self._task is None or self._task.done():
            self._task = asyncio.create_task(self._poll(), name="revocation monitor")
        deadline = asyncio.timeout(None)
        try:
            async with deadline:
                self._in_use[deadline] = grant
                yield
        except TimeoutError:
            if not deadline.expired():
                raise
            if grant.token_id is None:
                raise TokenError("this server now needs a token") from None
            raise TokenError(f"token {grant.token_id} was revoked") from None
        finally:
            self._in_use.pop(deadline, None)

    async def _poll(self) -> None:
        while True:
            await asyncio.sleep(_REVOCATION_POLL_S)
            if not self._in_use:
                return
            try:
                revoked = await self._access.revoked(set(self._in_use.values()))
            except StoreError as error:
                # Callers who were already admitted stay connected while Redis is down.
                logger.debug("cannot check for revoked tokens: %s", error)
                continue
            for deadline, grant in list(self._in_use.items()):
                if grant in revoked:
                    del self._in_use[deadline]
                    deadline.reschedule(0)
