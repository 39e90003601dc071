"""What a measurement yields: scores, the calibration behind them, and events."""

from typing import Any, Literal

import msgspec
from msgspec import Struct

from rrvqm.geometry import Geometry, Region
from rrvqm.wire.report import AudioState as AudioState
from rrvqm.wire.report import EventType as EventType
from rrvqm.wire.spec import Profile

State = Literal[
    "waiting_for_source", "aligning", "locked", "coasting", "mismatch", "no_signal", "offline"
]
ACCEPTABLE_OFFSET_MS = -90.0, 185.0
"""How early and how late sound may be before viewers object, by ITU-R BT.1359."""
MAX_LOUDNESS_CHANGE_DB = 15.0
"""A larger change of loudness either way is a fault. A downmix, a compressor, or a move between
the loudness of broadcasting and that of streaming stays within it."""


class Event(Struct, frozen=True):
    """A fault or a change that the model cannot see. Its type and start identify it.

    An event that lasts is reported twice, the first time with no end. A change is reported once.
    Times are in seconds. Live, they are Unix time. In `compare`, they are the processed video's own
    time, or the reference's for an event of the source.
    """

    type: EventType
    start: float
    end: float | None = None
    detail: str = ""
    region: Region | None = None
    """For an `overlay`, its rectangle in the source's pixels."""
    never_had_sound: bool = False
    """For `audio_lost`: there was no sound to lose. Rules call this `audio_missing`."""


class Audio(Struct, frozen=True):
    """What the path has done to the sound. See docs/sound.md."""

    offset_ms: float | None = None
    """How late the sound is against the picture; negative if it is early. None if unproved."""
    loudness_change_db: float | None = None
    """The receiver's loudness less the source's, by ITU-R BS.1770. None if it was not measured."""
    reason: str = ""
    """Why there is no `offset_ms`."""

    @property
    def measures(self) -> dict[str, float | None]:
        """By the names that rules and CSV files use."""
        return {
            "audio_offset_ms": self.offset_ms,
            "audio_loudness_change_db": self.loudness_change_db,
        }

    @property
    def is_out_of_step(self) -> bool:
        earliest_ms, latest_ms = ACCEPTABLE_OFFSET_MS
        return self.offset_ms is not None and not earliest_ms <= self.offset_ms <= latest_ms

    @property
    def has_wrong_level(self) -> bool:
        return abs(self.loudness_change_db or 0.0) > MAX_LOUDNESS_CHANGE_DB


class Calibration(Struct, frozen=True):
    """The delay, shift and levels that were undone before scoring. See docs/calibration.md."""

    delay_s: float
    shift_x: int
    shift_y: int
    gain: float
    offset: float
    reframed: bool
    uncertain: bool
    delay_ambiguous: bool
    valid_region: Region
    cb_gain: float | None = None
    cb_offset: float | None = None
    cr_gain: float | None = None
    cr_offset: float | None = None
    delay_histogram: dict[str, int] = {}
    """Recent frames by how many frames later than `delay_s` they matched best."""
    pinned: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    geometry: Geometry | None = None
    """None if it was neither measured nor pinned."""
    framing: str | None = None
    """The geometry in words, such as "letterboxed". None if the picture just fills the frame."""
    picture_lost: float | None = None
    """The share of the source's frame that the receiver does not show, from 0 to 1."""
    scan: str | None = None
    """The change of scan that was undone, in words, if there is one."""
    ignored: tuple[Region, ...] = ()
    """The rectangles that are pinned as ignored."""


class Score(Struct, frozen=True, kw_only=True):
    """The General Model's result for one window of video."""

    model: Literal["general"] = "general"
    profile: Profile
    vqm: float
    vqm_error: float | None = None
    """Half the 95% interval of a `compact` score's sampling error."""
    mos: float
    rating: str
    parameters: dict[str, float]
    contributions: dict[str, float]
    cause: str = ""
    """Such as "packet loss" or "blur and blocking". Empty if there is no damage to name."""
    source_run: str
    source_frames: tuple[int, int]
    window_s: float
    coverage: float
    calibration: Calibration
    audio: Audio | None = None
    """None if the source has no sound, or either end does not measure it."""
    time: float
    """When the receiver got the window's last frame, in the same seconds as events."""

    def to_json(self) -> dict[str, Any]:
        document: dict[str, Any] = msgspec.to_builtins(self)
        return document
