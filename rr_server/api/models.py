"""The answers of the REST interface. Rules and silences are in `rr_server.alerts.rules`."""

from typing import Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from rr_server.alerts.rules import Metric, Severity
from rr_server.fields import Time
from rrvqm.model.spec import Profile
from rrvqm.results import EventType, State

_Item = TypeVar("_Item")

SourceState = Literal["live", "no_signal", "offline"]
AlertState = Literal["pending", "firing", "resolved"]


class Page(BaseModel, Generic[_Item]):
    items: list[_Item]
    next: str | None = Field(description="Pass it as `cursor` for the next page.")


class Problem(BaseModel):
    """An error, as RFC 9457 has it."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str


class Health(BaseModel):
    status: Literal["ok"] = "ok"


class Region(BaseModel):
    """In the source's pixels; `bottom` and `right` are exclusive."""

    top: int
    left: int
    bottom: int
    right: int


class Calibration(BaseModel):
    """What was undone before scoring."""

    model_config = ConfigDict(extra="allow")

    delay_s: float
    shift_x: int
    shift_y: int
    gain: float
    offset: float
    reframed: bool
    uncertain: bool
    delay_ambiguous: bool
    valid_region: Region
    cb_gain: float | None = None
    cb_offset: float | None = None
    cr_gain: float | None = None
    cr_offset: float | None = None
    delay_histogram: dict[str, int] = {}
    pinned: list[str] = []
    warnings: list[str] = []


class Score(BaseModel):
    """The General Model over one window. VQM runs from 0 (no impairment) to about 1."""

    model_config = ConfigDict(extra="allow")

    channel: str
    receiver: str
    time: Time = Field(description="When the receiver got the window's last frame.")
    replayed: bool = Field(description="Scored late, because a link or the store was away.")
    model: Literal["general"]
    profile: Profile
    vqm: float
    vqm_error: float | None = Field(
        default=None, description="95% sampling error of a `compact` score."
    )
    mos: float
    rating: str
    parameters: dict[str, float]
    contributions: dict[str, float]
    source_run: str
    source_frames: tuple[int, int]
    window_s: float
    coverage: float
    calibration: Calibration
    expected_vqm: float | None = Field(
        default=None, description="What the bit rate alone would give."
    )
    excess_vqm: float | None = Field(default=None, description="`vqm` minus `expected_vqm`.")
    expected_extrapolated: bool = False
    expected_reason: str | None = Field(
        default=None, description="Why it is null, or extrapolated."
    )


class ScoreSummary(BaseModel):
    """The scores of one `step` of time, which starts at `time`."""

    time: Time
    step_s: int
    count: int
    vqm: float = Field(description="The mean.")
    vqm_worst: float
    mos: float
    rating: str
    expected_vqm: float | None


class Event(BaseModel):
    type: EventType
    channel: str
    receiver: str | None = Field(description="Null for the source's own events.")
    start: Time
    end: Time | None = Field(description="Null while it lasts.")
    detail: str


class Alert(BaseModel):
    id: str = Field(description="The same from pending to resolved.")
    rule: str
    channel: str
    receiver: str | None = Field(description="Null for an alert on the channel's source.")
    state: AlertState
    severity: Severity
    metric: Metric
    value: float | None = Field(description="The latest measure when the state last changed.")
    summary: str
    start: Time = Field(description="When the rule was first breached.")
    fired: Time | None
    end: Time | None
    reason: Literal["recovered", "stopped", "rule_removed", "deleted"] | None = Field(
        description="Why it was resolved. Only `recovered` says that the fault is over."
    )
    silenced: bool
    replayed: bool = Field(description="Found in replayed history, and so far told to nobody.")
    notified: bool = Field(description="Handed over for delivery.")


class Destination(BaseModel):
    """A webhook or an Alertmanager, and how delivery to it is going."""

    name: str = Field(description="Its section in the configuration file, as `webhooks.ops`.")
    state: Literal["ok", "failing"] = Field(description="`failing` if the last try failed.")
    queued: int = Field(description="Changes of alerts that it has yet to be told of.")
    failing_since: Time | None = None
    cause: str | None = Field(default=None, description="Why the last try failed.")
    status: int | None = Field(default=None, description="The HTTP status of that try, if any.")
    dropped: int = Field(default=0, description="Notifications given up since `failing_since`.")
    retry_in_s: float = Field(default=0.0, description="How long the next try must still wait.")


class VideoFormat(BaseModel):
    width: int
    height: int
    rate: tuple[int, int] = Field(description="Frames per second: numerator and denominator.")
    interlaced: bool = False


class InputStats(BaseModel):
    """The agent's account of its input. Counts are totals since it started."""

    format: VideoFormat | None = None
    codec: str = ""
    bitrate_bps: float | None = None
    frames: int = 0
    corrupt_packets: int = 0
    dropped_packets: int = Field(default=0, description="Dropped by the agent, for want of CPU.")
    shed_slices: int = Field(default=0, description="Not measured, for want of CPU.")
    dropped_batches: int = Field(
        default=0, description="Given up, as the uplink was down or too thin."
    )
    warnings: list[str] = []


class LinkStats(BaseModel):
    """The socket between agent and server. Counts are totals for the agent's run."""

    connected: bool
    connected_at: Time
    last_seen: Time
    server: str = Field(description="The server process that holds, or last held, the socket.")
    software: str
    connections: int
    bytes: int
    batches: int
    missed_batches: int = Field(description="Never arrived: the agent gave them up.")
    kbps: float = Field(description="Over the last few seconds.")
    lag_s: float = Field(description="The age of the newest batch when it was stored.")


class _Agent(BaseModel):
    channel: str
    run: str
    since: Time = Field(description="When it entered its state.")
    stopped: bool = Field(description="Offline on purpose: it said goodbye.")
    alerts: list[Alert] = Field(description="Pending and firing.")
    input: InputStats
    link: LinkStats


class Source(_Agent):
    state: SourceState
    format: VideoFormat | None = Field(description="Its latest; null if it has never had video.")
    profile: Profile | None = Field(description="Null if it has never had video.")
    sad: float | None = Field(description="Motion, as the sum of absolute differences per pixel.")


class ReceiverSummary(_Agent):
    receiver: str
    state: State
    score: Score | None = Field(description="The latest, however old; see `stale`.")
    stale: bool = Field(description="There is no score of the last 10 s.")
    sparkline: list[float | None] = Field(
        description="VQM for each of the last 60 s, oldest first; null where there is none."
    )


class HeatMap(BaseModel):
    """Where in the picture the damage is."""

    rows: int
    columns: int
    cells: list[int] = Field(description="Row by row, from 0 (none) to 255.")


class Pins(BaseModel):
    """Calibration values that an operator has fixed. Null ones are measured."""

    model_config = ConfigDict(extra="forbid", strict=True)

    delay_s: float | None = None
    shift_x: int | None = None
    shift_y: int | None = None
    reframed: bool | None = None
    gain: float | None = None
    offset: float | None = None
    valid_region: Region | None = None


class Receiver(ReceiverSummary):
    calibration: Calibration | None
    heat_map: HeatMap | None
    pins: Pins | None = Field(description="Set over REST; they replace the agent's own.")


class Channel(BaseModel):
    channel: str
    source: Source | None
    receivers: list[ReceiverSummary] = Field(description="By name; the first 1,000.")
    receiver_count: int
    receivers_next: str | None = Field(description="The cursor for the rest, at `./receivers`.")
