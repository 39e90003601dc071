"""The server's answers, with the field names of the REST API. Times are datetimes in UTC.

A newer server may be answering. So unknown fields are ignored, and states, event types and
other keywords are plain strings.
"""

from datetime import datetime

from msgspec import Struct

from rrvqm.geometry import Region, VideoFormat
from rrvqm.schema import Audio, Calibration
from rrvqm.wire.messages import Pins


class Score(Struct, frozen=True, kw_only=True):
    """The General Model over a receiver's last few seconds."""

    channel: str
    receiver: str
    time: datetime
    """When the receiver got the window's last frame."""
    replayed: bool
    """It was scored late, because a link or the store was down."""
    model: str
    profile: str
    vqm: float
    """0 is no impairment, and about 1 is the worst."""
    vqm_error: float | None = None
    """The 95% sampling error of a `compact` score."""
    mos: float
    rating: str
    parameters: dict[str, float]
    contributions: dict[str, float]
    cause: str = ""
    """Such as "packet loss". Empty if there is no damage to name, or release 0.1 scored it."""
    source_run: str
    source_frames: tuple[int, int]
    window_s: float
    coverage: float
    calibration: Calibration
    audio: Audio | None = None
    """None if the source has no sound, or either end does not measure it."""
    expected_vqm: float | None = None
    """What the bit rate alone would give."""
    excess_vqm: float | None = None
    expected_extrapolated: bool = False
    expected_reason: str | None = None


class ScoreSummary(Struct, frozen=True, kw_only=True):
    """The scores of the `step_s` seconds that start at `time`."""

    time: datetime
    step_s: int
    count: int
    vqm: float
    """The mean."""
    vqm_worst: float
    mos: float
    rating: str
    expected_vqm: float | None


class Event(Struct, frozen=True, kw_only=True):
    """A fault or change that the model does not measure, such as a freeze."""

    type: str
    channel: str
    receiver: str | None
    """None for an event of the source."""
    start: datetime
    end: datetime | None
    """None while it lasts."""
    detail: str
    region: Region | None = None
    """For an `overlay`, its rectangle in the source's pixels."""
    never_had_sound: bool = False
    """For `audio_lost`: there was no sound to lose, so it raises no alert."""
    labels: dict[str, str] = {}


class Alert(Struct, frozen=True, kw_only=True):
    """A breach of a rule. It keeps its `id` from pending, through firing, to resolved."""

    id: str
    rule: str
    channel: str
    receiver: str | None
    """None for an alert on the source."""
    state: str
    severity: str
    metric: str
    value: float | None
    summary: str
    start: datetime
    fired: datetime | None
    end: datetime | None
    reason: str | None
    """Why it was resolved. Only "recovered" says that the fault is over."""
    silenced: bool
    replayed: bool
    notified: bool
    detail: str = ""
    """What was found, such as the receiver's `diagnosis` or an overlay's rectangle."""
    cause: str = ""
    """Such as "packet loss", as it was when the alert fired. Empty if none is known."""
    labels: dict[str, str] = {}
    """Those of its agent."""
    notified_labels: dict[str, str] | None = None
    """The labels that it was notified with, if they have changed since."""


class InputStats(Struct, frozen=True, kw_only=True):
    """What an agent reports about its video. Counts are totals since it started."""

    format: VideoFormat | None = None
    codec: str = ""
    audio: str = ""
    """The audio track that is measured, in words."""
    bitrate_bps: float | None = None
    frames: int = 0
    corrupt_packets: int = 0
    dropped_packets: int = 0
    shed_slices: int = 0
    dropped_batches: int = 0
    warnings: tuple[str, ...] = ()


class LinkStats(Struct, frozen=True, kw_only=True):
    """The connection between an agent and its server. Counts are totals for the agent's run."""

    connected: bool
    connected_at: datetime
    last_seen: datetime
    server: str
    software: str
    connections: int
    bytes: int
    batches: int
    missed_batches: int
    kbps: float
    lag_s: float
    scoring: str | None = None
    """Which end scores a receiver: `server` or `receiver`."""


class HeatMap(Struct, frozen=True, kw_only=True):
    """Where in the picture the damage is."""

    rows: int
    columns: int
    cells: tuple[int, ...]
    """Row by row, from 0 (none) to 255."""


