"""The documents of the REST API, which the server builds and the client returns.

Class names, field names and docstrings are public, since they make the OpenAPI document. Times are
datetimes in UTC. The client ignores unknown fields, and `rrvqm.schema` explains the keywords.
"""

from datetime import datetime
from typing import Annotated, Literal

from msgspec import Struct, field

from rrvqm.geometry import VideoFormat
from rrvqm.schema import (
    AudioState,
    BaseEvent,
    BaseScore,
    Calibration,
    EventType,
    LockSearch,
    Profile,
    State,
)
from rrvqm.wire.messages import BaseInputStats, Pins

Contribution = Literal[
    "si_loss", "hv_loss", "hv_gain", "chroma_spread", "si_gain", "ct_ati_gain", "chroma_extreme"
]
SoundMeasure = Literal["audio_offset_ms", "audio_loudness_change_db"]
Measure = Literal[
    "vqm", "mos", "delay_s", "coverage", "excess_vqm", "picture_lost", Contribution, SoundMeasure
]
"""The metrics that have a numeric value, which a rule compares with a threshold."""
Condition = Literal[EventType, "audio_missing", "agent_silent", "not_measured"]
"""The metrics that are either true or false."""
Metric = Literal[Measure, Condition]
Severity = Literal["info", "warning", "critical"]
AlertState = Literal["pending", "firing", "resolved"]
Reason = Literal["recovered", "stopped", "rule_removed", "rule_changed", "deleted"]
IncidentState = Literal["open", "acknowledged", "resolved"]
Phase = Literal["before", "during", "after"]
SourceState = Literal["live", "no_signal", "offline"]
HealthClass = Literal["good", "degraded", "bad", "no_signal", "not_measured", "stopped"]


# Scores, events and alerts


class Score(BaseScore[datetime], frozen=True, kw_only=True):
    """The General Model over one window. VQM runs from 0 (no impairment) to about 1."""

    channel: str
    receiver: str
    replayed: bool
    """It was scored late, after an outage of the agent's connection or of Redis."""
    expected_vqm: float | None = None
    """The VQM predicted from the bit rate, the format and the motion."""
    excess_vqm: float | None = None
    """`vqm` minus `expected_vqm`."""
    expected_extrapolated: bool = False
    expected_reason: str | None = None
    """Why `expected_vqm` is null or extrapolated."""


class ScoreSummary(Struct, frozen=True, kw_only=True):
    """A summary of the scores in the `step_s` seconds that start at `time`."""

    time: datetime
    step_s: int
    count: int
    vqm: float
    """The mean VQM."""
    vqm_worst: float
    mos: float
    rating: str
    expected_vqm: float | None


class Event(BaseEvent[Annotated[str, EventType], datetime], frozen=True, kw_only=True):
    """A fault or change that the model does not measure, such as a freeze."""

    channel: str
    receiver: str | None
    """Null for the source's own events."""
    labels: dict[str, str] = field(default_factory=dict)
    """Its agent's labels at the time."""


class Alert(Struct, frozen=True, kw_only=True):
    """A breach of a rule."""

    id: str
    """Stays the same from pending to resolved."""
    rule: str
    channel: str
    receiver: str | None
    """Null for an alert on the channel's source."""
    state: Annotated[str, AlertState]
    severity: Annotated[str, Severity]
    metric: Annotated[str, Metric]
    value: float | None
    """The metric's value when the state last changed."""
    summary: str
    detail: str = ""
    """What was found: the receiver's `diagnosis` for `not_measured`, and the event's description
    for `geometry_changed`, `overlay` and `audio_lost`."""
    cause: str = ""
    """The score's `cause` when the alert fired, or a freeze's."""
    labels: dict[str, str] = {}
    """Its agent's labels. They follow the agent until it is resolved."""
    notified_labels: dict[str, str] | None = None
    """The labels that it was notified with, if they have changed since."""
    start: datetime
    """When the rule was first breached."""
    fired: datetime | None
    end: datetime | None
    reason: Annotated[str, Reason] | None
    """Why it was resolved. Only `recovered` means that the fault is over."""
    silenced: bool
    replayed: bool
    """It fired on replayed data, and no notification has been sent so far."""
    notified: bool
    """Its notification has been queued for delivery."""


