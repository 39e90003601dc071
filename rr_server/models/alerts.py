"""Events, alerts and their destinations, as the API and notifications show them."""

from typing import Literal

from pydantic import BaseModel, Field

from rr_server.fields import Time
from rr_server.models.active_alert import Reason
from rr_server.models.rules import Metric, Severity
from rrvqm.results import EventType

AlertState = Literal["pending", "firing", "resolved"]


class Region(BaseModel):
    top: int
    left: int
    bottom: int
    right: int


class Event(BaseModel):
    type: EventType
    channel: str
    receiver: str | None = Field(description="Null for the source's own events.")
    start: Time
    end: Time | None = Field(description="Null until the event has ended.")
    detail: str
    region: Region | None = Field(default=None, description="The rectangle of an `overlay`.")
    never_had_sound: bool = Field(
        default=False,
        description="For `audio_lost`: it has never had sound. Rules call that `audio_missing`.",
    )
    labels: dict[str, str] = Field(default={}, description="Its agent's labels at the time.")


class Alert(BaseModel):
    id: str = Field(description="Stays the same from pending to resolved.")
    rule: str
    channel: str
    receiver: str | None = Field(description="Null for an alert on the channel's source.")
    state: AlertState
    severity: Severity
    metric: Metric
    value: float | None = Field(description="The metric's value when the state last changed.")
    summary: str
    detail: str = Field(
        default="",
        description="What was found: the receiver's `diagnosis` for `not_measured`, and the "
        "event's description for `geometry_changed`, `overlay` and `audio_lost`.",
    )
    cause: str = Field(
        default="", description="The score's `cause` when the alert fired, or a freeze's."
    )
    labels: dict[str, str] = Field(
        default={}, description="Its agent's labels. They follow the agent until it is resolved."
    )
    notified_labels: dict[str, str] | None = Field(
        default=None,
        description="The labels that it was notified with, if they have changed since.",
    )
    start: Time = Field(description="When the rule was first breached.")
    fired: Time | None
    end: Time | None
    reason: Reason | None = Field(
        description="Why it was resolved. Only `recovered` means that the fault is over."
    )
    silenced: bool
    replayed: bool = Field(
        description="It fired on replayed data, and no notification has been sent so far."
    )
    notified: bool = Field(description="Its notification has been queued for delivery.")


class Destination(BaseModel):
    """A webhook or an Alertmanager, and how delivery to it is going."""

    name: str = Field(description="Its section in the configuration file, such as `webhooks.ops`.")
    state: Literal["ok", "failing"] = Field(description="`failing` if the last attempt failed.")
    queued: int = Field(description="Alert state changes that are waiting to be delivered.")
    failing_since: Time | None = None
    cause: str | None = Field(default=None, description="Why the last attempt failed.")
    status: int | None = Field(default=None, description="The HTTP status of that attempt, if any.")
    dropped: int = Field(
        default=0,
        description="Alert state changes that were never delivered. It returns to 0 only after "
        "30 days without one.",
    )
    last_dropped: Time | None = None
    retry_in_s: float = Field(default=0.0, description="Seconds until the next attempt.")
