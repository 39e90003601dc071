"""Scores and their calibration, as the API returns them."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from rr_server.fields import Time
from rrvqm.model.spec import Profile


class Region(BaseModel):
    """A rectangle in the source's pixels. `bottom` and `right` are exclusive."""

    top: int
    left: int
    bottom: int
    right: int


class Geometry(BaseModel):
    """Where the source's whole frame lies, in the receiver's pixels.

    The edges may be fractions, and lie outside the receiver's frame where the picture is cropped.
    """

    top: float
    left: float
    bottom: float
    right: float


class Calibration(BaseModel):
    """The delay, geometry and levels that were measured, and corrected for before scoring.

    Scores that release 0.1 stored lack `geometry` and the fields after it.
    """

    model_config = ConfigDict(extra="allow")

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
    pinned: list[str] = []
    warnings: list[str] = []
    geometry: Geometry | None = Field(
        default=None, description="Null if it was neither measured nor pinned."
    )
    framing: str | None = Field(
        default=None, description='The geometry in words, such as "letterboxed".'
    )
    picture_lost: float | None = Field(
        default=None, description="The share of the source's frame that is not shown, from 0 to 1."
    )
    scan: str | None = Field(
        default=None, description="The change of scan that was undone, in words."
    )
    ignored: list[Region] = Field(default=[], description="The rectangles left out of the score.")


class Audio(BaseModel):
    """What the path has done to the sound. It has no part in `vqm`."""

    offset_ms: float | None = Field(
        description="How late the sound is against the picture; negative if it is early. Null if "
        "that is not proved."
    )
    loudness_change_db: float | None = Field(
        description="The receiver's loudness less the source's, by ITU-R BS.1770."
    )
    reason: str = Field(default="", description="Why `offset_ms` is null.")


class Score(BaseModel):
    """The General Model over one window. VQM runs from 0 (no impairment) to about 1."""

    model_config = ConfigDict(extra="allow")

    channel: str
    receiver: str
    time: Time = Field(description="When the receiver got the window's last frame.")
    replayed: bool = Field(
        description="It was scored late, after an outage of the agent's connection or of Redis."
    )
    model: Literal["general"]
    profile: Profile
    vqm: float
    vqm_error: float | None = Field(
        default=None, description="Half the 95% interval of a `compact` score's sampling error."
    )
    mos: float
    rating: str
    parameters: dict[str, float]
    contributions: dict[str, float]
    cause: str = Field(
        default="",
        description='Such as "packet loss" or "blur and blocking". Empty if there is no damage to '
        "name. Scores that release 0.1 stored lack it.",
    )
    source_run: str
    source_frames: tuple[int, int]
    window_s: float
    coverage: float
    calibration: Calibration
    audio: Audio | None = Field(
        default=None,
        description="Null if the source has no sound, or either agent does not measure it.",
    )
    expected_vqm: float | None = Field(
        default=None, description="The VQM predicted from the bit rate, the format and the motion."
    )
    excess_vqm: float | None = Field(default=None, description="`vqm` minus `expected_vqm`.")
    expected_extrapolated: bool = False
    expected_reason: str | None = Field(
        default=None, description="Why `expected_vqm` is null or extrapolated."
    )


class ScoreSummary(BaseModel):
    """A summary of the scores in the `step_s` seconds that start at `time`."""

    time: Time
    step_s: int
    count: int
    vqm: float = Field(description="The mean VQM.")
    vqm_worst: float
    mos: float
    rating: str
    expected_vqm: float | None
