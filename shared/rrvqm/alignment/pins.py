"""Lays the values that an operator has pinned over those that were measured."""

from msgspec.structs import replace

from rrvqm.alignment.levels import Levels, levels_of
from rrvqm.wire.messages import FrameMapping, Pins, Placement


def shift_is_pinned(pins: Pins) -> bool:
    return pins.shift_x is not None and pins.shift_y is not None


def pinned_names(pins: Pins) -> tuple[str, ...]:
    return tuple(name for name in pins.__struct_fields__ if getattr(pins, name) is not None)


def pinned_placement(found: Placement, pins: Pins) -> Placement:
    if pins.shift_x is not None and found.registration is None:
        found = replace(found, shift_x=pins.shift_x)
    if pins.shift_y is not None and found.registration is None:
        found = replace(found, shift_y=pins.shift_y)
    if pins.reframed is not None and pins.reframed != found.is_reframed and not found.weave:
        # When reframing has not been measured, the video is taken to be top field first.
        found = replace(found, field=1 if pins.reframed else None)
    return found


def pinned_levels(found: Levels, pins: Pins) -> Levels:
    return Levels(
        found.gain if pins.gain is None else pins.gain,
        found.offset if pins.offset is None else pins.offset,
    )


def with_levels(mapping: FrameMapping, found: Levels, pins: Pins) -> FrameMapping:
    """The mapping with the levels that were found, except for those that are pinned."""
    levels = pinned_levels(found, pins)
    if levels == levels_of(mapping):
        return mapping
    return replace(mapping, gain=levels.gain, offset=levels.offset)
