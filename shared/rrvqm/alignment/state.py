"""All that is believed of one receiver against one run of its source. It is stored whole."""

from msgspec import Struct, field

from rrvqm.alignment.levels import Levels
from rrvqm.alignment.lock import Lock, levels_of
from rrvqm.alignment.prober import Prober
from rrvqm.alignment.shift import pinned_placement
from rrvqm.alignment.slice_audit import CheckedSlice, SliceAudit
from rrvqm.alignment.valid_region import ValidRegion
from rrvqm.detection.picture import PictureFaultDetector
from rrvqm.geometry import Region, VideoFormat
from rrvqm.results import Calibration
from rrvqm.wire.messages import Pins, Placement

_DEINTERLACED = "the source is interlaced and the receiver is not: deinterlacing counts as damage"


class AlignmentState(Struct):
    frontier: int = 0
    """The receiver's frames before this one have been judged, for good."""
    lock: Lock | None = None
    delay_s: float | None = None
    """As last measured. It outlasts the lock, as the best guess for the next."""
    delay_is_firm: bool = False
    unsteady: bool = False
    """The timestamps have broken since, so a change of anchor need not be one of delay."""
    lateness_s: float | None = None
    """When the last judged frame came, less its timestamp."""
    unmatched_since_s: float | None = None
    retracted: bool = False
    """A doubtful lock has proved wrong, and so have the slices that were scored under it."""
    prober: Prober = field(default_factory=Prober)
    region: ValidRegion = field(default_factory=ValidRegion)
    pictures: PictureFaultDetector = field(default_factory=PictureFaultDetector)
    audit: SliceAudit = field(default_factory=SliceAudit)

    def placement(self, pins: Pins) -> Placement:
        return pinned_placement(self.prober.vote.placement, pins)

    def valid_region(self, video: VideoFormat, pins: Pins) -> Region:
        placement = self.lock.mapping.placement if self.lock else self.placement(pins)
        if pins.valid_region is not None:
            return pins.valid_region & ValidRegion().shown(video, placement)
        return self.region.region(video, placement)

    def calibration(
        self, video: VideoFormat, own: VideoFormat | None, pins: Pins, checked: CheckedSlice | None
    ) -> Calibration | None:
        lock = self.lock
        if checked is not None:
            mapping, delay_s = checked.mapping, checked.delay_s
        elif lock is not None and self.delay_s is not None:
            mapping, delay_s = lock.mapping, self.delay_s
        else:
            return None
        borne_out = lock is not None and lock.certain and lock.is_borne_out
        sure_of_delay = pins.delay_s is not None or borne_out
        sure_of_shift = shift_is_pinned(pins) or self.prober.vote.certain
        warnings = levels_of(mapping).warnings()
        if video.interlaced and own is not None and not own.interlaced:
            warnings += (_DEINTERLACED,)
        return Calibration(
            round(delay_s, 3) + 0.0,
            mapping.placement.shift_x,
            mapping.placement.shift_y,
            mapping.gain,
            mapping.offset,
            mapping.placement.field is not None,
            not (sure_of_delay and sure_of_shift),
            lock is not None and lock.ambiguous,
            self.valid_region(video, pins),
            *self.prober.chroma.report(),
            delay_histogram=lock.delay_histogram() if lock else {},
            pinned=tuple(
                name for name in pins.__struct_fields__ if getattr(pins, name) is not None
            ),
            warnings=warnings,
        )


def shift_is_pinned(pins: Pins) -> bool:
    return pins.shift_x is not None and pins.shift_y is not None


def pinned_levels(found: Levels, pins: Pins) -> Levels:
    return Levels(
        found.gain if pins.gain is None else pins.gain,
        found.offset if pins.offset is None else pins.offset,
    )


def cannot_score(video: VideoFormat, own: VideoFormat | None) -> str | None:
    """Why a receiver of this format can have no score, if so."""
    if video.interlaced and own is not None and not own.interlaced and own.fps > 1.5 * video.fps:
        return (
            f"the source is {video} and the receiver shows {own}: video that was deinterlaced "
            "to one frame a field cannot be scored; take it from before the deinterlacer"
        )
    return None
