"""The messages that bring a destination what it needs to score itself.

The destination asks, and the server answers once. So the server keeps no queue for a destination,
however slow its link is.
"""

from typing import Annotated

from msgspec import Meta

from rrvqm.wire.fields import Count, Message, Name, Part, Seconds
from rrvqm.wire.messages import Pins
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
