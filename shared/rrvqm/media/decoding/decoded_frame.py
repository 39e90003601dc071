"""A frame as it leaves the decoder, before it has been placed on the timeline."""

from dataclasses import dataclass
from fractions import Fraction

import av

from rrvqm.media.demux.track import Track


@dataclass(frozen=True, slots=True, eq=False)
class DecodedFrame:
    frame: av.VideoFrame
    track: Track
    pts_s: float | None
    dts_s: float | None
    declared: Fraction | None
    """The frame rate in the codec's own header."""
    interlaced: bool
    is_key: bool
    coded_bytes: int
    arrived_s: float
    """When the packet that completed this frame arrived."""
