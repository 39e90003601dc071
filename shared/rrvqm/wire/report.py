"""The messages to and from a destination that scores itself.

It asks for the source's data with a `Fetch`, and the server answers once, with a `Relay`. So the
server keeps no queue for a destination, however slow its link is. Results go up in a `Report`,
whose times are on the server's clock.
"""

from typing import Annotated

from msgspec import Meta

from rrvqm.geometry import Region
from rrvqm.schema import Audio, AudioState, Calibration, Event, LockSearch, OnlineState, Score
from rrvqm.wire.arrays import ArrayOf, array_form
from rrvqm.wire.fields import Amount, Count, Message, Name, Number, Part, Seconds, Text
from rrvqm.wire.messages import MAX_IGNORED, InputStats, Pins
from rrvqm.wire.spec import FeatureSpec
from rrvqm.wire.stills import MAX_BATCH_STILLS, Still

MAX_RUNS = 2
"""A session needs the run that its receiver shows, and the source's latest."""
MAX_FETCHED_SLICES = 24
"""The most slices that one `Fetch` can ask for, which is about five seconds of them."""
MAX_RELAYED_BATCHES = 256
MAX_RELAYED_STILLS = 48
MAX_RELAY_BYTES = 512 << 10
"""One relay is all that the server holds for a slow receiver, and this bounds it."""


MAX_REPORT_SCORES = 8
MAX_REPORT_EVENTS = 64
MAX_OPEN_EVENTS = 32
MAX_REPORT_FRAMES = 8
MAX_LOSS_SPANS = 16
DAMAGE_BYTES = 144
"""A damage map has a byte for each of its 9 by 16 cells."""

Share = Annotated[float, Meta(ge=0, le=1)]
Vqm = Annotated[float, Meta(ge=0, le=1.5)]
Pixels = Annotated[int, Meta(ge=-(1 << 20), le=1 << 20)]
DamageMap = Annotated[bytes, Meta(min_length=DAMAGE_BYTES, max_length=DAMAGE_BYTES)]
Lateness = Annotated[str, Meta(pattern=r"\A-?[0-9]{1,2}\Z")]
PinName = Annotated[str, Meta(pattern=r"\A[a-z_]{1,32}\Z")]


class Terms(Message, frozen=True):
    """How a destination is to score. It follows the welcome, and comes again if the pins change."""

    max_delay_s: Annotated[float, Meta(ge=1, le=600)]
    max_lead_s: Annotated[float, Meta(ge=0, le=10)]
    window_s: Annotated[float, Meta(ge=1, le=30)]
    reference_s: Annotated[float, Meta(ge=1, le=3600)]
    """How much of the source the server keeps."""
    pins: Pins = Pins()
    reported: Annotated[int, Meta(ge=0, lt=1 << 40)] = 0
    """The last report of this run that is stored. The destination sends the later ones again."""
    last_delay_s: Seconds | None = None
    has_had_sound: bool = False
    """These two are what a new session inherits from the receiver's earlier ones."""


class Fetch(Message, frozen=True):
    """Asks for what is new of the source. No other is sent until its `Relay` has come."""

    source_run: Name | None = None
    """The run that the session follows. The slices and the stills are those of this run."""
    after: Annotated[dict[Name, Count], Meta(max_length=MAX_RUNS)] = {}  # noqa: RUF012
    """For each run that the destination knows, the last batch that it has."""
    slices: Annotated[tuple[Count, ...], Meta(max_length=MAX_FETCHED_SLICES)] = ()
    stills: Annotated[tuple[Count, ...], Meta(max_length=MAX_BATCH_STILLS)] = ()
    """The frames whose stills the source should be asked for. They come in a later `Relay`."""
    max_bytes: Annotated[int, Meta(ge=1, le=MAX_RELAY_BYTES)] = MAX_RELAY_BYTES
    """The relay takes no more slices, or batches of a run, once it has this much of them."""


class RelayedRun(Part, frozen=True):
    run: Name
    batches: Annotated[tuple[bytes, ...], Meta(max_length=MAX_RELAYED_BATCHES)] = ()
    """Encoded `batch` messages, without their statistics, their stills and their slices' data."""
    spec: FeatureSpec | None = None
    """Left out if the destination knows the run."""
    has_more: bool = False


class Relay(Message, frozen=True):
    """The answer to a `Fetch`."""

    latest: Name | None = None
    """The source's latest run, which is one of `runs`."""
    runs: Annotated[tuple[RelayedRun, ...], Meta(max_length=MAX_RUNS)] = ()
    slices: Annotated[tuple[bytes | None, ...], Meta(max_length=MAX_FETCHED_SLICES)] = ()
    """The features of the first so many slices that were asked for. None is one that is missing."""
    stills: Annotated[tuple[Still, ...], Meta(max_length=MAX_RELAYED_STILLS)] = ()
    reported: Count = 0
    """Every report up to this one is stored, as in an `Ack`."""


@array_form(
    required=21,
    delay_s=Seconds,
    shift_x=Pixels,
    shift_y=Pixels,
    delay_histogram=Annotated[dict[Lateness, Count], Meta(max_length=32)],
    pinned=Annotated[tuple[PinName, ...], Meta(max_length=16)],
    warnings=Annotated[tuple[Text, ...], Meta(max_length=8)],
    picture_lost=Share | None,
    ignored=Annotated[tuple[Region, ...], Meta(max_length=MAX_IGNORED)],
)
class ReportedCalibration(ArrayOf[Calibration], frozen=True):
    pass


@array_form(required=3)
class ReportedAudio(ArrayOf[Audio], frozen=True):
    pass


@array_form(
    required=12,
    order="time profile vqm vqm_error parameters cause source_run source_frames window_s coverage "
    "calibration audio",
    without="model mos rating contributions",
    time=Seconds,
    vqm=Vqm,
    vqm_error=Vqm | None,
    parameters=tuple[Number, Number, Number, Number, Number, Number, Number],
    source_run=Name,
    source_frames=tuple[Count, Count],
    window_s=Amount,
    coverage=Share,
    calibration=ReportedCalibration,
    audio=ReportedAudio | None,
)
class ReportedScore(ArrayOf[Score], frozen=True):
    """The parameters are in the order in which the API lists them. The server works out the
    contributions, the MOS and the rating."""


@array_form(required=6, start=Seconds, end=Seconds | None)
class ReportedEvent(ArrayOf[Event], frozen=True):
    def __post_init__(self) -> None:
        event = self.result()
        if event.end is not None and event.end < event.start:
            raise ValueError("an event ends before it starts")


@array_form(required=6, max_delay_s=Amount, max_lead_s=Amount, last_delay_s=Seconds | None)
class ReportedSearch(ArrayOf[LockSearch], frozen=True):
    pass


class ReportedSound(Part, frozen=True, array_like=True):
    state: AudioState
    checked_until_s: Seconds | None
    is_heard: bool
    is_matched: bool


class ReportedFrame(Part, frozen=True, array_like=True):
    """A scored frame of which both ends keep a large still, so that it can serve as evidence."""

    frame: Count
    cut_from: Count | None
    seen_s: Seconds
    source_s: Seconds
    damage: DamageMap


class Status(Part, frozen=True):
    """A session's state, after all that its report tells."""

    state: OnlineState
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
        if any(event.result().end is not None for event in self.open_events):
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
