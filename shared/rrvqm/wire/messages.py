"""The messages of `/v1/agent`. Each is one msgpack map whose `type` names it.

Unknown fields are ignored, and every field with a default may be left out. A field's key on the
wire is its name here, unless `field(name=...)` gives another.

A "run" is one unbroken life of an agent, with a random name. Batches and frames are numbered within
a run.
"""

from collections.abc import Collection
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct, field

from rrvqm.geometry import Geometry, RateTerm, Region, Registration, VideoFormat
from rrvqm.wire.fields import (
    Amount,
    Anchor,
    Count,
    Gain,
    Message,
    Name,
    Offset,
    Parity,
    Part,
    Seconds,
    Shift,
    Text,
)
from rrvqm.wire.spec import FeatureSpec
from rrvqm.wire.stills import MAX_BATCH_STILLS, Still, StillsMode

WIRE_VERSION = 1
MAX_BATCH_FRAMES = 2048
"""The most signatures in one batch. It bounds what a small compressed message can unpack to."""
MAX_MAPPINGS = 64
"""The most mappings in one `Guidance`."""
MAX_OUTLINES = 256
MAX_FITTED_PROBES = 12
MAX_REACH_FRAMES = 32
"""These three bound the work that one `GeometrySearch` can ask of a destination."""
MAX_IGNORED = 8
"""The most rectangles that can be pinned as ignored."""
_REFINEMENT_PIXELS = 1.0
"""If a registration moves by no more than this, what was measured under the old one stands."""
MAX_UNACKED = 96
"""How many batches an agent may have sent on one connection and not had acknowledged."""
ACK_EVERY_BATCHES = MAX_UNACKED // 3
"""This many finished batches force a checkpoint or a report, so that an agent that is replaying its
buffer does not stall at its limit of unacknowledged batches."""
MAX_BATCH_S = 0.4
"""The longest time between batches. If it were longer, the guidance after a change would come too
late for some of the frames that a destination holds."""
MAX_ACK_DELAY_S = 16.0
"""How long a server may put off storing a steady session, and so acknowledging its batches. It
trades writes to Redis against the batches that an agent has to keep, and to send again."""

BLOCKS_PER_S, CELLS_PER_BLOCK = 10, 10
"""Sound is timed on the same clock as the agent's frames. Block `n` of it starts at the timestamp
`n / 10`, and holds ten cells of the envelope."""
CELLS_PER_S = BLOCKS_PER_S * CELLS_PER_BLOCK
MAX_BATCH_RUNS, MAX_RUN_BLOCKS = 8, 600

AUDIO = "audio"
"""The option to send `Batch.sound` and `InputStats.audio`. `--audio off` leaves it out."""
SCORING = "scoring"
"""The option of a destination to score itself. It then sends a `Report` in place of batches."""
_REQUIRED_CAPABILITIES = (
    *("no_video", "handover", "stream", "geometry", "stills"),
    *("labels", "upstream", "late_acks", "pace"),
)
"""The parts of the protocol that both ends must have. `Hello` and `Welcome` each list them, since a
peer may use only what the other has listed."""


def capabilities(*, audio: bool, scoring: bool = False) -> tuple[str, ...]:
    """What a `Hello` with these options lists, and what the `Welcome` that grants them echoes."""
    options = {AUDIO: audio, SCORING: scoring}
    return (*_REQUIRED_CAPABILITIES, *(name for name, is_on in options.items() if is_on))


def lacking(listed: Collection[str]) -> tuple[str, ...]:
    """The required capabilities that a peer has not listed. If there are any, it must upgrade."""
    return tuple(name for name in _REQUIRED_CAPABILITIES if name not in listed)


class Pins(Part, frozen=True):
    """Calibration values that an operator has fixed. Null ones are measured."""

    delay_s: Annotated[float, Meta(ge=-3600, le=3600)] | None = None
    shift_x: Shift | None = None
    shift_y: Shift | None = None
    reframed: bool | None = None
    gain: Gain | None = None
    offset: Offset | None = None
    valid_region: Region | None = None
    geometry: Geometry | None = None
    ignore: Annotated[tuple[Region, ...], Meta(max_length=MAX_IGNORED)] | None = None
    """Rectangles to leave out of the score."""


