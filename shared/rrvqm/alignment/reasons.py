"""The words in which the state machine's log gives its reasons."""

from rrvqm.alignment.acquisition import AcquisitionFinding
from rrvqm.alignment.geometry_estimate import GeometryEstimate
from rrvqm.alignment.lock import Lock
from rrvqm.alignment.shift_estimate import ShiftEstimate
from rrvqm.wire.messages import Pins, Placement


def why_no_lock(found: AcquisitionFinding | None) -> str:
    if found is None:
        return "there is too little video with detail to match"
    if not found.estimate.plausible:
        return "no delay makes the latest frames match the source"
    return "the frames match, and their shift or geometry has yet to be found"


def why_locked(lock: Lock, pins: Pins) -> str:
    where = f"from frame {lock.mapping.start}, at {place_text(lock.mapping.placement)}"
    if pins.delay_s is not None:
        return f"the delay is pinned {where}"
    if lock.certain:
        return f"motion proves the delay {where}"
    return f"{'slow video' if lock.motion_matched else 'a still scene'} matches {where}"


def shift_news(old: ShiftEstimate, new: ShiftEstimate) -> str | None:
    """What the latest answer to a probe has changed, if anything."""
    has_moved, shift = new.placement != old.placement, shift_text(new.placement)
    if new.certain and (has_moved or not old.certain):
        return f"probes prove the shift {shift}"
    if new.usable and not old.usable:
        return f"probes do not prove the shift, and {shift} is used"
    if has_moved:
        return f"probes favour the shift {shift}"
    if new.in_doubt and not old.in_doubt:
        return f"a probe disagrees with the shift {shift}"
    return None


def geometry_news(old: GeometryEstimate, new: GeometryEstimate) -> str | None:
    """What the latest fit has changed, if anything."""
    if new.is_unregistered and not old.is_unregistered:
        return "no geometry lines the picture up"
    if new.placement != old.placement:
        return f"fits give {place_text(new.placement) if new.placement else 'the plain resize'}"
    if new.rival is not None and old.rival is None:
        return "a fit disagrees with the geometry"
    return None


def place_text(placement: Placement) -> str:
    if placement.registration is None:
        return f"shift {shift_text(placement)}"
    edges = ",".join(f"{edge:g}" for edge in placement.registration.geometry.edges)
    return f"geometry {edges}{' (woven)' * placement.weave}{' (reframed)' * placement.is_reframed}"


def shift_text(placement: Placement) -> str:
    reframed = "" if placement.field is None else " (reframed)"
    return f"{placement.shift_x},{placement.shift_y}{reframed}"
