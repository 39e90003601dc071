"""Slack's incoming webhook, with the parts of Block Kit that carry text."""

import html
import re
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, model_validator

from tests.support.services.base import Service, Strict


class PlainText(Strict):
    type: Literal["plain_text"]
    text: str = Field(min_length=1, max_length=3000)
    emoji: bool = True


class Mrkdwn(Strict):
    type: Literal["mrkdwn"]
    text: str = Field(min_length=1, max_length=3000)
    verbatim: bool = False


def at_most(characters):
    def check(one):
        assert len(one.text) <= characters, f"over {characters} characters"
        return one

    return AfterValidator(check)


class Header(Strict):
    type: Literal["header"]
    text: Annotated[PlainText, at_most(150)]


class Section(Strict):
    type: Literal["section"]
    text: PlainText | Mrkdwn | None = None
    fields: list[Annotated[PlainText | Mrkdwn, at_most(2000)]] = Field([], max_length=10)

    @model_validator(mode="after")
    def has_content(self):
        assert self.text or self.fields, "a section needs text or fields"
        return self


class Post(Strict):
    text: str = Field(min_length=1, max_length=4000)
    mrkdwn: bool = True
    unfurl_links: bool = False
    blocks: list[Header | Section] = Field([], max_length=50)

    def _objects(self):
        return [one for b in self.blocks for one in (b.text, *getattr(b, "fields", ())) if one]

    @property
    def shown(self):
        return html.unescape("\n".join(one.text for one in self._objects()))

    @property
    def markup(self):
        """Every link, mention, style and emoji code that Slack would act on."""
        found = re.findall(r"<([^|>]*)", self.text)
        found += re.findall(r"[*_~`]", self.text) if self.mrkdwn else []
        for one in self._objects():
            found += map(html.unescape, re.findall(r"<([^|>]*)", one.text))
            rest = re.sub(r"<[^>]*>", "", one.text)
            if one.type == "mrkdwn":
                found += re.findall(r"[*_~`@#]|://|:\w+:", rest)
            elif one.emoji:
                found += re.findall(r":\w+:", rest)
        return found


class Slack(Service):
    schema, max_bytes, refusal = Post, 100_000, b"invalid_payload"