class Placement(Part, frozen=True):
    """Where the source's picture lies in the receiver's frames."""

    shift_x: Shift = 0
    shift_y: Shift = 0
    field: Parity | None = None
    """Set if interlaced video is reframed, that is, one field late. The receiver's even (0) or odd
    (1) rows are then taken from the frame before. With `weave`, it is the source's first field."""
    registration: Registration | None = msgspec.field(default=None, name="at")
    """Set if the picture is resampled to the source's raster. The shifts are then 0."""
    weave: bool = False
    """The receiver's progressive frames are placed on the source's fields, and woven."""

    @property
    def is_reframed(self) -> bool:
        return self.field is not None and not self.weave

    def resembles(self, other: "Placement") -> bool:
        """True if the two are the same, or one merely refines the other's geometry."""
        own, others = self.registration, other.registration
        if own is None or others is None or (self.field, self.weave) != (other.field, other.weave):
            return self == other
        edges = zip(own.geometry.edges, others.edges_in(own.width, own.height), strict=True)
        return all(abs(one - another) <= _REFINEMENT_PIXELS for one, another in edges)

    def registration_in(self, video: VideoFormat) -> Registration:
        """The registration, or else the shift as one. `video` is the source's format."""
        x, y, width, height = float(self.shift_x), float(self.shift_y), video.width, video.height
        return self.registration or Registration(
            Geometry(y, x, height + y, width + x), width, height
        )


class FrameMapping(Part, frozen=True):
    """How a receiver's frames map to the source's, from frame `start` until the next mapping.

    A frame with timestamp `t` shows source frame `floor(t * rate + anchor / 24)`, where `rate` is
    the source's frame rate. `rrvqm.extraction.mapping` has a worked example. `placement`, `gain`
    and `offset` are what to undo in the frame before its features are taken.
    """

    id: Count
    """The server counts its revisions of the mappings from 1. A source's own mapping has 0."""
    start: Count
    anchor: Anchor
    rate: tuple[RateTerm, RateTerm]
    placement: Placement = Placement()
    gain: Gain = 1.0
    offset: Offset = 0.0


class PackedSignatures(Part, frozen=True):
    """The signatures of `count` consecutive frames from `first` on; see `rrvqm.wire.packing`."""

    first: Count
    count: Annotated[int, Meta(ge=1, le=MAX_BATCH_FRAMES)]
    data: bytes
    placement: Placement = Placement()
    """The placement at which a destination took them."""


class Probe(Part, frozen=True):
    """Packed sample points of one source frame, for the destination to look for."""

    frame: Count
    data: Annotated[bytes, Meta(max_length=2048)]


class Search(Part, frozen=True):
    """Asks a destination to find a probe in its frames `first` to `last`, inclusive.

    `gain` and `offset` are the server's estimate of how the path has changed the luma.
    """

    probe: Probe
    first: Count
    last: Count
    gain: Gain = 1.0
    offset: Offset = 0.0
    expected: Count | None = None
    """Once the shift is settled, the frame that should show the probe. If the probe is found around
    there at the placement in use, the destination searches no further."""


class Finding(Part, frozen=True):
    """The answer to a search: its best matches, packed."""

    frame: Count
    """The source frame of the probe that was searched for."""
    data: Annotated[bytes, Meta(max_length=2048)]


class Outlines(Part, frozen=True):
    """Thumbnails of source frames that a receiver may be showing, with a byte for each cell."""

    frames: Annotated[tuple[Count, ...], Meta(min_length=1, max_length=MAX_OUTLINES)]
    data: Annotated[bytes, Meta(max_length=1 << 16)]


class GeometrySearch(Part, frozen=True):
    """Asks a destination where the source's frame lies in the frames that it holds.

    With `outlines`, neither the geometry nor the delay is known, and the answer is rough. Otherwise
    the geometry is fitted to `signatures` and `probes`, at delays around `anchor`.
    """

    id: Count
    outlines: Outlines | None = None
    signatures: PackedSignatures | None = None
    probes: Annotated[tuple[Probe, ...], Meta(max_length=MAX_FITTED_PROBES)] = ()
    anchor: Anchor = 0
    rate: tuple[RateTerm, RateTerm] = (25, 1)
    """The anchor and the rate are as in a `FrameMapping`."""
    reach_frames: Annotated[int, Meta(ge=0, le=MAX_REACH_FRAMES)] = 0
    """The anchor may be out by this many source frames."""
    first: Count = 0
    """The destination's frames before this one are left out."""
    start: Registration | None = None
    """Where to begin, if not at the placement in use."""
    wide: bool = False
    """If no geometry near that fits, the whole range is searched."""


