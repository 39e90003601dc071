"""Estimates a receiver's geometry and its pairing of fields, from the fits that it reports.

A picture is placed in one of two ways. Most are only resized, and perhaps shifted by whole pixels:
`shift` then has the placement, and fits merely check it. Any other is "registered", which
means resampled by the geometry that is kept here.
"""

from dataclasses import dataclass

from msgspec import Struct
from msgspec.structs import replace

from rrvqm.alignment.geometry.fits import (
    MeasuredGeometry,
    distance,
    fit_gain,
    gains_at_all,
    has_found,
    in_use_fits,
    is_clear,
    is_faint,
    is_shift,
    nearest_shift,
)
from rrvqm.extraction.formats import Scan, scan_of
from rrvqm.geometry import Registration, VideoFormat
from rrvqm.wire.fields import Parity
from rrvqm.wire.messages import GeometryFinding, GeometryFit, Pins, Placement

# Whether another geometry is believed.
_CLEAR_GAIN = 2.0
"""A clear fit that divides the errors by this needs no second one."""
_MIN_GAIN = 1.3
"""Another geometry must divide the errors by this. Four free edges gain a little on any damage."""
_MIN_DAMAGED_GAIN = 2.0
"""The same under packet loss, whose concealment moves parts of the picture."""
_MAX_WARP_PIXELS = 1.0
"""A turn or a bend that leaves the picture further out of place would add over 0.05 to VQM."""

# When the geometry in use changes.
_SAME_PIXELS, _SAME_DEVIATIONS = 1.5, 4.0
"""A fit this near is another measurement of the same geometry, and is averaged with it."""
_SHIFT_PIXELS, _SHIFT_DEVIATIONS = 0.3, 2.0
"""A fit this near to a shift by whole pixels is left to the search for that."""
_REFINING_PIXELS = 0.06
"""A registration is refined once the mean is this far from it. A smaller move changes no score."""
_MIN_DRIFT_PIXELS, _MIN_STEADY_FITS = 0.5, 3
"""Once the mean has this many fits, one that is this far from it, and beyond its own error, may be
a slight change. It is not averaged in, and replaces the mean if the next fit agrees."""
_MIN_GAIN_TO_RESAMPLE = 1.05
"""A picture is resampled for a slight move only if two clear fits in a row gain this much by it."""

# How far the estimate is trusted.
_FIELD_DEVIATION_PIXELS, _MAX_FIELD_OFFSET_PIXELS = 0.2, 0.6
"""The least error of a fit to single fields, and the most that they explain. Each has every other
row, which can move fine detail by half a row either way."""
_USABLE_DEVIATION_PIXELS, _MAX_FITS_TO_WAIT = 0.5, 3
"""A registration is scored by once it is this precise, or else after this many fits. A blurred
picture has no precise geometry, and no precise one is needed to score it."""
_CERTAIN_DEVIATION_PIXELS, _CERTAIN_WHOLE_DEVIATION_PIXELS = 0.12, 0.5
"""Below the first, each edge is right to half a pixel. A picture that fills the frame is so much
the likeliest that it needs only the second."""
_SHARED_ERROR_SHARE = 0.55
"""Fits of one scene share about this much of their error, which no mean of them removes."""
_SETTLED_DEVIATION_PIXELS, _MAX_EAGER_FITS = 0.08, 10
"""Fits follow each other closely until the mean is this precise, or has this many."""
_MAX_MISFITS = 3
"""After this many answers in a row that do not place the picture, that is the finding."""
_WARP_EVIDENCE, _PROVING_WARP_EVIDENCE, _MAX_WARP_EVIDENCE = 2, 3, 4
"""A fit that shows a warp adds the first, and one that does not takes 1 away. Some fits miss it."""
_UNKNOWN_PIXELS = 1e3
_SINGLE_FIELDS = Scan.SPLIT, Scan.DEINTERLACED


