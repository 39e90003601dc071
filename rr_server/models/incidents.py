"""Incidents and their evidence, as the API returns them."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from rr_server.fields import Time
from rr_server.models.agents import HeatMap
from rr_server.models.alerts import Alert
from rr_server.models.rules import Note, Severity

IncidentState = Literal["open", "acknowledged", "resolved"]
Phase = Literal["before", "during", "after"]


class Evidence(BaseModel):
    """The source's picture and a receiver's, from one moment of an incident."""

    time: Time = Field(description="When the receiver showed its picture.")
    source: str = Field(description="The path of the source's JPEG.")
    received: str = Field(description="The path of the receiver's JPEG.")
    receiver: str
    phase: Phase
    source_frame: int
    aligned: bool = Field(
        description="Both show `source_frame`. False if the receiver had no lock, as when it shows "
        "another programme: the source's picture is then the one that it should have shown."
    )
    heat_map: HeatMap | None = Field(description="The damage in that fifth of a second.")


class AcknowledgementRequest(BaseModel):
    model_config = ConfigDict(extra="forbid")

    comment: Note = ""


class Acknowledgement(BaseModel):
    time: Time
    by: str | None = Field(description="The token's name. Null if the server asks for no token.")
    comment: str


class Incident(BaseModel):
    """The alerts of one channel that have one cause."""

    id: str
    channel: str
    state: IncidentState
    severity: Severity = Field(description="That of its most severe alert.")
    start: Time = Field(description="When its first alert's rule was first breached.")
    end: Time | None
    origin: str | None = Field(description="The receiver where it begins, or null for the source.")
    cause: str = Field(description='A few words, such as "packet loss" or "no signal".')
    summary: str = Field(description="What is wrong and where it begins, in a sentence or two.")
    receivers: list[str] = Field(description="The receivers that it has affected, by name.")
    shared_labels: dict[str, str] = Field(
        description="The labels that all of its receivers have, and no healthy one of the channel."
    )
    alerts: list[Alert] = Field(description="A list of incidents gives only the first 20.")
    alert_count: int
    silenced: bool = Field(description="A silence covers every alert that is firing.")
    acknowledgement: Acknowledgement | None
    evidence: list[Evidence]
    no_evidence: str | None = Field(description="If `evidence` is empty, the reason.")
