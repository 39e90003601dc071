"""The availability report, with the field names of the REST API. See docs/reports.md."""

from datetime import datetime

from msgspec import Struct


class Availability(Struct, frozen=True, kw_only=True):
    """The five times add up to the span. For several receivers, each is their mean."""

    receivers: int
    good_s: int
    degraded_s: int
    bad_s: int
    no_signal_s: int
    not_measured_s: int
    estimated_s: int
    availability: float | None
    """The share of the measured time that was good or degraded."""
    measured: float
    """The share of the span that was measured."""


class AvailabilityRow(Availability, frozen=True, kw_only=True):
    name: str | None
    """The channel, `channel/receiver` or the label's value. None for those without the label."""
    channel: str | None
    receiver: str | None


class RankedIncident(Struct, frozen=True, kw_only=True):
    id: str
    channel: str
    severity: str
    start: datetime
    end: datetime | None
    duration_s: int
    """How much of it lies within the span."""
    origin: str | None
    cause: str
    summary: str
    receiver_count: int


class AvailabilityReport(Struct, frozen=True, kw_only=True):
    since: datetime
    until: datetime
    span_s: int
    by: str
    items: tuple[AvailabilityRow, ...]
    total: Availability
    label_keys: tuple[str, ...]
    incidents: tuple[RankedIncident, ...]
    incidents_truncated: bool
