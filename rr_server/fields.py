"""The formats of names, times, numbers and documents that all parts of the server share."""

import re
from datetime import UTC, datetime, timedelta
from functools import cache
from typing import Annotated, Any, get_args

import msgspec
from msgspec import Struct
from msgspec.structs import astuple
from pydantic import AfterValidator, BaseModel, PlainSerializer, StringConstraints, WithJsonSchema

from rrvqm.wire.fields import NAME_PATTERN

LAST_TIME_S = 253_402_300_799.0
"""The end of the year 9999, which is the last time that RFC 3339 can express."""
_EPOCH, _MILLISECOND = datetime.fromtimestamp(0, UTC), timedelta(milliseconds=1)


def to_ms(unix_s: float) -> int:
    """Converts Unix seconds to whole milliseconds, clamped to between 1970 and `LAST_TIME_S`."""
    return round(min(max(unix_s, 0.0), LAST_TIME_S) * 1000)


def moment(unix_s: float) -> datetime:
    """A time as documents hold it, which is in UTC and to the millisecond."""
    return _EPOCH + to_ms(unix_s) * _MILLISECOND


def rfc3339(unix_s: float) -> str:
    """Formats a time in UTC to the millisecond. The width is fixed, so the texts sort by time."""
    return _text(moment(unix_s))


def _text(date: datetime) -> str:
    return date.isoformat("T", "milliseconds").replace("+00:00", "Z")


Name = Annotated[str, StringConstraints(pattern=f"^{NAME_PATTERN}$")]
Time = Annotated[
    datetime,
    AfterValidator(lambda date: date.replace(tzinfo=date.tzinfo or UTC)),
    PlainSerializer(lambda date: rfc3339(date.timestamp()), return_type=str, when_used="json"),
    WithJsonSchema({"type": "string", "format": "date-time"}),
]
"""A time in a pydantic model. One that is given without a zone is taken as UTC."""


def to_json(document: object) -> bytes:
    """Encodes one of `rrvqm.documents`, or a list or a dict of them, as the API shows it.

    msgspec alone would give times another width, and leave out the defaults of a part of a message.
    """
    return msgspec.json.encode(_spelt_out(document))


def to_plain(document: object) -> dict[str, Any]:
    """The same as built-in values."""
    return msgspec.json.decode(to_json(document), type=dict[str, Any])


def _spelt_out(value: object) -> object:
    if isinstance(value, datetime):
        return _text(value)
    if isinstance(value, Struct):
        kind = type(value)
        values = dict(zip(kind.__struct_encode_fields__, astuple(value), strict=True))
        for key in _keys_to_spell_out(kind):
            if values[key]:
                values[key] = _spelt_out(values[key])
        return values
    if isinstance(value, list | tuple):
        return [_spelt_out(one) for one in value]
    if isinstance(value, dict):
        return {key: _spelt_out(one) for key, one in value.items()}
    return value.model_dump(mode="json") if isinstance(value, BaseModel) else value


@cache
def _keys_to_spell_out(kind: type[Struct]) -> list[str]:
    """Visiting only these keeps a list of the whole fleet cheap."""
    return [one.encode_name for one in msgspec.structs.fields(kind) if _is_special(one.type)]


def _is_special(annotation: Any) -> bool:
    if isinstance(annotation, type) and issubclass(annotation, Struct):
        return annotation.__struct_config__.omit_defaults or bool(_keys_to_spell_out(annotation))
    return annotation is datetime or any(map(_is_special, get_args(annotation)))


def unquoted(value: object) -> object:
    """Converts a string that spells a number or a boolean, and returns anything else unchanged."""
    if not isinstance(value, str):
        return value
    text = value.strip().lower()
    if text in ("true", "false"):
        return text == "true"
    if re.fullmatch(r"[+-]?[0-9]{1,18}", text):
        return int(text)
    return (
        float(text)
        if re.fullmatch(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?", text)
        else value
    )


def keyword(value: object) -> object:
    """Normalises the spelling of a keyword: `Signal-Lost` becomes `signal_lost`."""
    return re.sub(r"[ -]", "_", value.strip().lower()) if isinstance(value, str) else value
