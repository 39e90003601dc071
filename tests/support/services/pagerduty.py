"""PagerDuty's Events API v2, with the alerts that it keeps."""

from typing import Any, Literal

from pydantic import AwareDatetime, Field, model_validator

from tests.support.services.base import Service, Strict

ROUTING_KEY = "0123456789abcdef" * 2


class Payload(Strict):
    summary: str = Field(min_length=1, max_length=1024)
    source: str = Field(min_length=1)
    severity: Literal["critical", "error", "warning", "info"]
    timestamp: AwareDatetime | None = None
    component: str = ""
    group: str = ""
    kind: str = Field("", alias="class")
    custom_details: dict[str, Any] = Field({})


class Link(Strict):
    href: str = Field(pattern=r"^https?://\S+$")
    text: str = ""


class Event(Strict):
    routing_key: str = Field(min_length=32, max_length=32)
    event_action: Literal["trigger", "acknowledge", "resolve"]
    dedup_key: str = Field(min_length=1, max_length=255)
    payload: Payload | None = None
    client: str = ""
    client_url: str = ""
    links: list[Link] = Field([])

    @model_validator(mode="after")
    def has_payload(self):
        assert self.payload or self.event_action != "trigger", "a trigger needs a payload"
        return self

    @property
    def shown(self):
        return "\n".join([self.payload.summary, *self.payload.custom_details.values()])

    @property
    def markup(self):
        return [link.href for link in self.links]


class PagerDuty(Service):
    """`open` has the keys of its open alerts, and `pages` counts the alerts that it has opened."""

    schema, max_bytes, success = Event, 512_000, 202
    refusal = b'{"status": "invalid event", "message": "Event object is invalid"}'

    def __init__(self, *statuses, **options):
        super().__init__(*statuses, **options)
        self.open, self.pages = set(), 0

    def take(self, event):
        key = event.routing_key, event.dedup_key
        if event.event_action == "trigger":
            self.pages += key not in self.open
            self.open.add(key)
        elif event.event_action == "resolve":
            self.open.discard(key)
        super().take(event)
