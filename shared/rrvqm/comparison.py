"""The public types of `compare`: its result and its progress, and its two dict arguments.

Results are for reading and for annotations. Do not construct them, since they may gain fields.
"""

import json
from dataclasses import dataclass
from typing import Any

import msgspec
from msgspec import Struct

from rrvqm.arguments import InputOptionsDict, PinsDict
from rrvqm.geometry import VideoFormat
from rrvqm.schema import Audio, Calibration, Event, Score, Scored

__all__ = [
    "Audio",
    "Bandwidth",
    "Calibration",
    "Comparison",
    "Event",
    "Failure",
    "InputOptionsDict",
    "OverallCalibration",
    "PinsDict",
    "Score",
    "Unscored",
]


class OverallCalibration(Calibration, frozen=True, kw_only=True):
    """The calibration under which most of a comparison's slices were scored."""

    delay_frames: float
    """Positive when the processed video is late. It ends in .5 when the video is reframed."""


class Unscored(Struct, frozen=True):
    """A stretch of one input that was left out of the score."""

    input: str
    """Either "reference" or "processed"."""
    start: float
    """In seconds of that input, which are 0 at the first frame that can be decoded."""
    seconds: float
    reason: str
    at_least: bool = False
    """The input goes on for longer than could be counted."""


class Failure(Struct, frozen=True):
    """One reason for which a comparison does not pass a `Gate`."""

    kind: str
    """Either "vqm", or the name that would allow it, such as "freeze" or "unscored"."""
    detail: str

    def __str__(self) -> str:
        return self.detail if self.detail.startswith(self.kind) else f"{self.kind}: {self.detail}"


class Bandwidth(Struct, frozen=True):
    """What agents would send for these videos under the same profile, once locked."""

    source_kbps: float
    destination_kbps: float
    source_calibration_kbps: float
    """The part of `source_kbps` that is for calibration, and not features."""
    destination_calibration_kbps: float
    acquisition_bytes: int
    """What the destination sent to find the lock."""


class Comparison(Scored, frozen=True, kw_only=True):
    """The General Model over all that two videos have in common.

    `source_frames` are the reference's, and `window_s` is the length of the two videos' overlap.
    """

    worst_second: Score | None
    """The worst score of a second by itself, among those with no event of the picture near them."""
    reference_size: tuple[int, int]
    """The reference's own width and height, before any scaling to `format`."""
    audio: Audio | None
    """The median offset and the overall change of loudness. None if the reference has no sound."""
    calibration: OverallCalibration
    unscored: tuple[Unscored, ...]
    format: VideoFormat
    """The reference's frame rate and scan, and its size as scored, which `max_height` limits."""
    events: tuple[Event, ...]
    """Freezes, black and other faults of the processed video, in its own seconds."""
    source_events: tuple[Event, ...]
    """The same for the reference."""
    timeline: tuple[Score, ...]
    """A score each second over a rolling window, using the alignment that was found first."""
    bandwidth: Bandwidth
    input_warnings: tuple[str, ...]
    """What was odd about the inputs, such as a truncated file. These are also logged."""

    def to_dict(self) -> dict[str, Any]:
        """What `rrvqm compare --json` prints, which is every field but `input_warnings`."""
        # Going through JSON turns tuples into lists, so that this equals the parsed output.
        document: dict[str, Any] = json.loads(json.dumps(msgspec.to_builtins(self)))
        del document["input_warnings"]
        return document


@dataclass(frozen=True, slots=True)
class Progress:
    """How far a comparison has got."""

    stage: str
    """First "aligning", while the start is searched for the delay, and then "scoring".

    Be ready for other stages too.
    """
    frames: int
    """Frames of the processed video that this stage has read. Each stage starts from 0."""
    total: int | None
    """An estimate of the processed video's frames, or None if its length is not known."""
