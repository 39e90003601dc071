"""The base classes of the messages, and what their fields may hold: ranges, names and labels."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Annotated, Literal

from msgspec import Meta, Struct

MAX_SHIFT = 20
"""The largest spatial shift that probes search for, in pixels each way."""
MAX_TEXT_CHARACTERS = 500

NAME_PATTERN = r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}"
NAME_RULE = "1 to 64 letters, digits, '_', '.' or '-', starting with a letter or digit"

MAX_LABELS = 8
"""A label, such as `region=north`, is stored with every checkpoint, so an agent has only a few."""
MAX_VALUE_CHARACTERS = 64
KEY_PATTERN = r"[a-z][a-z0-9_]{0,31}"
"""A key is also part of a Prometheus label's name, which allows no other characters."""
KEY_RULE = "1 to 32 small letters, digits or '_', starting with a letter"
RESERVED_KEYS = ("channel", "receiver")
"""A report is grouped by one of these or by a label, so no label may have their names."""

_UNPRINTABLE_CATEGORIES = ("Cc", "Cs", "Zl", "Zp")

Name = Annotated[str, Meta(pattern=rf"\A{NAME_PATTERN}\Z")]
Text = Annotated[str, Meta(max_length=MAX_TEXT_CHARACTERS)]
Count = Annotated[int, Meta(ge=0, lt=1 << 48)]
# The bounds on floats also refuse NaN and infinity.
Seconds = Annotated[float, Meta(ge=-1e11, le=1e11)]
Number = Annotated[float, Meta(ge=-1e12, le=1e12)]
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


def labels_problem(labels: Mapping[str, str]) -> str | None:
    """Why an agent cannot have these labels, or None if it can."""
    if len(labels) > MAX_LABELS:
        return f"there can be at most {MAX_LABELS} labels, not {len(labels)}"
    for key, value in labels.items():
        if not re.fullmatch(KEY_PATTERN, key):
            return f"a label's key must be {KEY_RULE}, not {key[:40]!r}"
        if key in RESERVED_KEYS:
            return f"a label cannot be called {key}, since an agent already has that name"
        if not 0 < len(value) <= MAX_VALUE_CHARACTERS:
            return f"the label {key} needs a value of 1 to {MAX_VALUE_CHARACTERS} characters"
        if any(unicodedata.category(one) in _UNPRINTABLE_CATEGORIES for one in value):
            return f"the value of the label {key} must be printable text on one line"
    return None