class GeometryEstimate(Struct, frozen=True):
    scan: Scan = Scan.SAME
    registration: Registration | None = None
    """None while the picture is only resized and shifted."""
    field: Parity | None = None
    """As in `Placement`, for a picture that is registered."""
    pinned: bool = False
    usable: bool = False
    """A fit has confirmed the placement since the last lock, so a new lock may be taken."""
    measured: MeasuredGeometry | None = None
    deviation_pixels: float = _UNKNOWN_PIXELS
    """Its standard error, in the source's pixels or the receiver's, whichever are the smaller."""
    rival: MeasuredGeometry | None = None
    """Another geometry that the last fit found, and that the next one has to confirm."""
    first_frame: int = 0
    """The receiver's first frame that is known to have this geometry."""
    moves: int = 0
    """Counts the times that another geometry has been taken up."""
    misfits: int = 0
    """How many of the latest fits in a row have failed."""
    warps: int = 0
    """The evidence of a turn or a bend. A fit that shows one raises it, and any other lowers it."""
    is_warped: bool = False
    """That evidence has reached its limit, and has not run out since."""

    @property
    def placement(self) -> Placement | None:
        if self.registration is None:
            return None
        if self.scan is Scan.WEAVE:
            return Placement(0, 0, self.field or 0, self.registration, weave=True)
        return Placement(0, 0, self.field, self.registration)

    @property
    def certain(self) -> bool:
        is_whole = self.registration is None or self.registration.is_whole
        limit = _CERTAIN_WHOLE_DEVIATION_PIXELS if is_whole else _CERTAIN_DEVIATION_PIXELS
        return self.pinned or (
            self.usable and self.rival is None and self.deviation_pixels <= limit
        )

    @property
    def settled(self) -> bool:
        """True if more fits would add little for now."""
        if not self.usable or self.rival is not None or self.warps:
            return False
        if self.pinned or self.measured is None:
            return self.pinned
        if self.registration is None:
            # A vague fit may have missed a warp.
            return self.measured.fits > 1 or self.deviation_pixels <= _CERTAIN_DEVIATION_PIXELS
        return (
            self.deviation_pixels <= _SETTLED_DEVIATION_PIXELS
            or self.measured.fits >= _MAX_EAGER_FITS
        )

    @property
    def is_unregistered(self) -> bool:
        """The frames match in time, and no geometry places them. They must not be scored."""
        return self.is_warped or (not self.usable and self.misfits >= _MAX_MISFITS)


@dataclass(frozen=True, slots=True)
class FitContext:
    video: VideoFormat
    received: VideoFormat
    in_use: Registration
    is_losing_packets: bool = False
    shift_is_proved: bool = False
    """Either says that a fit which fails shows damage, and not a picture that is out of place."""


def weigh_fit(
    estimate: GeometryEstimate, finding: GeometryFinding, context: FitContext
) -> GeometryEstimate:
    """The estimate after one more fit, which was made at about the right delay."""
    fit, video = finding.fit, context.video
    if estimate.pinned:
        field = estimate.field if fit is None else _field(estimate, fit, context.in_use, video)
        return replace(estimate, field=field, usable=True)
    if fit is not None and (estimate := _with_warp(estimate, fit)).warps:
        return estimate
    misfits = estimate.misfits + 1
    if fit is None or not has_found(fit):
        gives_up = context.is_losing_packets or context.shift_is_proved
        # With nothing better found, errors that compression could leave are taken to be its own.
        gives_up |= misfits >= _MAX_MISFITS - 1 and (fit is None or is_faint(fit.in_use))
        usable = estimate.usable or (gives_up and not estimate.is_warped)
        return replace(estimate, misfits=misfits, rival=None, usable=usable)

    down, across = fit.deviations
    if estimate.scan in _SINGLE_FIELDS:
        down = max(down, _FIELD_DEVIATION_PIXELS)
    found = MeasuredGeometry(fit.registration, (down, across), finding.frames)
    rival, estimate = estimate.rival, replace(estimate, misfits=0, rival=None)
    if found.is_near(context.in_use, video, _SAME_PIXELS, _SAME_DEVIATIONS):
        return _measured_again(estimate, found, rival, fit, context)
    shifted = nearest_shift(found.registration, video).registration_in(video)
    if estimate.registration is None and found.is_near(
        shifted, video, _SHIFT_PIXELS, _SHIFT_DEVIATIONS
    ):
        # The search for the shift has yet to get there.
        deviation = found.finest_deviation(video) if is_clear(fit) else _UNKNOWN_PIXELS
        return replace(estimate, measured=found, deviation_pixels=deviation, usable=True)
    gain = fit_gain(fit)
    # A geometry that no fit has ever confirmed has no claim to stay, if another is at all better.
    is_unproved = estimate.measured is None and not context.shift_is_proved and gains_at_all(fit)
    if context.is_losing_packets and gain < _MIN_DAMAGED_GAIN:
        return replace(estimate, usable=True)
    if gain < _MIN_GAIN and not is_unproved:
        is_usable = estimate.usable or is_faint(fit.in_use) or in_use_fits(fit)
        return replace(estimate, usable=is_usable, misfits=misfits)
    first_frame = found.frames[0]
    if rival and found.is_near(rival.registration, video, _SAME_PIXELS, _SAME_DEVIATIONS):
        found, first_frame = rival.with_fit(found, video), rival.frames[0]
    elif not is_clear(fit) or gain < _CLEAR_GAIN:
        return replace(estimate, rival=found)
    # The delay is then searched for again, and another fit has to confirm the two together.
    moved = GeometryEstimate(
        estimate.scan, measured=found, first_frame=first_frame, moves=estimate.moves + 1
    )
    return _placed(moved, found.snapped(video, context.received), fit, video)


