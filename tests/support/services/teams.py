"""The webhook of a Teams workflow, with the parts of Adaptive Cards 1.2 that carry text."""

import re
from typing import Literal

from pydantic import Field

from tests.support.services.base import Service, Strict


class TextRun(Strict):
    type: Literal["TextRun"]
    text: str
    weight: Literal["default", "lighter", "bolder"] = "default"
    size: Literal["default", "small", "medium", "large", "extraLarge"] = "default"
    color: Literal["default", "dark", "light", "accent", "good", "warning", "attention"] = "default"


class RichTextBlock(Strict):
    type: Literal["RichTextBlock"]
    inlines: list[TextRun]
    spacing: Literal["default", "none", "small", "medium", "large"] = "default"


class OpenUrl(Strict):
    type: Literal["Action.OpenUrl"]
    title: str
    url: str = Field(pattern=r"^https?://\S+$")


class Card(Strict):
    schema_url: Literal["http://adaptivecards.io/schemas/adaptive-card.json"] = Field(
        alias="$schema"
    )
    type: Literal["AdaptiveCard"]
    version: Literal["1.2", "1.3", "1.4", "1.5"]
    body: list[RichTextBlock] = Field(min_length=1)
    actions: list[OpenUrl] = Field([], max_length=6)


class Attachment(Strict):
    content_type: Literal["application/vnd.microsoft.card.adaptive"] = Field(alias="contentType")
    content_url: None = Field(alias="contentUrl")
    content: Card


class Post(Strict):
    type: Literal["message"]
    attachments: list[Attachment] = Field(min_length=1, max_length=1)

    @property
    def shown(self):
        body = self.attachments[0].content.body
        return "\n".join("".join(run.text for run in block.inlines) for block in body)

    @property
    def markup(self):
        """Its links and date functions. A run has no Markdown, and a mention needs an entity."""
        links = [action.url for action in self.attachments[0].content.actions]
        return re.findall(r"\{\{(?:DATE|TIME)", self.shown) + links


class Teams(Service):
    schema, max_bytes, success = Post, 28_000, 202
