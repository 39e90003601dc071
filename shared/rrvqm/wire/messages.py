"""The messages of `/v1/agent`. Each is one msgpack map whose `type` names it.

Unknown fields are ignored, and every field with a default may be left out.
"""

from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from rrvqm.geometry import RateTerm, Region, VideoFormat
from rrvqm.wire.spec import FeatureSpec

WIRE_VERSION = 1
MAX_SHIFT = 20
MAX_BATCH_FRAMES = 2048
MAX_MAPPINGS = 64
MAX_UNACKED = 96
"""How many batches an agent may have sent on one connection and not had acknowledged."""

NO_VIDEO = "no_video"
"""A capability: a source's hello may have no `spec`, for a run that only says it has no video."""
HANDOVER = "handover"
"""A capability: a batch may have `handover`."""
STREAM = "stream"
"""A capability: a batch may have `stream`."""
CAPABILITIES = (NO_VIDEO, HANDOVER, STREAM)

NAME_PATTERN = r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}"
NAME_RULE = "1 to 64 letters, digits, '_', '.' or '-', starting with a letter or digit"

Name = Annotated[str, Meta(pattern=rf"\A{NAME_PATTERN}\Z")]
Text = Annotated[str, Meta(max_length=500)]
Count = Annotated[int, Meta(ge=0, lt=1 << 48)]
# The bounds on floats also refuse NaN and infinity.
Seconds = Annotated[float, Meta(ge=-1e11, le=1e11)]
Amount = Annotated[float, Meta(ge=0, le=1e12)]
Shift = Annotated[int, Meta(ge=-MAX_SHIFT, le=MAX_SHIFT)]
Gain = Annotated[float, Meta(ge=0.25, le=4)]
Offset = Annotated[float, Meta(ge=-255, le=255)]
Parity = Literal[0, 1]


class Part(Struct, frozen=True, omit_defaults=True):
    """A map inside a message."""


class Message(Part, frozen=True, tag_field="type", tag=str.lower):
    """A whole websocket message."""


class Pins(Part, frozen=True):
    """Calibration values that an operator has fixed. The rest are measured."""

    delay_s: Annotated[float, Meta(ge=-3600, le=3600)] | None = None
    shift_x: Shift | None = None
    shift_y: Shift | None = None
    reframed: bool | None = None
    gain: Gain | None = None
    offset: Offset | None = None
    valid_region: Region | None = None


class Placement(Part, frozen=True):
    """Where the source's picture lies in the receiver's frames."""

    shift_x: Shift = 0
    shift_y: Shift = 0
    field: Parity | None = None
    """When reframed: the receiver's rows of this parity are taken from the frame before."""


class FrameMapping(Part, frozen=True):
    """How a receiver's frames map to the source's, from frame `start` until the next cut.

    A frame with timestamp `t` shows source frame `floor(t * rate + anchor / 24)`.
    """

    id: Count
    start: Count
    anchor: Annotated[int, Meta(gt=-(1 << 48), lt=1 << 48)]
    rate: tuple[RateTerm, RateTerm]
    placement: Placement = Placement()
    gain: Gain = 1.0
    offset: Offset = 0.0


class PackedSignatures(Part, frozen=True):
    """Packed signatures of consecutive frames; see `rrvqm.wire.packing`."""

    first: Count
    count: Annotated[int, Meta(ge=1, le=MAX_BATCH_FRAMES)]
    data: bytes
    placement: Placement = Placement()


class Probe(Part, frozen=True):
    """Packed sample points of one source frame, for the destination to look for."""

    frame: Count
    data: Annotated[bytes, Meta(max_length=2048)]


class Search(Part, frozen=True):
    """Asks a destination to find a probe in its frames `first` to `last`."""

    probe: Probe
    first: Count
    last: Count
    gain: Gain = 1.0
    offset: Offset = 0.0
    expected: Count | None = None
    """The frame in which a settled lock expects it; if it is there, the search stays local."""


class Finding(Part, frozen=True):
    """The answer to a search: its best matches, packed."""

    frame: Count
    data: Annotated[bytes, Meta(max_length=2048)]


