"""What a measurement yields: scores, the calibration behind them, and events.

Each is declared here alone. `rrvqm.documents` extends them for the REST API and the client, and
`rrvqm.wire.report` derives the arrays in which they travel. So a field that is added here, with a
default that means "not measured", appears everywhere. Docstrings go into the OpenAPI document.

A keyword that the client reads is written `Annotated[str, Keywords]`. The API documents those
keywords and the wire admits no others, but the client takes any that a newer server may send.
"""

from typing import Annotated, Any, Generic, Literal, TypeVar

import msgspec
from msgspec import Struct

from rrvqm.geometry import Geometry, Region

Profile = Literal["exact", "full", "compact"]
OnlineState = Literal[
    "waiting_for_source", "aligning", "locked", "coasting", "mismatch", "no_signal"
]
State = Literal[OnlineState, "offline"]
AudioState = Literal["off", "never", "present", "lost", "mismatch"]
"""An agent's sound is not measured, has never been there, is there, is lost, or is other sound."""
GeometryMethod = Literal["searched", "pinned"]
EventType = Literal[
    "freeze",
    "black",
    "signal_lost",
    "content_mismatch",
    "delay_changed",
    "format_changed",
    "data_gap",
    "geometry_changed",
    "overlay",
    "audio_lost",
    "audio_mismatch",
    "probe_overloaded",
]

ACCEPTABLE_OFFSET_MS = -90.0, 185.0
"""How early and how late sound may be before viewers object, by ITU-R BT.1359."""
MAX_LOUDNESS_CHANGE_DB = 15.0
"""A larger change of loudness either way is a fault. A downmix, a compressor, or a move between
the loudness of broadcasting and that of streaming stays within it."""

_Keyword = TypeVar("_Keyword")
_Time = TypeVar("_Time")


class BaseEvent(Struct, Generic[_Keyword, _Time], frozen=True):
    """The fields of an event, whether its times are seconds or dates."""

    type: _Keyword
    start: _Time
    end: _Time | None = None
    """Null until the event has ended."""
    detail: str = ""
    region: Region | None = None
    """The rectangle of an `overlay`."""
    never_had_sound: bool = False
    """For `audio_lost`: it has never had sound. Rules call that `audio_missing`."""


class Event(BaseEvent[EventType, float], frozen=True):
    """A fault or a change that the model cannot see. Its type and start identify it.

    An event that lasts is reported twice, the first time with no end. A change is reported once.
    Times are in seconds. Live, they are Unix time. In `compare`, they are the processed video's own
    time, or the reference's for an event of the source.
    """


class Audio(Struct, frozen=True):
    """What the path has done to the sound. It has no part in `vqm`."""

    offset_ms: float | None = None
    """How late the sound is against the picture; negative if it is early. Null if that is not
    proved."""
    loudness_change_db: float | None = None
    """The receiver's loudness less the source's, by ITU-R BS.1770."""
    reason: str = ""
    """Why `offset_ms` is null."""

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
    """The delay, geometry and levels that were measured, and corrected for before scoring."""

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
    """Null if it was neither measured nor pinned."""
    framing: str | None = None
    """The geometry in words, such as "letterboxed"."""
    picture_lost: float | None = None
    """The share of the source's frame that is not shown, from 0 to 1."""
    scan: str | None = None
    """The change of scan that was undone, in words."""
    ignored: tuple[Region, ...] = ()
    """The rectangles left out of the score."""


class LockSearch(Struct, frozen=True):
    """What has been tried for a receiver that has no lock."""

    max_delay_s: float
    """How far behind the source its picture is looked for."""
    max_lead_s: float
    """How far ahead of the source."""
    last_delay_s: float | None
    """The delay under its last lock, if it had one."""
    geometry: Annotated[str, GeometryMethod]
    geometry_failures: int
    """Searches in a row that did not place the picture."""
    reason: str
    """The latest finding, in words. Empty before the first."""


class Scored(Struct, frozen=True, kw_only=True):
    """The General Model's result for some frames: one window, or the whole of a comparison."""

    model: Annotated[str, Literal["general"]] = "general"
    profile: Annotated[str, Profile]
    vqm: float
    """0 is no impairment, and about 1 is the worst."""
    vqm_error: float | None = None
    """Half the 95% interval of a `compact` score's sampling error."""
    mos: float
    """The same on the opinion scale, from 5 (excellent) to 1 (bad)."""
    rating: str
    parameters: dict[str, float]
    """The model's seven parameters, by name."""
    contributions: dict[str, float]
    """What each parameter adds to `vqm`."""
    cause: str = ""
    """Such as "packet loss" or "blur and blocking". Empty if there is no damage to name."""
    source_run: str
    source_frames: tuple[int, int]
    """The source's first scored frame, and the one after its last."""
    window_s: float
    coverage: float
    """The share of `window_s` that was scored."""


class BaseScore(Scored, Generic[_Time], frozen=True, kw_only=True):
    """The fields of a window's score, whether its time is in seconds or a date."""

    calibration: Calibration
    audio: Audio | None = None
    """Null if the source has no sound, or either agent does not measure it."""
    time: _Time
    """When the receiver got the window's last frame."""


class Score(BaseScore[float], frozen=True, kw_only=True):
    """The General Model's result for one window. Its time is in the same seconds as events."""

    def to_json(self) -> dict[str, Any]:
        document: dict[str, Any] = msgspec.to_builtins(self)
        return document
