"""Looking for a lock: values in, a finding out."""

import pytest
from msgspec.structs import replace

from rrvqm.alignment.delay.acquisition import acquire, is_needed, searchable_frames
from rrvqm.alignment.geometry.estimate import GeometryEstimate
from rrvqm.alignment.geometry.search import GeometryProgress
from rrvqm.alignment.geometry.shift import ShiftEstimate, ShiftSearch
from rrvqm.alignment.levels import Levels
from rrvqm.alignment.state import AlignmentState
from rrvqm.wire.messages import Pins
from tests.support.signatures import anchor_at, inputs_of, locked_at, noisy, scene

SOURCE = scene(400)
SHOWN = noisy(SOURCE[100:150])
NOTHING_KNOWN = AlignmentState()
FITTED = AlignmentState(geometry=GeometryProgress(GeometryEstimate(usable=True)))
"""A fit has confirmed the geometry."""


def found_in(shown, state=FITTED, source=SOURCE, **options):
    inputs = inputs_of(source, shown, **options)
    return acquire(state, inputs, searchable_frames(state, inputs))


def test_it_finds_the_delay_and_the_levels():
    found = found_in(0.85 * SHOWN + 12)

    assert (found.estimate.anchor, found.first_frame, found.can_lock) == (anchor_at(100), 0, True)
    assert found.levels.gain == pytest.approx(0.85, abs=0.002)
    assert found.levels.offset == pytest.approx(12, abs=0.3)


def test_a_lock_waits_for_the_shift_unless_the_video_has_stopped():
    shift_found = replace(FITTED, shift=ShiftSearch(ShiftEstimate(usable=True)))

    assert found_in(SHOWN, shift_found, pins=Pins()).can_lock
    assert found_in(SHOWN, pins=Pins(), end=True).can_lock


def test_a_lock_waits_for_the_geometry_unless_the_video_has_stopped():
    assert not found_in(SHOWN, NOTHING_KNOWN).can_lock
    assert found_in(SHOWN, NOTHING_KNOWN, end=True).can_lock


@pytest.mark.parametrize(("delay_s", "locks"), [(-0.9, True), (59, True), (-3, False), (63, False)])
def test_only_delays_that_the_settings_allow_are_searched(delay_s, locks):
    assert found_in(SHOWN, seen_from_s=4 + delay_s).can_lock == locks


def test_levels_are_not_fitted_to_another_programme():
    found = found_in(0.7 * scene(50, seed=5))

    assert (found.can_lock, found.levels) == (False, Levels())


def test_a_still_scene_keeps_the_last_delay():
    still = SOURCE[[0] * 400]
    found = found_in(still[:50], replace(FITTED, delay_s=2.0), still, seen_from_s=10.0)

    assert (found.estimate.anchor, found.can_lock) == (anchor_at(200), True)


def test_pinned_values_are_taken_whatever_the_pictures_show():
    pins = Pins(delay_s=2.0, shift_x=0, shift_y=0, gain=0.9, offset=3.0)
    found = found_in(SHOWN, seen_from_s=10.0, pins=pins)

    assert (found.estimate.anchor, found.levels) == (anchor_at(200), Levels(0.9, 3.0))


def test_a_pinned_delay_does_not_follow_clocks_that_wander_by_a_frame():
    found = found_in(SHOWN, locked_at(199), seen_from_s=10.0, pins=Pins(delay_s=2.0))

    assert found.estimate.anchor == anchor_at(199)


def test_searches_slow_down_once_nothing_has_matched_for_long():
    other = scene(50, seed=5)

    assert found_in(other, AlignmentState(unmatched_since_s=5.0)).next_search_s is None
    assert found_in(other, AlignmentState(unmatched_since_s=0.0)).next_search_s > 2.5


def test_only_recent_frames_under_the_present_shift_are_searched():
    inputs = inputs_of(SOURCE, SOURCE[:200])
    moved = AlignmentState(shift=ShiftSearch(ShiftEstimate(first_frame=170)))

    assert searchable_frames(NOTHING_KNOWN, inputs) == range(124, 200)
    assert searchable_frames(moved, inputs) == range(170, 200)


def test_it_is_needed_until_the_lock_is_certain():
    inputs = inputs_of(SOURCE, SHOWN)
    states = NOTHING_KNOWN, locked_at(100, certain=False), locked_at(100)

    assert [is_needed(state, inputs) for state in states] == [True, True, False]