class _Agent(Struct, frozen=True, kw_only=True):
    channel: str
    run: str
    state: str
    since: datetime
    """When it entered its state."""
    stopped: bool
    """The agent is offline because it was stopped on purpose."""
    alerts: tuple[Alert, ...]
    """Those that are pending or firing."""
    input: InputStats
    link: LinkStats
    audio_state: str = "off"
    """One of "present", "lost", "mismatch", "never" and "off"."""
    labels: dict[str, str] = {}


class Source(_Agent, frozen=True, kw_only=True):
    """A channel's source. `format` and `profile` are None if it has never had video."""

    format: VideoFormat | None
    profile: str | None
    sad: float | None
    """Motion, as the sum of absolute differences per pixel."""


class LockSearch(Struct, frozen=True, kw_only=True):
    """What has been tried for a receiver that has video and no lock."""

    reason: str
    """The latest finding, in words."""
    geometry: str
    """`searched`, `pinned` or `shift_only`."""
    geometry_failures: int
    max_delay_s: float
    max_lead_s: float
    last_delay_s: float | None


class Receiver(_Agent, frozen=True, kw_only=True):
    """Only `Client.receiver` fills in `calibration`, `heat_map`, `search` and the pins."""

    receiver: str
    score: Score | None
    """The latest, however old, or None if there has been none."""
    stale: bool
    """`score` is not current: it is over 10 s old, or there is a `diagnosis`."""
    sparkline: tuple[float | None, ...]
    """VQM for each of the last 60 s, oldest first."""
    diagnosis: str | None = None
    """Why it gets no score although it shows the right programme, and what to try."""
    upstream: str | None = None
    """The receiver before it on the way from the source, if any."""
    upstream_problem: str | None = None
    """Why `upstream` is not followed: a loop, or an unknown name."""
    calibration: Calibration | None = None
    heat_map: HeatMap | None = None
    search: LockSearch | None = None
    pins: Pins | None = None
    agent_pins: Pins | None = None
    """The agent's own `--pin` values, which apply while `pins` is None."""


class Evidence(Struct, frozen=True, kw_only=True):
    """Two pictures from one moment of an incident. `Client.evidence` returns them."""

    time: datetime
    source: str
    received: str
    """The two are the paths of JPEGs on the server."""
    receiver: str
    phase: str
    """One of "before", "during" and "after"."""
    source_frame: int
    aligned: bool
    """Both show `source_frame`. False if the receiver had no lock."""
    heat_map: HeatMap | None


class Acknowledgement(Struct, frozen=True, kw_only=True):
    time: datetime
    by: str | None
    """The token's name, or None if the server asked for no token."""
    comment: str


class Incident(Struct, frozen=True, kw_only=True):
    """The alerts of one channel that have one cause."""

    id: str
    channel: str
    state: str
    severity: str
    start: datetime
    end: datetime | None
    origin: str | None
    """The receiver where it begins, or None for the source."""
    cause: str
    summary: str
    receivers: tuple[str, ...]
    shared_labels: dict[str, str]
    alerts: tuple[Alert, ...]
    """`Client.incidents` gives only the first 20."""
    alert_count: int
    silenced: bool
    acknowledgement: Acknowledgement | None
    evidence: tuple[Evidence, ...]
    no_evidence: str | None
    """If `evidence` is empty, the reason."""


class Channel(Struct, frozen=True, kw_only=True):
    """A channel with all of its receivers, by name."""

    channel: str
    source: Source | None
    receivers: tuple[Receiver, ...]


class Rule(Struct, frozen=True, kw_only=True):
    """When to raise an alert. `channel` and `receiver` are patterns."""

    name: str
    origin: str
    metric: str
    channel: str
    receiver: str
    role: str
    above: float | None
    below: float | None
    clear: float | None
    for_s: float
    clear_for_s: float
    severity: str
    description: str
    enabled: bool
    warnings: tuple[str, ...]
    """Why it may not do what was meant."""
    labels: dict[str, str] = {}


class Silence(Struct, frozen=True, kw_only=True):
    """A time during which the alerts that match its patterns notify nobody."""

    id: str
    channel: str
    receiver: str
    rule: str
    start: datetime
    end: datetime
    comment: str
    warnings: tuple[str, ...]
    labels: dict[str, str] = {}
    created: datetime | None = None
    created_by: str | None = None
    """The name of the token that made it."""


class AlertDestination(Struct, frozen=True, kw_only=True):
    """A webhook or an Alertmanager, and how the delivery of alerts to it is going."""

    name: str
    state: str
    queued: int
    failing_since: datetime | None = None
    cause: str | None = None
    status: int | None = None
    dropped: int = 0
    last_dropped: datetime | None = None
    retry_in_s: float = 0.0
