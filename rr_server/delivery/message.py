"""What a notification tells a person, as plain text that each service's form then lays out."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self
from urllib.parse import quote

from rr_server.delivery import wording
from rr_server.models.alerts import Alert
from rr_server.settings import ServerSettings

_MAX_DESCRIPTION_CHARACTERS = 1400
"""Room for a rule's description and a finding, of 500 characters each, and the words around."""
_MAX_FACT_CHARACTERS = 900
"""Room for all of an agent's labels. With the limit above, a message stays within Teams' 28 KB."""
_MAX_NAMED_RECEIVERS = 10
"""More would fill a chat room's screen. The link leads to the rest."""
_MAX_LINK_CHARACTERS = 2000
"""A longer link is left out, since a service would refuse the whole message for it."""
_UNPRINTABLE_CATEGORIES = ("Cc", "Cs")
_DIRECTION_CONTROLS = "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"


@dataclass(frozen=True, slots=True)
class Message:
    """One group of alerts. Every text is one line of bounded length, and is not yet escaped."""

    first: Alert
    """It has the channel, rule and state that the whole group has."""
    affected: str
    """A receiver's name, "source", or a count of receivers."""
    description: str
    facts: dict[str, str]
    """Such things as the value and the cause, by their headings. None is empty."""
    link: str | None
    """It has no character that could end a link in a service's markup."""

    @classmethod
    def of(cls, alerts: Sequence[Alert], receiver_count: int, server: ServerSettings) -> Self:
        first = alerts[0]
        values, labels = wording.values(alerts), wording.shared_labels(alerts)
        facts = {
            "Value": values and f"{first.metric} {values}",
            "Cause": wording.cause(alerts),
            "Rule": first.rule,
            "Severity": first.severity,
            "Labels": ", ".join(f"{key}={value}" for key, value in labels.items()),
            "Receivers": _names(alerts) if len(alerts) > 1 else "",
        }
        return cls(
            first,
            wording.affected(alerts, receiver_count),
            one_line(wording.describe(alerts), _MAX_DESCRIPTION_CHARACTERS) or first.rule,
            {name: one_line(text, _MAX_FACT_CHARACTERS) for name, text in facts.items() if text},
            _usable(wording.group_link(alerts, server)),
        )

    @property
    def is_firing(self) -> bool:
        return self.first.state == "firing"

    @property
    def is_recovery(self) -> bool:
        return self.first.reason == "recovered"

    @property
    def subject(self) -> str:
        return f"{self.first.channel}, {self.affected}"

    @property
    def headline(self) -> str:
        """The line that a telephone shows. It has names, but none of a user's free text."""
        facts = (self.facts[name] for name in ("Rule", "Value", "Cause") if name in self.facts)
        return f"[{self.first.state}] {self.subject}: {', '.join(facts)}"


def one_line(text: str, max_characters: int) -> str:
    """Puts spaces for line ends and control characters, and shortens the text if it is too long."""
    printable = "".join(
        " " if unicodedata.category(c) in _UNPRINTABLE_CATEGORIES or c in _DIRECTION_CONTROLS else c
        for c in text
    )
    line = " ".join(printable.split())
    return line if len(line) <= max_characters else line[: max_characters - 1] + "…"


def _names(alerts: Sequence[Alert]) -> str:
    names = sorted(alert.receiver for alert in alerts if alert.receiver)
    named, rest = ", ".join(names[:_MAX_NAMED_RECEIVERS]), len(names) - _MAX_NAMED_RECEIVERS
    return f"{named} and {rest} more" if rest > 0 else named


def _usable(link: str | None) -> str | None:
    if link is None or not wording.is_web_address(link):
        return None
    link = quote(link.strip(), safe="%/:?#=&[]")
    return link if len(link) <= _MAX_LINK_CHARACTERS else None
