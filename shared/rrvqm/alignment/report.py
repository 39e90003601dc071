"""Describes the alignment to users, as the `calibration` of a score."""

from rrvqm.alignment.inputs import Inputs
from rrvqm.alignment.levels import levels_of
from rrvqm.alignment.pins import pinned_names, shift_is_pinned
from rrvqm.alignment.state import AlignmentState
from rrvqm.results import Calibration
from rrvqm.wire.messages import FrameMapping

_DEINTERLACED = "the source is interlaced and the receiver is not: deinterlacing counts as damage"


def describe(
    state: AlignmentState, inputs: Inputs, mapping: FrameMapping, delay_s: float
) -> Calibration:
    """The calibration of frames that were cut by `mapping`, at a delay of `delay_s`."""
    lock, pins = state.lock, inputs.pins
    video, own = inputs.reference.spec.format, inputs.received.format
    delay_is_proved = lock is not None and lock.certain and lock.rules_out_neighbours
    sure_of_delay = pins.delay_s is not None or delay_is_proved
    sure_of_shift = shift_is_pinned(pins) or state.shift.estimate.certain
    warnings = levels_of(mapping).warnings()
    if video.interlaced and own is not None and not own.interlaced:
        warnings += (_DEINTERLACED,)
    cb_gain, cb_offset, cr_gain, cr_offset = state.shift.chroma.report()
    return Calibration(
        delay_s=round(delay_s, 3) + 0.0,
        shift_x=mapping.placement.shift_x,
        shift_y=mapping.placement.shift_y,
        gain=mapping.gain,
        offset=mapping.offset,
        reframed=mapping.placement.field is not None,
        uncertain=not (sure_of_delay and sure_of_shift),
        delay_ambiguous=lock is not None and lock.ambiguous,
        valid_region=state.valid_region(video, pins),
        cb_gain=cb_gain,
        cb_offset=cb_offset,
        cr_gain=cr_gain,
        cr_offset=cr_offset,
        delay_histogram=lock.delay_histogram() if lock else {},
        pinned=pinned_names(pins),
        warnings=warnings,
    )
