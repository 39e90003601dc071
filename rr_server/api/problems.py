"""Turns every error into an RFC 9457 problem document, and limits the size of request bodies."""

from collections.abc import Mapping
from http import HTTPStatus
from typing import Any, TypeVar

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, ValidationError
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from rr_server.api.models import Problem
from rr_server.availability.reader import StillEstimating
from rr_server.stats import TotalsUnavailable
from rr_server.store.index import LimitReached
from rr_server.store.subjects import Fenced
from rrvqm.errors import InputError, SettingError, StoreError

MAX_BODY_BYTES = 64 << 10
"""Far above any rule, silence or set of pins, and small enough to read into memory."""
_MAX_ERRORS_SHOWN = 5
"""Keeps the answer short when a request has many invalid fields."""
MEDIA_TYPE = "application/problem+json"

_Model = TypeVar("_Model", bound=BaseModel)
_STATUS_OF: dict[type[Exception], int] = {
    SettingError: 422,
    InputError: 422,
    LimitReached: 409,
    Fenced: 409,
    StoreError: 503,
    StillEstimating: 503,
    TotalsUnavailable: 503,
}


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
