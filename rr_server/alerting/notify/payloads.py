"""The body and headers that each kind of destination takes.

In chat, users' text goes only where the service reads no markup: in Slack's plain text objects,
Mattermost's code spans, and the text runs of an Adaptive Card. PagerDuty reads none.
"""

import base64
import hashlib
import hmac
import html
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from rr_server.alerting.notify.message import (
    Message,
    affected,
    cause,
    dashboard_url,
    describe,
    group_link,
    one_line,
    page_link,
    shared_labels,
)
from rr_server.fields import rfc3339, to_plain
from rr_server.labels import prefixed
from rr_server.settings import ServerSettings
from rrvqm.documents import Alert

REPEAT_S = 60.0
"""How often firing alerts are sent to Alertmanager again. It expects about once a minute."""
_VALID_S = 4 * REPEAT_S
"""Alertmanager resolves an alert this long after it was last sent, so a few repeats may fail."""

_CHANNEL_WIDE_SHARE = 0.5
"""A fault on more than this share of a channel's receivers most likely has one cause upstream."""

_LINK_TEXT = "Open in rrvqm"
_MAX_SUMMARY_CHARACTERS = 1024
_ROUTING_KEY_CHARACTERS = 32
"""PagerDuty refuses an event with a longer summary, or with a key of another length."""


# Plain webhooks


def notification_id(alerts: Sequence[Alert]) -> str:
    """Returns an id that stays the same when the notification is retried."""
    identity = ",".join(sorted(f"{alert.id}:{alert.state}" for alert in alerts))
    return hashlib.sha256(identity.encode()).hexdigest()[:32]


def webhook_body(alerts: Sequence[Alert], receivers: int, server: ServerSettings) -> dict[str, Any]:
    """Builds a webhook's body for one group of alerts, on a channel with `receivers` receivers."""
    first = alerts[0]
    count = sum(alert.receiver is not None for alert in alerts)
    is_alone = len(alerts) == 1
    # A fault is channel-wide if it is on the source, or on several receivers and over half of them.
    is_channel_wide = count < len(alerts) or count > max(_CHANNEL_WIDE_SHARE * receivers, 1)
    who = affected(alerts, receivers)
    dashboard = dashboard_url(server)
    link = group_link(alerts, server)
    text = f"[{first.state}] {first.channel}, {who}: {describe(alerts)}"
    return {
        "version": 1,
        "id": notification_id(alerts),
        "state": first.state,
        "reason": first.reason,
        "rule": first.rule,
        "severity": first.severity,
        "channel": first.channel,
        "receiver": first.receiver if is_alone else None,
        "channel_wide": is_channel_wide,
        "value": first.value if is_alone else None,
        "cause": cause(alerts),
        "labels": shared_labels(alerts),
        "text": f"{text} {link}" if link else text,
        "url": server.public_url,
        "link": link,
        "alerts": [
            to_plain(alert) | {"link": page_link(dashboard, alert.channel, alert.receiver)}
            for alert in alerts
        ],
    }


def signing_key(secret: str) -> bytes:
    """Returns a secret's bytes. As in Standard Webhooks, what follows `whsec_` is base64.

    Raises ValueError if it is not.
    """
    if secret.startswith("whsec_"):
        return base64.b64decode(secret.removeprefix("whsec_"), validate=True)
    return secret.encode()


def webhook_headers(id_: str, body: bytes, key: bytes | None, now_s: float) -> dict[str, str]:
    """Returns the Standard Webhooks headers, with a signature if there is a key."""
    headers = {"webhook-id": id_, "webhook-timestamp": str(int(now_s))}
    if key is not None:
        digest = hmac.digest(key, f"{id_}.{int(now_s)}.".encode() + body, "sha256")
        headers["webhook-signature"] = "v1," + base64.b64encode(digest).decode()
    return headers


# Alertmanager


def alertmanager_alert(alert: Alert, server: ServerSettings, now_s: float) -> dict[str, Any]:
    """Builds one alert for Alertmanager's API.

    Alertmanager identifies an alert by its labels, so values that change go in the annotations.
    """
    labels = {"alertname": alert.rule, "channel": alert.channel, "severity": alert.severity}
    if alert.receiver is not None:
        labels["receiver"] = alert.receiver
    labels |= prefixed(alert.labels if alert.notified_labels is None else alert.notified_labels)
    annotations = {"summary": alert.summary, "id": alert.id, "metric": alert.metric}
    annotations["description"] = describe([alert])
    if alert.reason is not None:
        annotations["reason"] = alert.reason
    if alert.cause:
        annotations["cause"] = alert.cause
    if alert.value is not None:
        annotations["value"] = f"{alert.value:g}"
    # After a step back of the wall clock our dates are ahead of it, which Alertmanager would obey.
    starts_s = min((alert.fired or alert.start).timestamp(), now_s)
    document = {
        "labels": labels | {"service": "rrvqm"},
        "annotations": annotations,
        "startsAt": rfc3339(starts_s),
        "endsAt": rfc3339(min(alert.end.timestamp(), now_s) if alert.end else now_s + _VALID_S),
    }
    link = page_link(dashboard_url(server), alert.channel, alert.receiver)
    return document | {"generatorURL": link} if link else document


# PagerDuty's Events API v2


def pagerduty_event(message: Message, destination: str, routing_key: str) -> dict[str, Any]:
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
    links = [{"href": message.link, "text": _LINK_TEXT}]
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


# Slack, Mattermost and Teams

