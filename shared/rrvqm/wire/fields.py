"""The base classes of the messages, and the types of their fields with the ranges allowed."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

MAX_SHIFT = 20
"""The largest spatial shift that probes search for, in pixels each way."""
MAX_TEXT_CHARACTERS = 500

NAME_PATTERN = r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}"
NAME_RULE = "1 to 64 letters, digits, '_', '.' or '-', starting with a letter or digit"

Name = Annotated[str, Meta(pattern=rf"\A{NAME_PATTERN}\Z")]
Text = Annotated[str, Meta(max_length=MAX_TEXT_CHARACTERS)]
Count = Annotated[int, Meta(ge=0, lt=1 << 48)]
# The bounds on floats also refuse NaN and infinity.
Seconds = Annotated[float, Meta(ge=-1e11, le=1e11)]
Amount = Annotated[float, Meta(ge=0, le=1e12)]
Shift = Annotated[int, Meta(ge=-MAX_SHIFT, le=MAX_SHIFT)]
Gain = Annotated[float, Meta(ge=0.25, le=4)]
Offset = Annotated[float, Meta(ge=-255, le=255)]
Anchor = Annotated[int, Meta(gt=-(1 << 48), lt=1 << 48)]
Parity = Literal[0, 1]


class Part(Struct, frozen=True, omit_defaults=True):
    """A map inside a message."""


class Message(Part, frozen=True, tag_field="type", tag=str.lower):
    """A whole websocket message."""
