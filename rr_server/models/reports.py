"""The availability report, as the API returns it."""

from pydantic import BaseModel, Field

from rr_server.fields import Time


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


class AvailabilityReport(BaseModel):
    since: Time
    until: Time
    span_s: int
    by: str
    items: list[AvailabilityRow] = Field(description="In order of name.")
    total: Availability = Field(description="All the receivers of the report together.")
    label_keys: list[str] = Field(description="The labels that these receivers have, for `by`.")
