"""Mattermost's incoming webhook, with message attachments."""

import re

from markdown_it import MarkdownIt
from pydantic import Field

from tests.support.services.base import Service, Strict


class AttachmentField(Strict):
    title: str
    value: str
    short: bool = False


class Attachment(Strict):
    fallback: str = Field(min_length=1)
    color: str = Field("#000000", pattern=r"^#[0-9a-fA-F]{6}$")
    text: str = ""
    fields: list[AttachmentField] = Field([])


class Post(Strict):
    """It has no `channel`, so one is refused, as a chat room that does not exist would be."""

    text: str = Field(min_length=1, max_length=16_383)
    attachments: list[Attachment] = Field([])

    def _tokens(self):
        texts = [self.text]
        for attachment in self.attachments:
            texts += [attachment.text, *(field.value for field in attachment.fields)]
        for text in texts:
            # What is written in Slack's way is rewritten before the Markdown is read.
            text = re.sub(r"<!(channel|here|all)>", r"@\1", text)
            text = re.sub(r"<([^<|]+)\|([^>]+)>", r"[\2](\1)", text)
            for block in MarkdownIt().enable(["strikethrough", "table"]).parse(text):
                yield from block.children or [block]

    @property
    def shown(self):
        return "\n".join(token.content for token in self._tokens())

    @property
    def markup(self):
        """Every link, mention, style and emoji code, except for the bold word that comes first."""
        found = []
        for token in self._tokens():
            if token.type == "text":
                found += re.findall(r"[@#~]\w+|\w+://|www\.|:\w+:", token.content)
            elif token.type == "link_open":
                found.append(token.attrs["href"])
            elif token.nesting >= 0 and token.type not in ("code_inline", "paragraph_open"):
                found.append(token.type)
        found.remove("strong_open")
        return found


class Mattermost(Service):
    schema, max_bytes, refusal = Post, 100_000, b'{"message": "Unable to parse incoming data."}'
