"""Fits the estimate of geometry to what is given: the two formats, and the operator's pins."""

from rrvqm.alignment.geometry_estimate import GeometryEstimate
from rrvqm.extraction.scan import Scan, scan_of
from rrvqm.geometry import Registration, VideoFormat
from rrvqm.wire.messages import Pins, Placement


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
