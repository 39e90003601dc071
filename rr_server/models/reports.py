"""The availability report, as the API returns it."""

from pydantic import BaseModel, Field

from rr_server.fields import Time
from rr_server.models.rules import Severity


class Availability(BaseModel):
    """The five times add up to the span. For several receivers, each is their mean."""

    receivers: int
    good_s: int
    degraded_s: int
    bad_s: int
    no_signal_s: int
    not_measured_s: int
    estimated_s: int = Field(
        description="How much of the first four was estimated, from the history of release 0.1."
    )
    availability: float | None = Field(
        description="The share of the measured time that was good or degraded. Null if none was "
        "measured."
    )
    measured: float = Field(description="The share of the span that was measured.")


class RowName(BaseModel):
    name: str | None = Field(
        description="The channel, `channel/receiver`, or the label's value. Null for the receivers "
        "without the label."
    )
    channel: str | None = Field(description="Null if the report is by a label.")
    receiver: str | None = Field(description="Null unless the report is by receiver.")


class AvailabilityRow(Availability, RowName):
    """One channel, one receiver, or the receivers that have one value of a label."""


class RankedIncident(BaseModel):
    """The outline of an incident. `/v1/incidents/{id}` has the rest."""

    id: str
    channel: str
    severity: Severity
    start: Time
    end: Time | None
    duration_s: int = Field(description="How much of it lies within the span.")
    origin: str | None
    cause: str
    summary: str
    receiver_count: int


class AvailabilityReport(BaseModel):
    since: Time
    until: Time
    span_s: int
    by: str
    items: list[AvailabilityRow] = Field(description="In order of name.")
    total: Availability = Field(description="All the receivers of the report together.")
    label_keys: list[str] = Field(description="The labels that these receivers have, for `by`.")
    incidents: list[RankedIncident] = Field(description="The worst of the span, worst first.")
    incidents_truncated: bool = Field(
        description="The search for these receivers' incidents ended early, so more may exist."
    )
