"""The bodies that the incoming webhooks of Slack, Mattermost and Teams take.

Users' text goes only where the service reads no markup: in Slack's plain text objects, Mattermost's
code spans, and the text runs of an Adaptive Card.
"""

import html
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from rr_server.delivery.message import Message

_LINK_TEXT = "Open in rrvqm"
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


def slack(message: Message) -> dict[str, Any]:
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


def mattermost(message: Message) -> dict[str, Any]:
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


def teams(message: Message) -> dict[str, Any]:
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


FORMS: dict[str, Callable[[Message], dict[str, Any]]] = {
    "slack": slack,
    "mattermost": mattermost,
    "teams": teams,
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