class Slice(Part, frozen=True):
    """The features of one fifth of a second. A destination adds how it cut them."""

    index: Count
    data: bytes
    mapping: FrameMapping | None = field(default=None, name="cut")
    frames: tuple[Count, Count] | None = None
    """The first and last of the destination's frames that went into it."""


class InputStats(Part, frozen=True):
    """An agent's account of its input. Counts are totals for the process."""

    format: VideoFormat | None = None
    codec: Text = ""
    bitrate_bps: Amount | None = None
    frames: Count = 0
    corrupt_packets: Count = 0
    dropped_packets: Count = 0
    """Dropped by the agent itself, for want of CPU."""
    shed_slices: Count = 0
    """Not measured, for want of CPU."""
    dropped_batches: Count = 0
    """Given up, because the uplink was down or too thin."""
    warnings: Annotated[tuple[Text, ...], Meta(max_length=8)] = ()
    recent_bitrates_bps: Annotated[tuple[Amount, ...], Meta(max_length=16)] = ()
    """Of a live input: the rate in each of the last whole seconds, oldest first."""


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
    """Of two runs under one name, the younger wins."""
    receiver: Name | None = None
    spec: FeatureSpec | None = None
    """From a source, unless it has yet to get video."""
    pins: Pins = Pins()
    capabilities: Annotated[tuple[Text, ...], Meta(max_length=32)] = ()
    software: Text = ""


class Batch(Message, frozen=True):
    """All that an agent measured in about a fifth of a second."""

    seq: Count
    """From 1, rising through a run. A jump means that the agent gave batches up."""
    made_s: Seconds
    """When it was made, on the agent's clock."""
    clock_offset_s: Seconds = 0.0
    """Add to the agent's times to get the server's."""
    source_run: Name | None = None
    """From a destination: the run that it is following."""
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
    """From a source: motion, as the sum of absolute differences per pixel."""
    silent_since_s: Seconds | None = None
    """Set while the input gives no video: when the last frame came."""
    stats: InputStats | None = None
    end: bool = False
    """The run's last batch: the agent is stopping on purpose."""
    stream: Text = ""
    """The codec and PID of the latest frame, sent when they change and every five seconds."""
    handover: bool = False
    """With `end`: the agent is not stopping, but goes on in a new run."""


class Ping(Message, frozen=True):
    """Sent by an agent every two seconds."""

    clock_s: Seconds


class Pong(Message, frozen=True):
    clock_s: Seconds
    server_s: Seconds
    """Unix time."""


class Welcome(Message, frozen=True):
    """The answer to `Hello`. The agent resumes after batch `acked`."""

    version: int
    clock_s: Seconds
    server_s: Seconds
    acked: Count = 0
    capabilities: Annotated[tuple[Text, ...], Meta(max_length=32)] = ()


class Ack(Message, frozen=True):
    """Everything up to batch `seq` is durable."""

    seq: Count


class Follow(Message, frozen=True):
    """Tells a destination which run of the source to measure against."""

    source_run: Name
    spec: FeatureSpec


class Guidance(Message, frozen=True):
    """Calibration for a destination."""

    source_run: Name
    mappings: Annotated[tuple[FrameMapping, ...], Meta(max_length=MAX_MAPPINGS)] | None = field(
        default=None, name="cuts"
    )
    """Replaces the cuts that it has. Empty means that there is no lock."""
    placement: Placement | None = None
    """How to take signatures from now on."""
    searches: Annotated[tuple[Search, ...], Meta(max_length=32)] = ()
    lead_s: Annotated[float, Meta(ge=0, le=60)] | None = None
    """How far the receiver is ahead of the source. It holds its frames that much longer."""


class Refusal(Message, frozen=True):
    """Why the server is about to close the connection."""

    code: Text
    reason: Text
    retry: bool = False
    """Whether connecting again can help."""


AgentMessage = Hello | Batch | Ping
ServerMessage = Welcome | Ack | Pong | Follow | Guidance | Refusal