class Destination(Struct, frozen=True, kw_only=True):
    """A webhook or an Alertmanager, and how delivery to it is going."""

    name: str
    """Its section in the configuration file, such as `webhooks.ops`."""
    state: Annotated[str, Literal["ok", "failing"]]
    """`failing` if the last attempt failed."""
    queued: int
    """Alert state changes that are waiting to be delivered."""
    failing_since: datetime | None = None
    cause: str | None = None
    """Why the last attempt failed."""
    status: int | None = None
    """The HTTP status of that attempt, if any."""
    dropped: int = 0
    """Alert state changes that were never delivered. It returns to 0 only after 30 days without
    one."""
    last_dropped: datetime | None = None
    retry_in_s: float = 0.0
    """Seconds until the next attempt."""


# Sources, receivers and channels


class AgentHealth(Struct, frozen=True, kw_only=True):
    """How a source or a receiver is doing now, all things considered."""

    class_: Annotated[str, HealthClass] = field(name="class")
    reason: str
    """In words. Empty if it is good."""
    finding: str
    """A keyword for what decides the class, such as `freeze`, `stale` or `score`."""
    since: datetime | None
    """When that began, if it is known."""


class InputStats(BaseInputStats, frozen=True):
    """What the agent reports about its video input. Counts are totals since it started."""


class LinkStats(Struct, frozen=True, kw_only=True):
    """The socket between agent and server. Counts are totals for the agent's run."""

    connected: bool
    connected_at: datetime
    last_seen: datetime
    server: str
    """The server process that holds, or last held, the socket."""
    software: str
    connections: int
    bytes: int
    batches: int
    missed_batches: int
    """Batches that the agent discarded without sending."""
    kbps: float
    """The rate at which the agent sent over the last few seconds."""
    lag_s: float
    """The age of the newest batch when it was stored."""
    scoring: Annotated[str, Literal["server", "receiver"]] | None = None
    """Which end scores a receiver. Null for a source."""


class HeatMap(Struct, frozen=True, kw_only=True):
    """Where in the picture the damage is."""

    rows: int
    columns: int
    cells: tuple[int, ...]
    """Row by row, from 0 (none) to 255."""


class _Agent(Struct, frozen=True, kw_only=True):
    channel: str
    run: str
    health: AgentHealth
    since: datetime
    """When it entered its current state."""
    stopped: bool
    """The agent was shut down on purpose."""
    alerts: tuple[Alert, ...]
    """Its pending and firing alerts."""
    labels: dict[str, str] = {}
    """From the agent's `--label`."""
    audio_state: Annotated[str, AudioState] = "off"
    """`never` if the agent has never had sound; `off` if it is not measured."""
    input: InputStats
    link: LinkStats


class Source(_Agent, frozen=True, kw_only=True):
    """A channel's source."""

    state: Annotated[str, SourceState]
    format: VideoFormat | None
    """The latest format as it is scored, which for UHD is smaller than `input.format`. Null if the
    source has never had video."""
    profile: Annotated[str, Profile] | None
    """Null if it has never had video."""
    sad: float | None
    """Motion, as the sum of absolute differences per pixel."""


class ReceiverSummary(_Agent, frozen=True, kw_only=True):
    """A receiver, as lists show it."""

    receiver: str
    state: Annotated[str, State]
    score: Score | None
    """The latest score, however old it is. See `stale`."""
    stale: bool
    """`score` is not current: it is over 10 s old, or there is a `diagnosis`."""
    diagnosis: str | None = None
    """Why it gets no score although it shows the right programme, and what to try."""
    upstream: str | None = None
    """The receiver before it, from `--upstream`. Null for the source."""
    upstream_problem: str | None = None
    """Why `upstream` is not followed: a loop, or an unknown name."""
    sparkline: tuple[float | None, ...]
    """VQM for each of the last 60 s, oldest first; null where there is none."""


