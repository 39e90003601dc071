"""The labels that describe an agent, such as `region=north`, and their limits."""

import re
import unicodedata
from collections.abc import Mapping

MAX_LABELS = 8
"""Each is stored with every checkpoint of the agent, so their number is kept small."""
MAX_VALUE_CHARACTERS = 64
KEY_PATTERN = r"[a-z][a-z0-9_]{0,31}"
"""A key is also part of a Prometheus label's name, which allows no other characters."""
KEY_RULE = "1 to 32 small letters, digits or '_', starting with a letter"
RESERVED_KEYS = ("channel", "receiver")
"""A report is grouped by one of these or by a label, so no label may have their names."""

_UNPRINTABLE_CATEGORIES = ("Cc", "Cs", "Zl", "Zp")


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
