"""Channels, sources and receivers, as the API returns them."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from rr_server.fields import Time
from rr_server.models.alerts import Alert
from rr_server.models.scores import Calibration, Geometry, Region, Score
from rrvqm.alignment.lock_search import GeometryMethod
from rrvqm.model.spec import Profile
from rrvqm.results import AudioState, State
from rrvqm.wire.messages import MAX_IGNORED

SourceState = Literal["live", "no_signal", "offline"]


class VideoFormat(BaseModel):
    width: int
    height: int
    rate: tuple[int, int] = Field(description="Frames per second: numerator and denominator.")
    interlaced: bool = False


class InputStats(BaseModel):
    """What the agent reports about its video input. Counts are totals since it started."""

    format: VideoFormat | None = None
    codec: str = ""
    audio: str = Field(default="", description="The audio track that is measured, in words.")
    bitrate_bps: float | None = None
    frames: int = 0
    corrupt_packets: int = 0
    dropped_packets: int = Field(
        default=0, description="Packets that the agent dropped because it was short of CPU."
    )
    shed_slices: int = Field(
        default=0, description="Slices that the agent skipped because it was short of CPU."
    )
    dropped_batches: int = Field(
        default=0, description="Batches discarded because the uplink was down or too slow."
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
    missed_batches: int = Field(description="Batches that the agent discarded without sending.")
    kbps: float = Field(description="The rate at which the agent sent over the last few seconds.")
    lag_s: float = Field(description="The age of the newest batch when it was stored.")
    scoring: Literal["server", "receiver"] | None = Field(
        default=None,
        description="Which end scores a receiver. Null for a source, and under a server of "
        "release 0.1.",
    )


class _Agent(BaseModel):
    channel: str
    run: str
    since: Time = Field(description="When it entered its current state.")
    stopped: bool = Field(description="The agent was shut down on purpose.")
    alerts: list[Alert] = Field(description="Its pending and firing alerts.")
    labels: dict[str, str] = Field(default={}, description="From the agent's `--label`.")
    audio_state: AudioState = Field(
        default="off",
        description="`never` if the agent has never had sound; `off` if it is not measured.",
    )
    input: InputStats
    link: LinkStats


class Source(_Agent):
    state: SourceState
    format: VideoFormat | None = Field(
        description="The latest format as it is scored, which for UHD is smaller than "
        "`input.format`. Null if the source has never had video."
    )
    profile: Profile | None = Field(description="Null if it has never had video.")
    sad: float | None = Field(description="Motion, as the sum of absolute differences per pixel.")


class ReceiverSummary(_Agent):
    receiver: str
    state: State
    score: Score | None = Field(description="The latest score, however old it is. See `stale`.")
    stale: bool = Field(
        description="`score` is not current: it is over 10 s old, or there is a `diagnosis`."
    )
    diagnosis: str | None = Field(
        default=None,
        description="Why it gets no score although it shows the right programme, and what to try.",
    )
    upstream: str | None = Field(
        default=None, description="The receiver before it, from `--upstream`. Null for the source."
    )
    upstream_problem: str | None = Field(
        default=None, description="Why `upstream` is not followed: a loop, or an unknown name."
    )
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
    geometry: Geometry | None = None
    ignore: list[Region] | None = Field(
        default=None, max_length=MAX_IGNORED, description="Rectangles to leave out of the score."
    )


class LockSearch(BaseModel):
    """What has been tried for a receiver that has no lock."""

    max_delay_s: float = Field(description="How far behind the source its picture is looked for.")
    max_lead_s: float = Field(description="How far ahead of the source.")
    last_delay_s: float | None = Field(description="The delay under its last lock, if it had one.")
    geometry: GeometryMethod = Field(
        description="`shift_only` if its agent cannot search for a geometry, as in release 0.1."
    )
    geometry_failures: int = Field(description="Searches in a row that did not place the picture.")
    reason: str = Field(description="The latest finding, in words. Empty before the first.")


class Receiver(ReceiverSummary):
    calibration: Calibration | None
    heat_map: HeatMap | None
    pins: Pins | None = Field(
        description="Pins set through this API. They replace those the agent was started with."
    )
    agent_pins: Pins | None = Field(
        default=None,
        description="The pins that the agent was started with, which apply while `pins` is null. "
        "Null if it last connected to a server of release 0.1.",
    )
    search: LockSearch | None = Field(
        default=None, description="What has been tried, while it has video and no lock."
    )


class Channel(BaseModel):
    channel: str
    source: Source | None
    receivers: list[ReceiverSummary] = Field(description="The first 1,000 at most, sorted by name.")
    receiver_count: int
    receivers_next: str | None = Field(
        description="Pass it as `cursor` to `./receivers` for the remaining receivers."
    )
