"""The part of the frame that holds picture at both ends."""

from rrvqm.alignment.valid_region import ValidRegion
from rrvqm.geometry import Region
from rrvqm.wire.messages import Placement
from tests.support.signatures import VIDEO

WHOLE, BOXED = Region(1, 1, 179, 319), Region(1, 40, 179, 280)


def after(*stretches):
    """Each stretch is the receiver's picture area, the source's, and their length in seconds."""
    estimate, time_s = ValidRegion(), 0.0
    for received, source, seconds in stretches:
        for _ in range(2 * seconds):
            estimate, time_s = estimate.with_borders(received, source, time_s), time_s + 0.5
    return estimate


def test_the_standards_margins_are_left_out_and_the_edges_are_even():
    assert after((WHOLE, WHOLE, 1)).region(VIDEO, Placement()) == Region(4, 8, 176, 312)


def test_a_shift_loses_what_has_left_the_frame():
    assert after((WHOLE, WHOLE, 1)).region(VIDEO, Placement(-10, 6)) == Region(4, 16, 172, 312)


def test_it_grows_at_once():
    assert after((BOXED, BOXED, 9), (WHOLE, WHOLE, 1)).received == WHOLE


def test_it_shrinks_only_for_a_lasting_border_that_the_source_lacks():
    start = WHOLE, WHOLE, 1

    assert after(start, (BOXED, WHOLE, 3)).received == WHOLE
    assert after(start, (BOXED, WHOLE, 4)).received == BOXED
    assert after(start, (BOXED, BOXED, 9)).received == WHOLE
    assert after(start, (BOXED, WHOLE, 3), start, (BOXED, WHOLE, 3)).received == WHOLE
