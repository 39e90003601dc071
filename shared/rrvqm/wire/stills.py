"""The parts of the protocol that carry stills: small JPEGs of single frames."""

from typing import Annotated, Literal

from msgspec import Meta

from rrvqm.wire.fields import Count, Message, Part

MAX_STILL_BYTES = 32 << 10
MAX_BATCH_STILLS = 8

StillsMode = Literal["keep", "calibration", "off"]
"""What may be done with an agent's stills: stored and shown, only compared, or none sent."""


class Still(Part, frozen=True):
    frame: Count
    """The number of the source's frame that it shows."""
    data: Annotated[bytes, Meta(max_length=MAX_STILL_BYTES)]


class StillRequest(Message, frozen=True):
    """Asks an agent for its stills of these source frames."""

    frames: Annotated[tuple[Count, ...], Meta(max_length=MAX_BATCH_STILLS)]
