"""The events that PagerDuty's Events API v2 takes. It reads no markup in them."""

import re
from typing import Any
from urllib.parse import urlsplit

from rr_server.delivery.message import Message, one_line
from rr_server.fields import rfc3339
from rr_server.models.alerts import Alert

_MAX_SUMMARY_CHARACTERS = 1024
_ROUTING_KEY_CHARACTERS = 32
"""PagerDuty refuses an event with a longer summary, or with a key of another length."""


def event(message: Message, destination: str, routing_key: str) -> dict[str, Any]:
    """Builds the trigger or the resolve of one group of alerts."""
    first = message.first
    details = {name.lower(): text for name, text in message.facts.items()}
    document = {
        "routing_key": routing_key,
        "event_action": "trigger" if message.is_firing else "resolve",
        "dedup_key": dedup_key(destination, first),
        "payload": {
            "summary": one_line(
                f"{message.subject}: {message.description}", _MAX_SUMMARY_CHARACTERS
            ),
            "source": first.channel,
            "severity": first.severity,
            "timestamp": rfc3339((first.end or first.fired or first.start).timestamp()),
            "component": message.affected,
            "group": first.channel,
            "class": first.rule,
            "custom_details": {"description": message.description, **details},
        },
        "client": "rrvqm",
    }
    if message.link is None:
        return document
    links = [{"href": message.link, "text": "Open in rrvqm"}]
    return document | {"client_url": message.link, "links": links}


def dedup_key(destination: str, alert: Alert) -> str:
    """Names PagerDuty's alert. It does not depend on which receivers were grouped together.

    Each name has at most 64 characters and no slash, so the key is unique, and within the 255
    characters allowed.
    """
    return f"rrvqm/{destination.removeprefix('webhooks.')}/{alert.channel}/{alert.rule}"


def routing_key_problem(key: str, url: str) -> str | None:
    """Says what is wrong with a key, without quoting it.

    Other services take the same events with keys of their own, so only PagerDuty's has a length.
    """
    if not re.fullmatch(r"[!-~]+", key):
        return "must be one word of ASCII"
    is_pagerduty = (urlsplit(url).hostname or "").endswith(".pagerduty.com")
    if is_pagerduty and len(key) != _ROUTING_KEY_CHARACTERS:
        return (
            f"has {len(key)} characters, and the integration key of an Events API v2 integration "
            f"has {_ROUTING_KEY_CHARACTERS}"
        )
    return None
