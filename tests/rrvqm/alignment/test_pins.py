"""A pin fixes one value, and the others are still measured."""

import pytest

from rrvqm.alignment.calibration import pinned_names
from rrvqm.alignment.levels import Levels, with_levels
from rrvqm.alignment.state import pinned_placement, shift_is_pinned
from rrvqm.wire.messages import FrameMapping, Pins, Placement


def test_zero_and_false_are_pins_too():
    pins = Pins(delay_s=0.0, shift_y=0, reframed=False, offset=0.0)

    assert pinned_names(pins) == ("delay_s", "shift_y", "reframed", "offset")
    assert pinned_names(Pins()) == ()


def test_the_shift_is_pinned_only_when_both_directions_are():
    assert shift_is_pinned(Pins(shift_x=0, shift_y=0))
    assert not shift_is_pinned(Pins(shift_x=2)) and not shift_is_pinned(Pins(shift_y=2))


@pytest.mark.parametrize(
    ("pins", "expected"),
    [
        (Pins(), Placement(3, -5, 0)),
        (Pins(shift_x=0), Placement(0, -5, 0)),
        (Pins(shift_y=0), Placement(3, 0, 0)),
        (Pins(reframed=False), Placement(3, -5, None)),
        (Pins(reframed=True), Placement(3, -5, 0)),
    ],
)
def test_a_pin_replaces_only_its_own_part_of_the_placement(pins, expected):
    assert pinned_placement(Placement(3, -5, field=0), pins) == expected


def test_pinned_reframing_that_was_not_measured_takes_the_odd_rows_from_the_frame_before():
    assert pinned_placement(Placement(), Pins(reframed=True)) == Placement(field=1)


@pytest.mark.parametrize(
    ("pins", "levels"),
    [(Pins(), (0.8, 20.0)), (Pins(gain=1.0), (1.0, 20.0)), (Pins(offset=0.0), (0.8, 0.0))],
)
def test_a_pin_replaces_only_its_own_level(pins, levels):
    rest = 1, 7, 12, (25, 1), Placement(2, 0)

    assert with_levels(FrameMapping(*rest), Levels(0.8, 20.0), pins) == FrameMapping(*rest, *levels)