def _measured_again(
    estimate: GeometryEstimate,
    found: MeasuredGeometry,
    rival: MeasuredGeometry | None,
    fit: GeometryFit,
    context: FitContext,
) -> GeometryEstimate:
    """The estimate after a fit that is near the geometry in use."""
    video, mean = context.video, estimate.measured
    # Damage moves a fit a little, and following that would undo some of the damage.
    is_intact = is_clear(fit) and not context.is_losing_packets
    if not is_intact and estimate.registration is not None and estimate.certain:
        return estimate
    if mean and not mean.is_near(context.in_use, video, _SAME_PIXELS, _SAME_DEVIATIONS):
        mean = None  # It was measured at another shift.
    if mean and mean.fits >= _MIN_STEADY_FITS and is_intact and _has_drifted(mean, found, video):
        if fit_gain(fit) < _MIN_GAIN_TO_RESAMPLE:
            return replace(estimate, usable=True)
        if rival is None or _has_drifted(rival, found, video):
            return replace(estimate, rival=found)
        mean = rival
    mean = mean.with_fit(found, video) if mean else found
    snapped, deviation = mean.snapped(video, context.received), mean.finest_deviation(video)
    shared = _SHARED_ERROR_SHARE * found.finest_deviation(video)
    deviation = max(deviation, min(shared, estimate.deviation_pixels))
    if estimate.scan in _SINGLE_FIELDS and _fills_frame(mean, video):
        snapped = Registration.whole(context.received.width, context.received.height)
    estimate = replace(estimate, measured=mean, deviation_pixels=deviation)
    if estimate.registration is None:
        if is_shift(snapped, video) or not is_intact or fit_gain(fit) < _MIN_GAIN_TO_RESAMPLE:
            return replace(estimate, usable=True)
        if rival is None:
            return replace(estimate, rival=mean)
    elif distance(snapped, estimate.registration, video).max() < _REFINING_PIXELS:
        snapped = estimate.registration
    is_precise = max(mean.deviations) <= _USABLE_DEVIATION_PIXELS or snapped.is_whole
    usable = estimate.usable or is_precise or mean.fits >= _MAX_FITS_TO_WAIT
    return _placed(replace(estimate, usable=usable), snapped, fit, video)


def _with_warp(estimate: GeometryEstimate, fit: GeometryFit) -> GeometryEstimate:
    change = _WARP_EVIDENCE if fit.warp_pixels > _MAX_WARP_PIXELS else -1
    if not (warps := min(max(estimate.warps + change, 0), _MAX_WARP_EVIDENCE)):
        return replace(estimate, warps=0, is_warped=False)
    is_warped = estimate.is_warped or warps >= _PROVING_WARP_EVIDENCE
    usable = estimate.usable and not is_warped
    return replace(estimate, warps=warps, is_warped=is_warped, usable=usable, rival=None)


def _fills_frame(mean: MeasuredGeometry, video: VideoFormat) -> bool:
    """As far as can be told through a change of scan."""
    whole = Registration.whole(video.width, video.height)
    down, across = distance(mean.registration, whole, video)
    return bool(down <= _MAX_FIELD_OFFSET_PIXELS and across <= _SHIFT_PIXELS)


def _has_drifted(mean: MeasuredGeometry, found: MeasuredGeometry, video: VideoFormat) -> bool:
    return not found.is_near(mean.registration, video, _MIN_DRIFT_PIXELS, _SAME_DEVIATIONS)


def _placed(
    estimate: GeometryEstimate, registration: Registration, fit: GeometryFit, video: VideoFormat
) -> GeometryEstimate:
    if estimate.scan is Scan.SAME and is_shift(registration, video):
        return replace(estimate, registration=None, field=None)
    field = _field(estimate, fit, registration, video)
    return replace(estimate, registration=registration, field=field)


def _field(
    estimate: GeometryEstimate, fit: GeometryFit, registration: Registration, video: VideoFormat
) -> Parity | None:
    """A fit of a still scene shows no pairing of fields, and then the last one stands."""
    if estimate.scan is Scan.DEINTERLACED and nearest_shift(registration, video).shift_y % 2 == 0:
        # Only interlaced video that is flagged as progressive can be reframed, which moves it a
        # row.
        return None
    return estimate.field if fit.field is None else fit.field


# --- What is given: the two formats, and the operator's pins ---


def with_givens(
    estimate: GeometryEstimate, video: VideoFormat, received: VideoFormat, pins: Pins
) -> GeometryEstimate:
    """A pinned shift pins the geometry too, since it says that there is only a shift."""
    scan, registration = scan_of(video, received), estimate.registration
    pinned = any(pin is not None for pin in (pins.geometry, pins.shift_x, pins.shift_y))
    if pins.geometry is not None:
        registration = Registration(pins.geometry, received.width, received.height)
    elif pinned or estimate.pinned or registration is None:
        shift = Placement(pins.shift_x or 0, pins.shift_y or 0)
        registration = None if scan is Scan.SAME else shift.registration_in(video)
    if (scan, registration, pinned) == (estimate.scan, estimate.registration, estimate.pinned):
        return estimate
    field = estimate.field if scan is estimate.scan else None
    return GeometryEstimate(scan, registration, field, pinned, moves=estimate.moves)


def needs_fits(estimate: GeometryEstimate, video: VideoFormat) -> bool:
    """Under a pin, a fit is still needed to pair the fields of a picture that is registered."""
    return not estimate.pinned or (estimate.registration is not None and video.interlaced)