class FitErrors(Part, frozen=True, array_like=True):
    """How far a receiver's frames are from the source's, under one geometry.

    Each is the geometric mean of the differences, in levels, once the levels are fitted.
    """

    cells: Amount
    """In the cells of the thumbnails."""
    points: Amount
    """At the points of the probes. It is 0 if there were none."""


class GeometryFit(Part, frozen=True):
    """A geometry that a destination found, with the figures that say whether to believe it."""

    registration: Registration
    anchor: Anchor
    """The anchor under which it fits best."""
    errors: FitErrors
    in_use: FitErrors
    """The errors under the placement in use."""
    displaced: FitErrors
    """The errors a little way from the geometry that was found, where nothing should fit."""
    deviations: tuple[Amount, Amount] = (1e3, 1e3)
    """The standard error of the less certain of the top and bottom edges, and of the other two, in
    the source's pixels."""
    warp_pixels: Amount = 0.0
    """How far the picture is typically out of place even so, if a turn or a bend explains that."""
    spill: Amount = 0.0
    """The share of the receiver's detail that lies outside the source's frame."""
    field: Parity | None = None
    """As in `Placement`. None also if the video does not show it."""


class GeometryFinding(Part, frozen=True):
    """The answer to a `GeometrySearch`."""

    id: Count
    frames: tuple[Count, Count]
    """The first and the last of the destination's frames that it rests on."""
    fit: GeometryFit | None = None
    """None if those frames show too little."""


class Slice(Part, frozen=True):
    """The features of a fifth of a second of video, packed by `rrvqm.model.codec`."""

    index: Count
    data: bytes
    mapping: FrameMapping | None = field(default=None, name="cut")
    """From a destination: the mapping that it used, which the server checks before scoring."""
    frames: tuple[Count, Count] | None = None
    """The first and last of the destination's frames that went into it."""


class PackedSound(Part, frozen=True, array_like=True):
    """`count` consecutive blocks of sound from `first` on, which have the same number of channels.

    They hold a loudness envelope, from which nothing can be listened to; see `sound_packing`.
    """

    first: Count
    count: Annotated[int, Meta(ge=1, le=MAX_RUN_BLOCKS)]
    channels: Literal[0, 1, 2, 6] = 0
    data: bytes = b""
    undecodable: Annotated[str, Meta(max_length=64)] = ""
    """The name of a codec that the agent cannot decode. The blocks are then unknown, not silent."""


class BaseInputStats(Struct, frozen=True):
    """The part of `InputStats` that the REST API shows."""

    format: VideoFormat | None = None
    codec: Text = ""
    bitrate_bps: Amount | None = None
    frames: Count = 0
    corrupt_packets: Count = 0
    dropped_packets: Count = 0
    """Packets that the agent dropped because it was short of CPU."""
    shed_slices: Count = 0
    """Slices that the agent skipped because it was short of CPU."""
    dropped_batches: Count = 0
    """Batches discarded because the uplink was down or too slow."""
    warnings: Annotated[tuple[Text, ...], Meta(max_length=8)] = ()
    audio: Text = ""
    """The audio track that is measured, in words."""


class InputStats(BaseInputStats, frozen=True, omit_defaults=True):
    """What an agent reports about its input. Counts are totals since the process started."""

    recent_bitrates_bps: Annotated[tuple[Amount, ...], Meta(max_length=16)] = ()
    """For a live input, the bit rate in each of the last whole seconds, oldest first."""


class Hello(Message, frozen=True):
    """An agent's first message. Its token travels in the `Authorization` header."""

    versions: Annotated[tuple[int, ...], Meta(max_length=16)]
    feature_version: int
    role: Literal["source", "destination"]
    channel: Name
    run: Name
    clock_s: Seconds
    """The agent's clock, which `Welcome` echoes."""
    run_age_s: Amount = 0.0
    """How long ago the run began. Of two receivers of one name, the newer replaces the older."""
    receiver: Name | None = None
    spec: FeatureSpec | None = None
    """Sent by a source, unless it has no video yet."""
    pins: Pins = Pins()
    capabilities: Annotated[tuple[Text, ...], Meta(max_length=32)] = ()
    software: Text = ""
    stills: StillsMode = "off"
    labels: dict[Text, Text] = field(default_factory=dict)
    """Within the limits of `labels_problem`."""
    upstream: Name | None = None
    """From a destination: the receiver whose video it gets, if not the source's."""
    has_lost_video: bool = False
    """From a source: its input gives no video now, so it is not to take over from another."""


