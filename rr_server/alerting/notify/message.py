"""What a notification tells a person, as plain text that each service's form then lays out."""

import socket
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self
from urllib.parse import quote

from rr_server.settings import ServerSettings
from rrvqm.documents import Alert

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
_MAX_CAUSES = 3
"""A group's causes are named up to this many, the commonest first, so that they fit in a line."""
_ANY_ADDRESS = ("", "0.0.0.0", "::")

_ENDINGS = {
    "recovered": "recovered",
    "stopped": "the agent was stopped, and the fault may still be there",
    "rule_removed": "the rule was removed, and the fault may still be there",
    "rule_changed": "the rule's severity was changed, and a new alert takes this one's place",
    "deleted": "it was deleted, and the fault may still be there",
}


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
        figures, labels = _values(alerts), shared_labels(alerts)
        facts = {
            "Value": figures and f"{first.metric} {figures}",
            "Cause": cause(alerts),
            "Rule": first.rule,
            "Severity": first.severity,
            "Labels": ", ".join(f"{key}={value}" for key, value in labels.items()),
            "Receivers": _names(alerts) if len(alerts) > 1 else "",
        }
        return cls(
            first,
            affected(alerts, receiver_count),
            one_line(describe(alerts), _MAX_DESCRIPTION_CHARACTERS) or first.rule,
            {name: one_line(text, _MAX_FACT_CHARACTERS) for name, text in facts.items() if text},
            _usable(group_link(alerts, server)),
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


def describe(alerts: Sequence[Alert]) -> str:
    """Returns one line of text for alerts that share their rule, state and reason."""
    first = alerts[0]
    measured = ""
    if figures := _values(alerts):
        when = {None: "measured", "recovered": "now"}.get(first.reason, "last measured")
        measured = f" ({when} {figures})"
    because = f", caused by {words}" if (words := cause(alerts)) else ""
    if first.reason is None:
        return first.summary + measured + because + _finding(alerts)
    return f"{_ENDINGS[first.reason]}{measured}. The alert was: {first.summary}{because}"


def affected(alerts: Sequence[Alert], receiver_count: int) -> str:
    """Names the receiver of a single alert, and counts those of several."""
    if len(alerts) == 1:
        return alerts[0].receiver or "source"
    count = sum(alert.receiver is not None for alert in alerts)
    # Receivers that have been deleted are no longer counted in their channel.
    receivers = f"{count} of {max(count, receiver_count)} receivers"
    return receivers if count == len(alerts) else f"source and {receivers}"


def _values(alerts: Sequence[Alert]) -> str:
    """Returns the alerts' value, or their range. It is empty for a rule on a condition."""
    found = [alert.value for alert in alerts if alert.value is not None]
    if not found:
        return ""
    least, most = f"{min(found):.3g}", f"{max(found):.3g}"
    return least if least == most else f"{least} to {most}"


def cause(alerts: Sequence[Alert]) -> str:
    """Returns the alerts' cause. If they differ, each is given with its count."""
    counts = Counter(alert.cause for alert in alerts if alert.cause).most_common(_MAX_CAUSES)
    return ", ".join(
        words if count == len(alerts) else f"{words} at {count}" for words, count in counts
    )


def shared_labels(alerts: Sequence[Alert]) -> dict[str, str]:
    """Returns the labels that all of the alerts have."""
    return {
        key: value
        for key, value in alerts[0].labels.items()
        if all(alert.labels.get(key) == value for alert in alerts)
    }


def _finding(alerts: Sequence[Alert]) -> str:
    """What was found. If the receivers differ, it is given for the first that has a finding."""
    first = next((alert for alert in alerts if alert.detail), None)
    if first is None:
        return ""
    is_shared = all(alert.detail == first.detail for alert in alerts)
    return f": {first.detail}" if is_shared else f". At {first.receiver}: {first.detail}"


def _names(alerts: Sequence[Alert]) -> str:
    names = sorted(alert.receiver for alert in alerts if alert.receiver)
    named, rest = ", ".join(names[:_MAX_NAMED_RECEIVERS]), len(names) - _MAX_NAMED_RECEIVERS
    return f"{named} and {rest} more" if rest > 0 else named


def group_link(alerts: Sequence[Alert], server: ServerSettings) -> str | None:
    """Returns the URL of a single alert's page, or of the channel's for several."""
    first = alerts[0]
    return page_link(
        dashboard_url(server), first.channel, first.receiver if len(alerts) == 1 else None
    )


def page_link(dashboard_url: str | None, channel: str, receiver: str | None) -> str | None:
    """Returns the URL of a receiver's or a channel's page. Valid names never need escaping."""
    if dashboard_url is None:
        return None
    page = f"?q={channel}" if receiver is None else f"receivers/{channel}/{receiver}"
    return f"{dashboard_url.partition('#')[0].rstrip('/')}/#/{page}"


def dashboard_url(server: ServerSettings) -> str | None:
    """Returns `public_url`, or else the address that the server listens on, if that is known."""
    if server.public_url or not server.port:
        return server.public_url or None
    host = server.host.strip("[]")
    host = socket.gethostname() if host in _ANY_ADDRESS else host
    host = f"[{host}]" if ":" in host else host
    return f"{'https' if server.tls_cert else 'http'}://{host}:{server.port}"


def is_web_address(url: str) -> bool:
    """True if a chat service or a browser would take the URL for a link to a page."""
    return url.strip().lower().startswith(("http://", "https://"))


def _usable(link: str | None) -> str | None:
    if link is None or not is_web_address(link):
        return None
    link = quote(link.strip(), safe="%/:?#=&[]")
    return link if len(link) <= _MAX_LINK_CHARACTERS else None
