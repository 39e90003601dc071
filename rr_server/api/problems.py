"""What the API does with a request that is wrong.

Every error becomes an RFC 9457 problem document, and a body that is too large is refused. FastAPI
would silently ignore a query parameter that a route does not take. Here a read is answered with a
warning, and a write is refused, since it could do more than was meant.
"""

import difflib
import json
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any, TypeVar
from urllib.parse import quote

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, ValidationError
from starlette.datastructures import MutableHeaders, QueryParams
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from rr_server.fleet.claims import Fenced
from rr_server.fleet.index import LimitReached
from rr_server.stats import TotalsUnavailable
from rrvqm.errors import InputError, SettingError, StoreError

MAX_BODY_BYTES = 64 << 10
"""Far above any rule, silence or set of pins, and small enough to read into memory."""
_MAX_ERRORS_SHOWN = 5
"""Keeps the answer short when a request has many invalid fields."""
MEDIA_TYPE = "application/problem+json"
_MAX_WARNINGS = 5
"""Further unknown parameters get no warning, since each warning is also a header."""
_MAX_NAME_CHARS = 40
"""Together with `_MAX_WARNINGS`, this keeps the headers within the 4 kB that nginx allows."""
_COMMENT_PREFIXES = {"text/event-stream": ":", "text/plain; version=0.0.4": "#"}
"""How a comment line starts in an event stream, and in Prometheus's text format."""
_READS = ("GET", "HEAD")

_Model = TypeVar("_Model", bound=BaseModel)
_STATUS_OF: dict[type[Exception], int] = {
    SettingError: 422,
    InputError: 422,
    LimitReached: 409,
    Fenced: 409,
    StoreError: 503,
    TotalsUnavailable: 503,
}


class Problem(BaseModel):
    """An error, in the format of RFC 9457."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> JSONResponse:
    # A detail may quote input, which need not be valid Unicode.
    detail = detail.encode(errors="replace").decode()
    document = Problem(title=HTTPStatus(status).phrase, status=status, detail=detail)
    if status == HTTPStatus.SERVICE_UNAVAILABLE:
        headers = {"Retry-After": "1"}
    return JSONResponse(document.model_dump(), status, headers, media_type=MEDIA_TYPE)


def validated(model: type[_Model], fields: Mapping[str, object], where: str) -> _Model:
    """Validates fields from a request's `body` or `query`, and reports errors as FastAPI does."""
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        located = [{**found, "loc": (where, *found["loc"])} for found in error.errors()]
        raise RequestValidationError(located) from None


def answer_with_problems(app: FastAPI) -> None:
    for kind in (HTTPException, RequestValidationError, *_STATUS_OF, Exception):
        app.add_exception_handler(kind, _answer)


def declare_problems(schema: dict[str, Any]) -> None:
    """Replaces FastAPI's own description of errors in an OpenAPI document."""
    models = schema["components"]["schemas"]
    models.pop("HTTPValidationError", None)
    models.pop("ValidationError", None)
    models["Problem"] = Problem.model_json_schema()
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    for operations in schema["paths"].values():
        for operation in operations.values():
            operation["responses"].pop("422", None)
            operation["responses"] |= {
                "4XX": {"description": "The request cannot be met.", "content": content},
                "503": {"description": "Redis is not available.", "content": content},
            }


async def _answer(request: Request, error: Exception) -> JSONResponse:
    if isinstance(error, HTTPException):
        return problem(error.status_code, error.detail, error.headers)
    if isinstance(error, RequestValidationError):
        return problem(422, "; ".join(map(_explain, error.errors()[:_MAX_ERRORS_SHOWN])))
    for kind, status in _STATUS_OF.items():
        if isinstance(error, kind):
            return problem(status, str(error))
    return problem(500, "the server failed; its log has the cause")


def _explain(error: Mapping[str, Any]) -> str:
    where, *path = error["loc"]
    if error["type"] == "json_invalid":
        return f"the body is not valid JSON: {error['ctx']['error']} at character {path[0]}"
    if where == "body" and isinstance(error.get("input"), bytes):
        return "the body must be JSON, sent with Content-Type: application/json"
    name = ".".join(map(str, path)) or where
    return f"{name[:80]}: {error['msg'].removeprefix('Value error, ')}"


