"""The message in which a destination that scores itself sends its results.

The structs that come with every score are arrays, to keep the uplink thin, so their new fields must
go last. They have the fields of their namesakes in `rrvqm.results`, with bounds. Times are on the
server's clock.
"""

from typing import Annotated, Literal

from msgspec import Meta

from rrvqm.geometry import Geometry, Region
from rrvqm.wire.fields import Amount, Count, Message, Name, Part, Seconds, Text
from rrvqm.wire.messages import MAX_IGNORED, InputStats
from rrvqm.wire.relay import Fetch
from rrvqm.wire.spec import Profile
from rrvqm.wire.stills import MAX_BATCH_STILLS, Still

MAX_REPORT_SCORES = 8
MAX_REPORT_EVENTS = 64
MAX_OPEN_EVENTS = 32
MAX_REPORT_FRAMES = 8
MAX_LOSS_SPANS = 16
DAMAGE_BYTES = 144
"""A damage map has a byte for each of its 9 by 16 cells."""

Number = Annotated[float, Meta(ge=-1e12, le=1e12)]
Share = Annotated[float, Meta(ge=0, le=1)]
Vqm = Annotated[float, Meta(ge=0, le=1.5)]
Pixels = Annotated[int, Meta(ge=-(1 << 20), le=1 << 20)]
DamageMap = Annotated[bytes, Meta(min_length=DAMAGE_BYTES, max_length=DAMAGE_BYTES)]
Lateness = Annotated[str, Meta(pattern=r"\A-?[0-9]{1,2}\Z")]
PinName = Annotated[str, Meta(pattern=r"\A[a-z_]{1,32}\Z")]

ReportedState = Literal[
    "waiting_for_source", "aligning", "locked", "coasting", "mismatch", "no_signal"
]
EventType = Literal[
    "freeze",
    "black",
    "signal_lost",
    "content_mismatch",
    "delay_changed",
    "format_changed",
    "data_gap",
    "geometry_changed",
    "overlay",
    "audio_lost",
    "audio_mismatch",
    "probe_overloaded",
]
AudioState = Literal["off", "never", "present", "lost", "mismatch"]
"""An agent's sound is not measured, has never been there, is there, is lost, or is other sound."""


class ReportedCalibration(Part, frozen=True, array_like=True):
    delay_s: Seconds
    shift_x: Pixels
    shift_y: Pixels
    gain: Number
    offset: Number
    reframed: bool
    uncertain: bool
    delay_ambiguous: bool
    valid_region: Region
    cb_gain: Number | None
    cb_offset: Number | None
    cr_gain: Number | None
    cr_offset: Number | None
    delay_histogram: Annotated[dict[Lateness, Count], Meta(max_length=32)]
    pinned: Annotated[tuple[PinName, ...], Meta(max_length=16)]
    warnings: Annotated[tuple[Text, ...], Meta(max_length=8)]
    geometry: Geometry | None
    framing: Text | None
    picture_lost: Share | None
    scan: Text | None
    ignored: Annotated[tuple[Region, ...], Meta(max_length=MAX_IGNORED)]


class ReportedAudio(Part, frozen=True, array_like=True):
    offset_ms: Number | None
    loudness_change_db: Number | None
    reason: Text


class ReportedScore(Part, frozen=True, array_like=True):
    """The server works out the contributions, the MOS and the rating."""

    time: Seconds
    profile: Profile
    vqm: Vqm
    vqm_error: Vqm | None
    parameters: tuple[Number, Number, Number, Number, Number, Number, Number]
    """In the order in which the API lists them."""
    cause: Text
    source_run: Name
    source_frames: tuple[Count, Count]
    window_s: Amount
    coverage: Share
    calibration: ReportedCalibration
    audio: ReportedAudio | None


class ReportedEvent(Part, frozen=True, array_like=True):
    type: EventType
    start: Seconds
    end: Seconds | None
    detail: Text
    region: Region | None
    never_had_sound: bool

    def __post_init__(self) -> None:
        if self.end is not None and self.end < self.start:
            raise ValueError("an event ends before it starts")


class ReportedSound(Part, frozen=True, array_like=True):
    state: AudioState
    checked_until_s: Seconds | None
    is_heard: bool
    is_matched: bool


class ReportedSearch(Part, frozen=True, array_like=True):
    max_delay_s: Amount
    max_lead_s: Amount
    last_delay_s: Seconds | None
    geometry: Literal["searched", "pinned", "shift_only"]
    geometry_failures: Count
    reason: Text


class ReportedFrame(Part, frozen=True, array_like=True):
    """A scored frame of which both ends keep a large still, so that it can serve as evidence."""

    frame: Count
    cut_from: Count | None
    seen_s: Seconds
    source_s: Seconds
    damage: DamageMap


class Status(Part, frozen=True):
    """A session's state, after all that its report tells."""

    state: ReportedState
    sound: ReportedSound
    source_run: Name | None = None
    delay_s: Seconds | None = None
    checked_until_s: Seconds | None = None
    diagnosis: Text | None = None
    may_predate_source: bool = False
    calibration: ReportedCalibration | None = None
    search: ReportedSearch | None = None
    damage: DamageMap | None = None
    open_events: Annotated[tuple[ReportedEvent, ...], Meta(max_length=MAX_OPEN_EVENTS)] = ()
    loss: Annotated[tuple[tuple[Seconds, Seconds], ...], Meta(max_length=MAX_LOSS_SPANS)] = ()
    """The latest periods in which packets were lost."""

    def __post_init__(self) -> None:
        if any(event.end is not None for event in self.open_events):
            raise ValueError("an open event has an end")


class Report(Message, frozen=True):
    """What a destination's own session has found since the last report."""

    seq: Count
    """Counts a run's reports from 1. None is ever left out."""
    status: Status
    last_batch: Count
    """The newest batch that the session has been given."""
    batches: Count
    """How many it has been given since the last report."""
    acked: Count
    """The batches up to this one can have no further results."""
    measured_s: Seconds
    """When the newest batch was made."""
    scores: Annotated[tuple[ReportedScore, ...], Meta(max_length=MAX_REPORT_SCORES)] = ()
    events: Annotated[tuple[ReportedEvent, ...], Meta(max_length=MAX_REPORT_EVENTS)] = ()
    frames: Annotated[tuple[ReportedFrame, ...], Meta(max_length=MAX_REPORT_FRAMES)] = ()
    retracted: bool = False
    """The `frames` of earlier reports were misaligned."""
    stats: InputStats | None = None
    stills: Annotated[tuple[Still, ...], Meta(max_length=MAX_BATCH_STILLS)] = ()
    end: bool = False
    handover: bool = False
    """These two are those of the newest batch."""
    fetch: Fetch | None = None
    """Saves a message of its own."""

    def __post_init__(self) -> None:
        if self.acked > self.last_batch:
            raise ValueError("a report acknowledges a batch that it has not been given")