class Batch(Message, frozen=True):
    """All that an agent measured in about a fifth of a second."""

    seq: Count
    """Counts a run's batches from 1. A jump means that the agent discarded some."""
    made_s: Seconds
    """When it was made, on the agent's clock."""
    clock_offset_s: Seconds = 0.0
    """Add to the agent's times to get the server's."""
    source_run: Name | None = None
    """From a destination: the run of the source that it is measuring against."""
    signatures: Annotated[tuple[PackedSignatures, ...], Meta(max_length=8)] = ()
    probes: Annotated[tuple[Probe, ...], Meta(max_length=64)] = ()
    findings: Annotated[tuple[Finding, ...], Meta(max_length=64)] = ()
    slices: Annotated[tuple[Slice, ...], Meta(max_length=64)] = ()
    borders: Region | None = None
    """The picture inside any black borders of the latest frame."""
    format: VideoFormat | None = None
    """From a destination: its own format, before scaling."""
    cut_until: Count = 0
    """From a destination: no later slice will start before this frame."""
    sad: Amount | None = None
    """From a source: the motion-compensated sum of absolute differences, per pixel."""
    silent_since_s: Seconds | None = None
    """While the input gives no video, the time of its last frame on the agent's clock."""
    stats: InputStats | None = None
    end: bool = False
    """True in the run's last batch, unless the run is cut off."""
    stream: Text = ""
    """The codec and PID of the latest frame, sent when they change and every five seconds."""
    handover: bool = False
    """Together with `end`: the agent is not stopping on purpose, so a new run should follow."""
    geometry: GeometryFinding | None = None
    stills: Annotated[tuple[Still, ...], Meta(max_length=MAX_BATCH_STILLS)] = ()
    sound: Annotated[tuple[PackedSound, ...], Meta(max_length=MAX_BATCH_RUNS)] = ()
    overloaded_since_s: Seconds | None = None
    """While the agent cannot keep up and leaves video unmeasured, when that began on its clock."""


class Ping(Message, frozen=True):
    """Sent by an agent every two seconds, to measure the offset of its clock from the server's."""

    clock_s: Seconds


class Pong(Message, frozen=True):
    """The answer to `Ping`, whose `clock_s` it echoes."""

    clock_s: Seconds
    server_s: Seconds
    """The servers' steady clock, which is Unix time until a machine's clock is stepped."""


class Welcome(Message, frozen=True):
    """The answer to `Hello`. The agent resumes after batch `acked`."""

    version: int
    clock_s: Seconds
    server_s: Seconds
    acked: Count = 0
    capabilities: Annotated[tuple[Text, ...], Meta(max_length=32)] = ()


class Ack(Message, frozen=True):
    """Says that everything up to and including batch `seq`, or that report, is durably stored."""

    seq: Count


class Follow(Message, frozen=True, omit_defaults=False):
    """Tells a destination which run of the source to measure against."""

    source_run: Name
    spec: FeatureSpec
    geometry: bool = True
    """A change of scan is to be undone. The protocol has a server always say so."""


class Guidance(Message, frozen=True):
    """What alignment has found, for a destination to apply. A field that is None is unchanged."""

    source_run: Name
    mappings: Annotated[tuple[FrameMapping, ...], Meta(max_length=MAX_MAPPINGS)] | None = field(
        default=None, name="cuts"
    )
    """Replaces the destination's mappings. An empty tuple means that there is no lock."""
    placement: Placement | None = None
    """The placement at which to take signatures from now on."""
    searches: Annotated[tuple[Search, ...], Meta(max_length=32)] = ()
    lead_s: Annotated[float, Meta(ge=0, le=60)] | None = None
    """How far the receiver is ahead of the source. It holds its frames that much longer."""
    geometry: GeometrySearch | None = None


class Pace(Message, frozen=True):
    """Tells a destination how often to send a batch, for the rest of this connection."""

    batch_s: Annotated[float, Meta(ge=0.2, le=MAX_BATCH_S)]


class Notice(Message, frozen=True):
    """Something about the agent's options that whoever reads its log should know."""

    text: Text


class Refusal(Message, frozen=True):
    """Why the server is about to close the connection."""

    code: Text
    """`timeout`, `draining`, `not_ready`, `store`, `fenced`, `standby` and `internal` come with
    `retry`. `version`, `feature_version`, `profile`, `format`, `forbidden`, `replaced` and
    `protocol` do not, and `limit` may."""
    reason: Text
    retry: bool = False
    """Whether connecting again can help."""