class BodyLimit:
    """Refuses a body that is too large. It counts bytes, since a sender may declare no length."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        size = 0

        async def counted() -> Message:
            nonlocal size
            message = await receive()
            size += len(message.get("body", b""))
            if size > MAX_BODY_BYTES:
                raise HTTPException(413, f"the body is over the limit of {MAX_BODY_BYTES} bytes")
            return message

        await self._app(scope, counted if scope["type"] == "http" else receive, send)


async def refuse_in_a_write(request: Request) -> None:
    """No write takes a query parameter. Raises SettingError."""
    if request.method not in _READS and (names := list(request.query_params)):
        advice = "" if request.method == "DELETE" else "; give all fields in the JSON body"
        raise SettingError(
            f"the query parameter '{_shown(names[0])}' is unknown, so nothing was changed{advice}"
        )


def warnings_for(given: Sequence[str], known: Sequence[str]) -> list[str]:
    """Returns a warning for each name in `given` that is not in `known`.

    Each is one line of ASCII with no double quote or backslash, so it is safe in a header.
    """
    warnings = []
    for name in [name for name in given if name not in known][:_MAX_WARNINGS]:
        if near := difflib.get_close_matches(name[:_MAX_NAME_CHARS].lower(), known, n=1):
            advice = f"did you mean '{near[0]}'?"
        else:
            advice = f"this route takes {', '.join(known) or 'none'}"
        warnings.append(f"the unknown query parameter '{_shown(name)}' was ignored; {advice}")
    return warnings


def _shown(name: str) -> str:
    return quote(name, safe="[]", errors="replace")[:_MAX_NAME_CHARS]


class UnknownParameters:
    """Adds the warnings as `Warning` headers, and also to the body if its format allows."""

    def __init__(self, app: ASGIApp, schema: dict[str, Any]) -> None:
        self._app = app
        self._known = {
            (method.upper(), path): [
                one["name"] for one in operation.get("parameters", ()) if one["in"] == "query"
            ]
            for path, operations in schema["paths"].items()
            for method, operation in operations.items()
        }

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not scope["query_string"] or scope["method"] not in _READS:
            await self._app(scope, receive, send)
            return
        start: Message | None = None
        warnings: list[str] = []

        async def send_with_warnings(message: Message) -> None:
            nonlocal start, warnings
            if message["type"] == "http.response.start":
                # The route is not known until the router has run.
                warnings = self._warnings(scope, message["status"])
                if warnings:
                    start = message
                    return
            elif start is not None:
                is_described = self._route(scope) in self._known
                _add(warnings, start, message, to_body=is_described)
                await send(start)
                start = None
            await send(message)

        await self._app(scope, receive, send_with_warnings)

    def _warnings(self, scope: Scope, status: int) -> list[str]:
        if status == 405 or ("route" not in scope and status != 200):
            return []
        method, path = self._route(scope)
        known = self._known.get(("GET" if method == "HEAD" else method, path), [])
        return warnings_for(list(QueryParams(scope["query_string"])), known)

    @staticmethod
    def _route(scope: Scope) -> tuple[str, str]:
        return scope["method"], getattr(scope.get("route"), "path_format", "")


def _add(warnings: list[str], start: Message, first: Message, *, to_body: bool) -> None:
    """Adds the warnings to a response's start message and to the first part of its body."""
    headers = MutableHeaders(scope=start)
    for warning in warnings:
        headers.append("Warning", f'299 rrvqm "{warning}"')
    body, media_type = first.get("body", b""), headers.get("content-type", "")
    if not to_body:
        return
    if media_type.endswith("json") and body.startswith(b"{") and not first.get("more_body"):
        document = json.loads(body)
        # The warnings go first, so that they are not lost at the end of a long answer.
        document = {"warnings": [*warnings, *document.pop("warnings", ())], **document}
        body = json.dumps(document, separators=(",", ":")).encode()
    for known_type, prefix in _COMMENT_PREFIXES.items():
        if media_type.startswith(known_type):
            body = "".join(f"{prefix} warning: {line}\n" for line in warnings).encode() + body
    first["body"] = body
    if "content-length" in headers:
        headers["content-length"] = str(len(body))
