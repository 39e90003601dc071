"""The words in which the state machine's log gives its reasons."""

from rrvqm.alignment.acquisition import AcquisitionFinding
from rrvqm.alignment.lock import Lock
from rrvqm.alignment.shift_estimate import ShiftEstimate
from rrvqm.wire.messages import Pins, Placement


def why_no_lock(found: AcquisitionFinding | None) -> str:
    if found is None:
        return "there is too little video with detail to match"
    if not found.estimate.plausible:
        return "no delay makes the latest frames match the source"
    return "the frames match, and probes have yet to find the shift"


def why_locked(lock: Lock, pins: Pins) -> str:
    where = f"from frame {lock.mapping.start}, at shift {shift_text(lock.mapping.placement)}"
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


def shift_text(placement: Placement) -> str:
    reframed = "" if placement.field is None else " (reframed)"
    return f"{placement.shift_x},{placement.shift_y}{reframed}"
