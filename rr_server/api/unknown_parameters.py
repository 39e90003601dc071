"""Query parameters that a route does not take, which FastAPI would silently ignore.

A read is answered with a warning. A write is refused, since it could do more than was meant.
"""

import difflib
import json
from collections.abc import Sequence
from typing import Any
from urllib.parse import quote

from starlette.datastructures import MutableHeaders, QueryParams
from starlette.requests import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from rrvqm.errors import SettingError

_MAX_WARNINGS = 5
"""Further unknown parameters get no warning, since each warning is also a header."""
_MAX_NAME_CHARS = 40
"""Together with `_MAX_WARNINGS`, this keeps the headers within the 4 kB that nginx allows."""
_COMMENT_PREFIXES = {"text/event-stream": ":", "text/plain; version=0.0.4": "#"}
"""How a comment line starts in an event stream, and in Prometheus's text format."""
_READS = ("GET", "HEAD")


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
