"""From the client's arguments to the paths and parameters of requests."""

import re
import sys
from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Literal, TypedDict, get_args

from rrvqm import arguments
from rrvqm.errors import SettingError
from rrvqm.wire.fields import NAME_PATTERN, NAME_RULE, labels_problem

Time = datetime | float | str
"""A datetime with a zone, Unix seconds, negative seconds before now, or RFC 3339 text."""
Words = str | Iterable[str]
"""One keyword, or several."""
LabelQuery = Mapping[str, Words]
"""For each key, the value that an agent must have, or several of which it must have one."""
Role = Literal["source", "receiver"]


class RuleFields(TypedDict, total=False):
    """The keywords of `Client.set_rule` and `Client.update_rule`. See docs/alerts.md."""

    above: float | None
    below: float | None
    clear: float | None
    for_s: float
    clear_for_s: float
    severity: str
    channel: str
    receiver: str
    labels: Mapping[str, str]
    role: str
    description: str
    enabled: bool


def segment(argument: str, name: object) -> str:
    """A name as one segment of a path.

    Escaping would not be enough, since the server decodes a path before it routes it: the
    receiver "a/pins" would name another resource. A valid name has nothing to escape.
    """
    if not isinstance(name, str) or not re.fullmatch(NAME_PATTERN, name):
        raise SettingError(f"{argument} must be {NAME_RULE}, not {name!r}")
    return name


def channel_path(channel: str) -> str:
    return f"/v1/channels/{segment('channel', channel)}"


def receiver_path(channel: str, receiver: str) -> str:
    return f"{channel_path(channel)}/receivers/{segment('receiver', receiver)}"


def rule_path(name: str) -> str:
    return f"/v1/rules/{segment('name', name)}"


def is_source(role: Role | None) -> bool | None:
    """The API's `source` filter for a role. None keeps both."""
    return None if role is None else arguments.one_of("role", role, get_args(Role)) == "source"


def time_text(argument: str, time: Time | None) -> str | None:
    """Refuses a datetime without a zone, which is local time to Python and UTC to the server."""
    if not isinstance(time, datetime):
        return None if time is None else str(time)
    if time.utcoffset() is None:
        raise SettingError(f"{argument} needs a time zone, as in datetime.now(UTC)")
    return time.isoformat()


def time_range(since: Time | None, until: Time | None, newest_first: bool) -> dict[str, object]:
    return {
        "since": time_text("since", since),
        "until": time_text("until", until),
        "order": "desc" if newest_first else None,
    }


def word_list(argument: str, words: Words | None) -> list[str] | None:
    """Refuses an empty list, which would reach the server as no filter and so match everything."""
    if words is None:
        return None
    listed = list(words) if isinstance(words, Iterable) and not isinstance(words, str) else [words]
    if not listed:
        raise SettingError(f"{argument} is empty; give None for all")
    return listed


def label_query(labels: LabelQuery | None) -> dict[str, object]:
    if labels is None:
        return {}
    if not isinstance(labels, Mapping):
        raise SettingError(f"labels must be a dict such as {{'region': 'north'}}, not {labels!r}")
    texts = []
    for key, values in labels.items():
        for value in word_list(f"labels[{key!r}]", values) or [""]:
            if not isinstance(key, str) or not isinstance(value, str):
                raise SettingError(f"labels takes text, not {key!r}: {value!r}")
            if problem := labels_problem({key: value}):
                raise SettingError(problem)
            texts.append(f"{key}={value}")
    return {"label": texts}


def item_limit(limit: int | None) -> int | None:
    return None if limit is None else arguments.whole_number("limit", limit, 1, sys.maxsize)
