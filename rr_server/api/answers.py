"""How a route answers with one of `rrvqm.documents`, and describes it in the OpenAPI document.

FastAPI knows only pydantic's models. So `model_of` derives one from a struct, for a route to name
as its `response_model`. The route then encodes the struct itself, with `answer` or `page`.
"""

import ast
import inspect
import operator
import sys
from collections.abc import Iterable
from datetime import datetime
from functools import cache, reduce
from itertools import pairwise
from types import UnionType
from typing import Annotated, Any, Generic, Literal, TypeVar, Union, get_args, get_origin

import msgspec
from fastapi import Response
from msgspec import Meta, Struct
from pydantic import BaseModel, ConfigDict, Field, create_model

from rr_server.fields import Time, to_json
from rrvqm import documents
from rrvqm.schema import Audio, Calibration
from rrvqm.wire.messages import Pins

_CONFIGS: dict[type[Struct], ConfigDict] = {
    documents.Score: ConfigDict(extra="allow"),
    Calibration: ConfigDict(extra="allow"),
    Pins: ConfigDict(extra="forbid", strict=True),
}
"""History is served as it was stored, perhaps by a newer server. Pins are also a request's body."""
_ALWAYS_GIVEN: dict[type[Struct], tuple[str, ...]] = {
    documents.Score: ("model",),
    documents.Event: ("end", "detail"),
    documents.Receiver: ("calibration", "heat_map", "pins"),
    Audio: ("offset_ms", "loudness_change_db"),
}
"""The fields that the API promises, although their struct has a default for them."""

_JPEG = "image/jpeg"
_JPEG_HEADERS = {
    # The bytes are an agent's, so a browser must take them for nothing but a picture.
    "X-Content-Type-Options": "nosniff",
    "Content-Security-Policy": "default-src 'none'; sandbox",
    "Cache-Control": "no-store",
}
JPEG_RESPONSES: dict[int | str, dict[str, Any]] = {
    200: {"content": {_JPEG: {"schema": {"type": "string", "format": "binary"}}}}
}

_Item = TypeVar("_Item")


class Page(BaseModel, Generic[_Item]):
    items: list[_Item]
    next: str | None = Field(description="Pass it as `cursor` for the next page.")


def answer(document: object) -> Response:
    return Response(to_json(document), media_type="application/json")


def page(items: Iterable[object], following: str | None = None) -> Response:
    return answer({"items": list(items), "next": following})


def jpeg(picture: bytes) -> Response:
    return Response(picture, media_type=_JPEG, headers=_JPEG_HEADERS)


def defaults_of(struct: type[Struct]) -> dict[str, Any]:
    return {
        one.name: one.default_factory() if one.default is msgspec.NODEFAULT else one.default
        for one in msgspec.structs.fields(struct)
        if not one.required
    }


def page_of(item: Any) -> Any:
    """The model of a page of structs."""
    return Page.__class_getitem__(_translated(item))


@cache
def model_of(struct: type[Struct]) -> type[BaseModel]:
    """A model with the struct's name, fields and defaults, and its docstrings as descriptions."""
    descriptions: dict[str, str] = {}
    for base in reversed(struct.__mro__):
        descriptions |= _field_docstrings(base.__module__).get(base.__name__, {})
    fields: dict[str, Any] = {}
    defaults = defaults_of(struct)
    for one in msgspec.structs.fields(struct):
        is_given = one.required or one.name in _ALWAYS_GIVEN.get(struct, ())
        default = ... if is_given else defaults[one.name]
        kind = _translated(one.type, is_request=struct is Pins)
        fields[one.encode_name] = kind, Field(default, description=descriptions.get(one.name))
    return create_model(
        struct.__name__, __doc__=struct.__doc__, __config__=_CONFIGS.get(struct), **fields
    )


def _translated(kind: Any, is_request: bool = False) -> Any:
    """The type as pydantic takes it. Of the wire's bounds, it keeps only a request's lengths."""
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is Annotated:
        inner, note = arguments[:2]
        if get_origin(note) is Literal:
            return note
        if is_request and isinstance(note, Meta) and note.max_length:
            return Annotated[_translated(inner), Field(max_length=note.max_length)]
        return _translated(inner)
    if origin in (Union, UnionType):
        return reduce(operator.or_, (_translated(one, is_request) for one in arguments))
    if origin is tuple and arguments[-1] is ...:
        origin, arguments = list, arguments[:1]
    if origin in (tuple, list, dict):
        return origin[tuple(map(_translated, arguments))]
    if isinstance(kind, type) and issubclass(kind, Struct):
        return model_of(kind)
    return Time if kind is datetime else kind


@cache
def _field_docstrings(module: str) -> dict[str, dict[str, str]]:
    """By class and field. Python does not keep them, so they are read from the source."""
    found: dict[str, dict[str, str]] = {}
    if not module.startswith("rrvqm."):
        return found
    for node in ast.parse(inspect.getsource(sys.modules[module])).body:
        if isinstance(node, ast.ClassDef):
            for pair in pairwise(node.body):
                match pair:
                    case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                        found.setdefault(node.name, {})[name] = " ".join(text.split())
    return found