class Receiver(ReceiverSummary, frozen=True, kw_only=True):
    """A receiver. Lists leave out its `calibration`, `heat_map`, `search` and pins."""

    calibration: Calibration | None = None
    heat_map: HeatMap | None = None
    pins: Pins | None = None
    """Pins set through this API. They replace those the agent was started with."""
    agent_pins: Pins | None = None
    """The pins that the agent was started with, which apply while `pins` is null."""
    search: LockSearch | None = None
    """What has been tried, while it has video and no lock."""


class Channel(Struct, frozen=True, kw_only=True):
    channel: str
    source: Source | None
    receivers: tuple[ReceiverSummary, ...]
    """The first 1,000 at most, sorted by name."""
    receiver_count: int
    receivers_next: str | None
    """Pass it as `cursor` to `./receivers` for the remaining receivers."""


# Incidents


class Evidence(Struct, frozen=True, kw_only=True):
    """The source's picture and a receiver's, from one moment of an incident."""

    time: datetime
    """When the receiver showed its picture."""
    source: str
    """The path of the source's JPEG."""
    received: str
    """The path of the receiver's JPEG."""
    receiver: str
    phase: Annotated[str, Phase]
    source_frame: int
    aligned: bool
    """Both show `source_frame`. False if the receiver had no lock, as when it shows another
    programme: the source's picture is then the one that it should have shown."""
    heat_map: HeatMap | None
    """The damage in that fifth of a second."""


class Acknowledgement(Struct, frozen=True, kw_only=True):
    time: datetime
    by: str | None
    """The token's name. Null if the server asks for no token."""
    comment: str


class Incident(Struct, frozen=True, kw_only=True):
    """The alerts of one channel that have one cause."""

    id: str
    channel: str
    state: Annotated[str, IncidentState]
    severity: Annotated[str, Severity]
    """That of its most severe alert."""
    start: datetime
    """When its first alert's rule was first breached."""
    end: datetime | None
    origin: str | None
    """The receiver where it begins, or null for the source."""
    cause: str
    """A few words, such as "packet loss" or "no signal"."""
    summary: str
    """What is wrong and where it begins, in a sentence or two."""
    receivers: tuple[str, ...]
    """The receivers that it has affected, by name."""
    shared_labels: dict[str, str]
    """The labels that all of its receivers have, and no healthy one of the channel."""
    alerts: tuple[Alert, ...]
    """A list of incidents gives only the first 20."""
    alert_count: int
    silenced: bool
    """A silence covers every alert that is firing."""
    acknowledgement: Acknowledgement | None
    evidence: tuple[Evidence, ...]
    no_evidence: str | None
    """If `evidence` is empty, the reason."""


# The availability report


class Availability(Struct, frozen=True, kw_only=True):
    """The five times add up to the span. For several receivers, each is their mean."""

    receivers: int
    good_s: int
    degraded_s: int
    bad_s: int
    no_signal_s: int
    not_measured_s: int
    estimated_s: int
    """How much of the first four was estimated from stored scores and events."""
    availability: float | None
    """The share of the measured time that was good or degraded. Null if none was measured."""
    measured: float
    """The share of the span that was measured."""


class AvailabilityRow(Availability, frozen=True, kw_only=True):
    """One channel, one receiver, or the receivers that have one value of a label."""

    name: str | None
    """The channel, `channel/receiver`, or the label's value. Null for the receivers without the
    label."""
    channel: str | None
    """Null if the report is by a label."""
    receiver: str | None
    """Null unless the report is by receiver."""


class RankedIncident(Struct, frozen=True, kw_only=True):
    """The outline of an incident. `/v1/incidents/{id}` has the rest."""

    id: str
    channel: str
    severity: Annotated[str, Severity]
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
    """In order of name."""
    total: Availability
    """All the receivers of the report together."""
    label_keys: tuple[str, ...]
    """The labels that these receivers have, for `by`."""
    incidents: tuple[RankedIncident, ...]
    """The worst of the span, worst first."""
    incidents_truncated: bool
    """The search for these receivers' incidents ended early, so more may exist."""
