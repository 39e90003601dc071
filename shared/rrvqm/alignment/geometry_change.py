"""What follows from a new estimate of geometry: for the shift, the lock and the operator."""

from dataclasses import dataclass

from rrvqm.alignment.framing import framing_words
from rrvqm.alignment.geometry_estimate import GeometryEstimate
from rrvqm.alignment.geometry_search import GeometryProgress
from rrvqm.alignment.inputs import Inputs
from rrvqm.alignment.measured_geometry import distance, is_shift, nearest_shift
from rrvqm.geometry import Geometry, Registration, VideoFormat
from rrvqm.wire.messages import Placement

_MIN_CHANGE_PIXELS, _MIN_CHANGE_DEVIATIONS = 1.5, 5.0
"""An edge must move by this much for `geometry_changed`. A smaller move is followed in silence."""
_MAX_HARMLESS_PIXELS = 0.6
"""Scores that were made up to this far from the refined geometry still stand."""
_MAX_REPORTED_DEVIATION_PIXELS = 0.5
"""A vaguer geometry is not reported, since its own refinement would read as a second change."""


@dataclass(frozen=True, slots=True)
class GeometryChange:
    is_moved: bool
    """It is another geometry or scan, and no mere refinement."""
    wrong_from: int | None
    """The frames from this one on may have been scored too far from the right place."""
    shift: Placement | None
    """Where the search for a shift starts again, if the picture is registered or has ceased to
    be."""
    reported: Registration | None
    detail: str | None
    """The text of a `geometry_changed` event, if one is due."""


def geometry_change(
    before: GeometryProgress, after: GeometryProgress, inputs: Inputs
) -> GeometryChange:
    old, new, video = before.estimate, after.estimate, inputs.reference.spec.format
    measured, own = new.measured, inputs.received.format or video
    shift = None
    if (old.registration is None) != (new.registration is None):
        is_known = measured is not None and new.registration is None
        shift = (
            nearest_shift(measured.registration, video) if measured and is_known else Placement()
        )
    is_moved = (old.scan, old.moves) != (new.scan, new.moves) or (
        (old.pinned or new.pinned) and old.registration != new.registration
    )
    wrong_from = None
    if is_moved or new.is_unregistered or _is_correction(old, new, video):
        wrong_from = before.confirmed_until if before.doubted_from is None else before.doubted_from
        # A geometry that was never certain may never have been right.
        wrong_from = wrong_from if old.certain or before.doubted_from is not None else 0

    reported, detail = None if new.pinned else before.reported, None
    if measured and new.usable and max(measured.deviations) <= _MAX_REPORTED_DEVIATION_PIXELS:
        now = new.registration or nearest_shift(measured.registration, video).registration_in(video)
        edges = now.edges_in(own.width, own.height)
        now = Registration(Geometry.bounded(*edges), own.width, own.height)
        is_same = reported is None or measured.is_near(
            reported, video, _MIN_CHANGE_PIXELS, _MIN_CHANGE_DEVIATIONS
        )
        if (
            reported
            and not is_same
            and not (new.registration is None and is_shift(reported, video))
        ):
            detail = f'from "{framing_words(reported)}" to "{framing_words(now)}"'
        reported = now
    return GeometryChange(is_moved, wrong_from, shift, reported, detail)


def _is_correction(old: GeometryEstimate, new: GeometryEstimate, video: VideoFormat) -> bool:
    if old.placement is None or new.placement is None:
        return False
    before, after = (each.registration_in(video) for each in (old.placement, new.placement))
    is_paired_anew = old.placement.field != new.placement.field
    return is_paired_anew or bool(distance(before, after, video).max() > _MAX_HARMLESS_PIXELS)
