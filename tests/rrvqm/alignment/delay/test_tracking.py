"""Following a lock: which frames are decided, and what they showed."""

import numpy as np
import pytest

from rrvqm.alignment.delay.tracking import TrackingStatus, quick_check, track, trackable_until
from rrvqm.alignment.geometry.shift import ShiftSearch
from rrvqm.session import snapshot
from rrvqm.wire.messages import Pins
from tests.support.signatures import anchor_at, inputs_of, locked_at, noisy, scene

SOURCE = scene(400)
LOCKED = locked_at(100)


def tracked(shown, state=LOCKED, **options):
    return track(state, inputs_of(SOURCE, shown, **options), TrackingStatus(), [], len(shown))


def frames(found):
    return [(s.first_frame, s.first_frame + len(s.signatures)) for s in found.frames.segments]


def test_frames_are_decided_once_the_destination_has_cut_them():
    found = tracked(noisy(SOURCE[100:150]), held=30)

    assert frames(found) == [(0, 20)]
    (segment,) = found.frames.segments
    assert segment.delay_s == pytest.approx(1.0, abs=0.002)
    assert segment.scorable_frames(LOCKED.lock) == [(0, 20)]
    assert found.status.matching and found.status.steady


def test_it_changes_none_of_what_it_is_given():
    before = snapshot.save(LOCKED)
    tracked(noisy(np.r_[SOURCE[100:120], SOURCE[125:155]]))

    assert snapshot.save(LOCKED) == before


def test_a_jump_starts_a_segment_or_is_upcoming_while_the_frames_are_held():
    shown = noisy(np.r_[SOURCE[100:120], SOURCE[125:155]])
    cut, held = tracked(shown), tracked(shown, held=40)

    assert frames(cut) == [(0, 20), (20, 50)]
    assert cut.frames.segments[1].change.anchor == anchor_at(105)
    assert cut.frames.segments[1].delay_s == pytest.approx(0.8, abs=0.002)
    assert [(change.frame, change.anchor) for change in held.frames.upcoming] == [
        (20, anchor_at(105))
    ]
    assert not held.status.steady


def test_a_step_in_the_levels_starts_a_segment():
    found = tracked(noisy(np.r_[SOURCE[100:120], 0.8 * SOURCE[120:150] + 20]))

    change = found.frames.segments[1].change
    assert (change.frame, change.anchor) == (20, anchor_at(100))
    assert change.levels.gain == pytest.approx(0.8, abs=0.002)


@pytest.mark.parametrize(("count", "decided"), [(50, 10), (100, 37)])
def test_frames_wait_for_probes_to_confirm_the_shift_but_not_for_ever(count, decided):
    state = locked_at(100, shift=ShiftSearch(confirmed_until=10))

    assert frames(tracked(noisy(SOURCE[100 : 100 + count]), state, pins=Pins())) == [(0, decided)]


@pytest.mark.parametrize(("count", "since_s"), [(70, None), (80, pytest.approx(5.8))])
def test_another_programme_is_held_back_and_named_after_three_seconds(count, since_s):
    found = tracked(noisy(np.r_[SOURCE[100:120], scene(count, seed=5)]))

    assert (frames(found), found.other_programme_since_s) == ([(0, 20)], since_s)
    assert not found.status.matching and found.status.lost_since_s is not None


def test_under_packet_loss_no_picture_counts_as_another_programme():
    found = tracked(noisy(np.r_[SOURCE[100:120], scene(80, seed=5)]), damaged=True)

    assert (frames(found), found.other_programme_since_s) == ([(0, 100)], None)


def test_a_lock_on_a_still_scene_scores_only_the_frames_that_match():
    state, shown = locked_at(100, certain=False, motion_matched=False), noisy(SOURCE[100:150])
    shown[20:25, :12] += 15
    (segment,) = tracked(shown, state).frames.segments

    assert segment.scorable_frames(state.lock) == [(0, 20), (25, 50)]
    assert segment.scorable_frames(LOCKED.lock) == [(0, 50)]


def test_frames_wait_for_the_sources_until_they_have_waited_long_enough():
    inputs = inputs_of(SOURCE[:130], SOURCE[100:150])

    assert trackable_until(inputs, 0, anchor_at(100), waited_until_s=0.0) == 28
    assert trackable_until(inputs, 0, anchor_at(100), waited_until_s=6.5) == 38


def test_the_quick_check_stands_in_only_for_a_short_time_and_for_frames_that_match():
    shown = noisy(SOURCE[100:200])
    status = tracked(shown[:50]).status

    def check(frames):
        return quick_check(LOCKED.lock, inputs_of(SOURCE, frames), status)

    assert check(shown[:60]).checked_until == 60
    assert check(np.r_[shown[:55], shown[56:61]]) is None
    assert check(shown) is None
