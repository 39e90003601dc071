"""The FastAPI dependencies and parameter types that several routes share."""

import base64
import math
import re
from datetime import UTC, datetime
from http import HTTPStatus
from typing import Annotated, Literal

from fastapi import Depends, Header, HTTPException, Path, Query, Request
from pydantic import WithJsonSchema

from rr_server.access.middleware import token_name
from rr_server.fields import to_ms
from rr_server.labels import LabelFilter
from rr_server.services import Services
from rr_server.subject import Subject
from rrvqm.errors import SettingError, StoreError
from rrvqm.wire.fields import KEY_PATTERN, MAX_VALUE_CHARACTERS, NAME_PATTERN

_NAME = f"^{NAME_PATTERN}$"
_MAX_LABEL_FILTERS = 32
"""Each is matched against every agent or entry that a request reads."""
_TIMES = "RFC 3339, Unix seconds, or seconds before now such as `-300`."


async def _services(request: Request) -> Services:
    services: Services = request.app.state.services
    return services


async def _token_name(request: Request) -> str | None:
    return token_name(request.scope)


ServicesDep = Annotated[Services, Depends(_services)]
TokenName = Annotated[str | None, Depends(_token_name)]
PathName = Annotated[str, Path(pattern=_NAME)]
QueryName = Annotated[str | None, Query(pattern=_NAME)]
Moment = Annotated[str | None, Query(max_length=40, description=_TIMES)]
Order = Annotated[Literal["asc", "desc"], Query(description="`desc` gives the newest first.")]
Cursor = Annotated[str | None, Query(pattern=r"^([A-Za-z0-9_=-]{4}){1,100}$")]
PageSize = Annotated[int, Query(ge=1, le=1000)]
# The pattern only describes the text. `LabelFilter` checks it, and has the clearer messages.
_LABEL_SCHEMA = {"type": "string", "pattern": f"^{KEY_PATTERN}=.{{1,{MAX_VALUE_CHARACTERS}}}$"}
LabelTexts = Annotated[
    list[Annotated[str, WithJsonSchema(_LABEL_SCHEMA)]] | None,
    Query(
        max_length=_MAX_LABEL_FILTERS,
        description="KEY=VALUE, where the value may hold `*` and `?`. May be repeated.",
        examples=[["region=north"]],
    ),
]


async def _label_filter(label: LabelTexts = None) -> LabelFilter:
    return LabelFilter.parse(label or ())


LabelFilterDep = Annotated[LabelFilter, Depends(_label_filter)]


async def _wants_csv(
    format: Literal["json", "csv"] | None = None,
    accept: Annotated[str, Header(include_in_schema=False)] = "",
) -> bool:
    return format == "csv" or (format is None and accept.startswith("text/csv"))


WantsCsv = Annotated[bool, Depends(_wants_csv)]


async def require_store(services: ServicesDep) -> None:
    """Fails a request at once while Redis is known to be down."""
    if services.store.not_ready_reason:
        raise StoreError(services.store.not_ready_reason)


async def _receiver(channel: PathName, receiver: PathName, services: ServicesDep) -> Subject:
    subject = Subject(channel, receiver)
    if not await services.fleet.exists(subject):
        raise not_found(f"receiver {subject}")
    return subject


KnownReceiver = Annotated[Subject, Depends(_receiver)]


def not_found(what: str) -> HTTPException:
    return HTTPException(HTTPStatus.NOT_FOUND, f"there is no {what}")


def encode_cursor(position: bytes) -> str:
    return base64.urlsafe_b64encode(position).decode()


def decode_cursor(cursor: str | None) -> bytes | None:
    """Raises SettingError."""
    try:
        return base64.urlsafe_b64decode(cursor) if cursor else None
    except ValueError:
        raise SettingError("cursor must be the `next` of an earlier page") from None


def parse_moment(name: str, text: str | None, now_s: float) -> int | None:
    """Converts the time parameter `name` to Unix milliseconds. Raises SettingError."""
    if text is None:
        return None
    try:
        seconds = float(text)
        if math.isfinite(seconds):
            return to_ms(now_s + seconds if seconds < 0 else seconds)
    except ValueError:
        pass
    try:
        # An offset's plus sign that was not escaped in the URL arrives as a space.
        moment = datetime.fromisoformat(re.sub(r"(:\d\d(\.\d+)?) (\d\d:?\d\d)$", r"\1+\3", text))
        return to_ms(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
    except (ValueError, OverflowError):
        raise SettingError(f"{name} must be {_TIMES.replace('`', '').rstrip('.')}") from None
