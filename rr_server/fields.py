"""The formats of names, times and numbers that the API, the configuration and the store share."""

import re
from datetime import UTC, datetime
from typing import Annotated

from pydantic import AfterValidator, PlainSerializer, StringConstraints, WithJsonSchema

from rrvqm.wire.fields import NAME_PATTERN

LAST_TIME_S = 253_402_300_799.0
"""The end of the year 9999, which is the last time that RFC 3339 can express."""


def to_ms(unix_s: float) -> int:
    """Converts Unix seconds to whole milliseconds, clamped to between 1970 and `LAST_TIME_S`."""
    return round(min(max(unix_s, 0.0), LAST_TIME_S) * 1000)


def rfc3339(unix_s: float) -> str:
    """Formats a time in UTC to the millisecond. The width is fixed, so the texts sort by time."""
    moment = datetime.fromtimestamp(to_ms(unix_s) / 1000 + 0.0005, UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


Name = Annotated[str, StringConstraints(pattern=f"^{NAME_PATTERN}$")]
Time = Annotated[
    datetime,
    AfterValidator(lambda moment: moment.replace(tzinfo=moment.tzinfo or UTC)),
    PlainSerializer(lambda moment: rfc3339(moment.timestamp()), return_type=str, when_used="json"),
    WithJsonSchema({"type": "string", "format": "date-time"}),
]
"""A time in a pydantic model. One that is given without a zone is taken as UTC."""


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