_ZERO_WIDTH_SPACE = "\u200b"
_SLACK_HEADER_CHARACTERS = 150
_SLACK_SECTION_CHARACTERS = 3000
_SLACK_FIELD_CHARACTERS = 2000
"""Slack refuses a message in which a text is longer than these."""
_MATTERMOST_LOOKALIKES = str.maketrans({"`": "\u02cb", "<": "\uff1c"})
"""A backtick would end a code span. Mattermost rewrites `<!channel>` and `<url|text>`, as Slack
writes them, before it looks for code spans."""
_SHORT_FIELD_CHARACTERS = 40
"""Mattermost puts two fields side by side if they are called short. This many fit."""


class _Look(NamedTuple):
    symbol: str
    rgb: str
    card_colour: str


_FIRING_LOOKS = {
    "critical": _Look("🔴", "#d03b3b", "attention"),
    "warning": _Look("🟠", "#e8912d", "warning"),
    "info": _Look("🔵", "#2a78d6", "accent"),
}
_RECOVERED_LOOK = _Look("🟢", "#2e9e4f", "good")
_ENDED_LOOK = _Look("⚪", "#8a8a8a", "default")
"""An alert that ended without a recovery is not green, since the fault may still be there."""


def _slack(message: Message) -> dict[str, Any]:
    """Lays the message out in Block Kit. `text` is shown only in push notifications."""
    title = f"{_look(message).symbol} {_title(message)}"
    fields = [
        _slack_text(f"{name}: {text}", _SLACK_FIELD_CHARACTERS)
        for name, text in message.facts.items()
    ]
    blocks: list[dict[str, Any]] = [
        {"type": "header", "text": _slack_text(title, _SLACK_HEADER_CHARACTERS)},
        {"type": "section", "text": _slack_text(message.description, _SLACK_SECTION_CHARACTERS)},
        {"type": "section", "fields": fields},
    ]
    if message.link:
        # A button would need an app that answers Slack when it is pressed.
        link = f"<{html.escape(message.link, quote=False)}|{_LINK_TEXT}>"
        blocks.append(
            {"type": "section", "text": {"type": "mrkdwn", "text": link, "verbatim": True}}
        )
    return {
        "text": _slack_text(message.headline, _SLACK_SECTION_CHARACTERS)["text"],
        "mrkdwn": False,
        "unfurl_links": False,
        "blocks": blocks,
    }


def _mattermost(message: Message) -> dict[str, Any]:
    """Lays the message out in Markdown with an attachment. A `channel` would name a chat room."""
    look = _look(message)
    title = f"{look.symbol} **{message.first.state.capitalize()}:** {_code(message.subject)}"
    fields = [
        {"title": name, "value": _code(text), "short": len(text) <= _SHORT_FIELD_CHARACTERS}
        for name, text in message.facts.items()
    ]
    attachment = {
        "fallback": _without_mentions(message.headline).translate(_MATTERMOST_LOOKALIKES),
        "color": look.rgb,
        "text": _code(message.description),
        "fields": fields,
    }
    text = f"{title} [{_LINK_TEXT}]({message.link})" if message.link else title
    return {"text": text, "attachments": [attachment]}


def _teams(message: Message) -> dict[str, Any]:
    """Lays the message out as an Adaptive Card. A TextBlock or a FactSet would read Markdown."""
    colour = _look(message).card_colour
    body = [
        _paragraph(_run(_title(message), weight="bolder", size="medium", color=colour)),
        _paragraph(_run(message.description)),
    ]
    body += [
        _paragraph(_run(f"{name}: ", weight="bolder"), _run(text)) | {"spacing": "small"}
        for name, text in message.facts.items()
    ]
    card: dict[str, Any] = {
        "$schema": "http://adaptivecards.io/schemas/adaptive-card.json",
        "type": "AdaptiveCard",
        "version": "1.2",
        "body": body,
    }
    if message.link:
        card["actions"] = [{"type": "Action.OpenUrl", "title": _LINK_TEXT, "url": message.link}]
    kind = "application/vnd.microsoft.card.adaptive"
    return {
        "type": "message",
        "attachments": [{"contentType": kind, "contentUrl": None, "content": card}],
    }


CHAT_FORMS: dict[str, Callable[[Message], dict[str, Any]]] = {
    "slack": _slack,
    "mattermost": _mattermost,
    "teams": _teams,
}


def _look(message: Message) -> _Look:
    if message.is_firing:
        return _FIRING_LOOKS[message.first.severity]
    return _RECOVERED_LOOK if message.is_recovery else _ENDED_LOOK


def _title(message: Message) -> str:
    return f"{message.first.state.capitalize()}: {message.subject}"


def _without_mentions(text: str) -> str:
    """Keeps `@name` from being a mention, even if someone quotes or forwards the message."""
    return text.replace("@", "@" + _ZERO_WIDTH_SPACE)


def _slack_text(text: str, max_characters: int) -> dict[str, Any]:
    escaped = html.escape(_without_mentions(text), quote=False)
    if len(escaped) > max_characters:
        escaped = re.sub(r"&\w*$", "", escaped[: max_characters - 1]) + "…"
    return {"type": "plain_text", "text": escaped, "emoji": False}


def _code(text: str) -> str:
    return f"`{_without_mentions(text).translate(_MATTERMOST_LOOKALIKES)}`"


def _paragraph(*runs: dict[str, str]) -> dict[str, Any]:
    return {"type": "RichTextBlock", "inlines": list(runs)}


def _run(text: str, **style: str) -> dict[str, str]:
    # A card replaces `{{DATE(...)}}` and `{{TIME(...)}}`, even where it reads no Markdown.
    text = re.sub(r"\{(?=\{)", "{" + _ZERO_WIDTH_SPACE, _without_mentions(text))
    return {"type": "TextRun", "text": text, **style}
