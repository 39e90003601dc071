"""What a pass over two recordings takes and gives, whether or not it calibrates."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

from rrvqm.defaults import DEFAULT_MAX_DELAY_S
from rrvqm.extraction.slicer import SliceFrames
from rrvqm.geometry import Region
from rrvqm.picture import Frame
from rrvqm.results import Audio, Calibration
from rrvqm.wire.messages import InputStats

_T = TypeVar("_T")

RUN = "compare"
MAX_DELAY_S = DEFAULT_MAX_DELAY_S
"""The two recordings may be this far apart either way, which is the live default."""


@dataclass(frozen=True, slots=True)
class Feeds:
    reference: Iterator[Frame]
    processed: Iterator[Frame]
    stats: Callable[[], InputStats]
    """Of the processed video, as far as it has been read."""


@dataclass(frozen=True, slots=True)
class PairedSlice(Generic[_T]):
    reference: Callable[[], _T]
    """Waits for what was kept of the reference's slice, and returns it."""
    processed: SliceFrames
    time_s: float
    """The timestamp of its last frame, in the processed video."""
    valid: Region | None
    """None if the whole grid counts."""
    calibration: Calibration
    audio: Audio | None
