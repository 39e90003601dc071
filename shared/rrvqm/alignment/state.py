"""What is known of one receiver against one run of its source."""

from msgspec import Struct, field
from msgspec.structs import replace

from rrvqm.alignment.delay.lock import Lock
from rrvqm.alignment.geometry.region import OverlaidCells, ValidRegion
from rrvqm.alignment.geometry.search import GeometryProgress
from rrvqm.alignment.geometry.shift import ShiftSearch
from rrvqm.alignment.slice_check import ScorableFrames
from rrvqm.detection.picture import PictureFaultDetector
from rrvqm.geometry import Region, VideoFormat
from rrvqm.wire.messages import Pins, Placement


class AlignmentState(Struct, frozen=True):
    """It is frozen, so estimators can only read it. `AlignmentMachine` makes each next one."""

    decided_until: int = 0
    """For the receiver's frames before this one, alignment is final."""
    lock: Lock | None = None
    delay_s: float | None = None
    """The delay as last measured. It outlasts the lock, as the best guess for the next one."""
    delay_is_motion_matched: bool = False
    """That delay was measured under a lock that motion had confirmed."""
    timing_broke: bool = False
    """The timestamps have broken since then, so a change of anchor need not be one of delay."""
    lateness_s: float | None = None
    """When the last decided frame arrived, less its timestamp."""
    unmatched_since_s: float | None = None
    """Since when no decided frame has matched the source."""
    retracted: bool = False
    """An uncertain lock has proved wrong, and the session has yet to drop what it scored by it."""
    shift: ShiftSearch = field(default_factory=ShiftSearch)
    region: ValidRegion = ValidRegion()
    scorable: ScorableFrames = ScorableFrames()
    picture_faults: PictureFaultDetector = field(default_factory=PictureFaultDetector)
    """The freeze and black detector. It is the one part that changes in place, when the machine
    gives it frames."""
    geometry: GeometryProgress = GeometryProgress()
    overlaid: OverlaidCells = field(default_factory=OverlaidCells)

    @property
    def is_registered(self) -> bool:
        """True if the picture is resampled by a geometry, and so no shift is searched for."""
        return self.geometry.estimate.registration is not None

    @property
    def placed_from(self) -> int:
        """The receiver's first frame that is known to have the present placement."""
        return max(self.shift.estimate.first_frame, self.geometry.estimate.first_frame)

    def placement_is_certain(self, pins: Pins) -> bool:
        if self.is_registered:
            return self.geometry.estimate.certain
        is_doubted = self.geometry.estimate.rival is not None or self.geometry.estimate.warps > 0
        return shift_is_pinned(pins) or (self.shift.estimate.certain and not is_doubted)

    def placement(self, pins: Pins) -> Placement:
        """Where the picture is now taken to lie. A lock may still hold an older placement."""
        return pinned_placement(
            self.geometry.estimate.placement or self.shift.estimate.placement, pins
        )

    def valid_region(self, video: VideoFormat, pins: Pins) -> Region:
        placement = self.lock.mapping.placement if self.lock else self.placement(pins)
        if pins.valid_region is not None:
            return pins.valid_region & ValidRegion().shown(video, placement)
        return self.region.region(video, placement)


def shift_is_pinned(pins: Pins) -> bool:
    return pins.shift_x is not None and pins.shift_y is not None


def pinned_placement(found: Placement, pins: Pins) -> Placement:
    if pins.shift_x is not None and found.registration is None:
        found = replace(found, shift_x=pins.shift_x)
    if pins.shift_y is not None and found.registration is None:
        found = replace(found, shift_y=pins.shift_y)
    if pins.reframed is not None and pins.reframed != found.is_reframed and not found.weave:
        # When reframing has not been measured, the video is taken to be top field first.
        found = replace(found, field=1 if pins.reframed else None)
    return found
