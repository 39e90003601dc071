"""The sound of a batch: a loudness envelope, from which nothing can be listened to.

Sound is timed on the same clock as the agent's frames. A **block** is a tenth of a second of it,
and holds ten **cells** of the envelope. Block `n` starts at the timestamp `n / 10`.
`sound_packing` has what the bytes hold.
"""

from typing import Annotated, Literal

from msgspec import Meta

from rrvqm.wire.fields import Count, Part

BLOCKS_PER_S, CELLS_PER_BLOCK = 10, 10
CELLS_PER_S = BLOCKS_PER_S * CELLS_PER_BLOCK
MAX_BATCH_RUNS, MAX_RUN_BLOCKS = 8, 600


class PackedSound(Part, frozen=True, array_like=True):
    """`count` consecutive blocks from `first` on, which have the same number of channels."""

    first: Count
    count: Annotated[int, Meta(ge=1, le=MAX_RUN_BLOCKS)]
    channels: Literal[0, 1, 2, 6] = 0
    data: bytes = b""
    undecodable: Annotated[str, Meta(max_length=64)] = ""
    """The name of a codec that the agent cannot decode. The blocks are then unknown, not silent."""
