"""Names, times and numbers, as the API, the configuration and the store all write them."""

import re
from datetime import UTC, datetime
from typing import Annotated

from pydantic import AfterValidator, PlainSerializer, StringConstraints, WithJsonSchema

from rrvqm.wire.messages import NAME_PATTERN

LAST_TIME_S = 253_402_300_799.0
"""The end of the year 9999, past which there is no RFC 3339."""


def to_ms(unix_s: float) -> int:
    """Whole milliseconds, kept within the times that can be written."""
    return round(min(max(unix_s, 0.0), LAST_TIME_S) * 1000)


def rfc3339(unix_s: float) -> str:
    """UTC to the millisecond. The width is fixed, so text order is time order."""
    moment = datetime.fromtimestamp(to_ms(unix_s) / 1000 + 0.0005, UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


Name = Annotated[str, StringConstraints(pattern=f"^{NAME_PATTERN}$")]
Time = Annotated[
    datetime,
    AfterValidator(lambda moment: moment.replace(tzinfo=moment.tzinfo or UTC)),
    PlainSerializer(lambda moment: rfc3339(moment.timestamp()), return_type=str, when_used="json"),
    WithJsonSchema({"type": "string", "format": "date-time"}),
]
"""One without a zone is in UTC."""


def unquoted(value: object) -> object:
    """The number or truth value that a text spells. Anything else is left for its type to judge."""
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
    """A fixed word as we spell it: `Signal-Lost` is `signal_lost`."""
    return re.sub(r"[ -]", "_", value.strip().lower()) if isinstance(value, str) else value
