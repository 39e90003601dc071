"""How a lock's statistics follow the frames that are decided under it."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

from rrvqm.alignment.delay.path import find_path
from rrvqm.extraction.mapping import ONE_FRAME
from rrvqm.wire.messages import Pins
from tests.support.signatures import anchor_at, locked_at, noisy, pair_of, scene

SOURCE = scene(200)
LOCK = locked_at(100).lock
IN_STEP = SOURCE[100:125]
STILL = SOURCE[:1].repeat(200, axis=0)


def after(shown, lock=LOCK, source=SOURCE, duration_s=1.0, damaged=False):
    """The lock after some frames. The first has no motion, and so gives no evidence."""
    path = find_path(pair_of(source, shown), lock.mapping.anchor, lock.noise)
    return lock.with_frames(path, slice(None), duration_s, damaged)


def glimpsed(later, lock=LOCK):
    """The lock after three moving frames that are `later` frames late, too few to move it."""
    return after(noisy(SOURCE[100 - later : 104 - later]), lock, duration_s=0.16)


def with_gains(gains, lock=LOCK, **pins):
    for gain in gains:
        lock = lock.with_level_fits(np.array([[gain, 0.0]], np.float32), Pins(**pins))
    return lock


def test_moving_video_proves_the_delay():
    lock = after(noisy(IN_STEP))

    assert not LOCK.rules_out_neighbours and lock.rules_out_neighbours
    assert (lock.anchor_error, lock.delay_histogram()) == (0, {"0": 24})


@pytest.mark.parametrize(
    ("earlier", "later", "proved"), [(2.0, 2.0, True), (1.9, 9.0, False), (9.0, 1.9, False)]
)
def test_the_frames_on_both_sides_must_be_ruled_out(earlier, later, proved):
    assert replace(LOCK, evidence=(0.0, earlier, 0.0, later, 0.0)).rules_out_neighbours == proved


@pytest.mark.parametrize(("still_s", "proved"), [(5.0, True), (6.0, False)])
def test_a_still_scene_makes_the_delay_uncertain_however_good_the_proof_was(still_s, proved):
    # The evidence falls from its cap of 12 to 2 in 3 * ln(6) = 5.4 s.
    lock = after(STILL[:25], after(IN_STEP), STILL, still_s)

    assert lock.rules_out_neighbours == proved


@pytest.mark.parametrize("later", [-1, 1])
def test_frames_that_keep_fitting_a_neighbour_correct_the_anchor(later):
    once = glimpsed(later)
    twice = glimpsed(later, once)

    assert (once.delay_histogram(), twice.delay_histogram()) == ({str(later): 3}, {str(later): 6})
    assert (once.anchor_error, twice.anchor_error) == (0, -later * ONE_FRAME)
    assert not once.rules_out_neighbours


def test_a_new_anchor_starts_as_proved_and_new_levels_prove_nothing():
    doubted = glimpsed(-1, glimpsed(-1))
    moved = doubted.with_mapping(replace(LOCK.mapping, anchor=anchor_at(101)))

    assert (moved.anchor_error, moved.rules_out_neighbours) == (0, True)
    assert doubted.with_mapping(replace(LOCK.mapping, gain=0.8)).anchor_error == ONE_FRAME


@pytest.mark.parametrize(
    ("levels", "damaged", "typical"),
    [(0.05, False, 0.05), (3.2, False, 0.4), (3.2, True, 0.2)],
    ids=["better", "worse", "packet loss"],
)
def test_the_typical_residual_falls_in_a_second_and_rises_over_four(levels, damaged, typical):
    # It starts at 0.2. In a quarter of the time, a rise of 16 times comes to one of 2 times.
    lock = after(noisy(IN_STEP, levels), damaged=damaged)

    assert lock.typical_residual == pytest.approx(typical, rel=0.1)


@pytest.mark.parametrize(("duration_s", "best"), [(1.0, 0.2), (120.0, 0.2 * math.e), (600.0, 1.0)])
def test_starved_is_judged_against_a_better_past_that_fades_over_minutes(duration_s, best):
    worse = replace(LOCK, typical_residual=1.0, best_residual=0.2)
    lock = after(noisy(IN_STEP, 1.0), worse, duration_s=duration_s)

    assert lock.noise.starved == pytest.approx(1.6 * best + 0.1, rel=0.05)


@pytest.mark.parametrize(
    ("gains", "in_use"),
    [([0.997], 1.0), ([0.995], 0.995), ([1.0, 1.0, 0.9], 1.0), ([math.nan], 1.0)],
    ids=["noise", "drift", "one odd scene", "no fit"],
)
def test_the_gain_follows_the_median_fit_once_that_is_out_by_more_than_noise(gains, in_use):
    assert with_gains(gains).mapping.gain == in_use


def test_a_pinned_gain_holds_whatever_is_fitted():
    assert with_gains([0.9], gain=1.1).mapping.gain == 1.1
    assert LOCK.with_level_fits(None, Pins(gain=1.1)).mapping.gain == 1.1


def test_earlier_fits_outlast_a_change_of_delay_but_not_one_of_levels():
    lock = with_gains([1.0] * 5)
    moved = lock.with_mapping(replace(LOCK.mapping, anchor=anchor_at(101)))
    stepped = lock.with_mapping(replace(LOCK.mapping, gain=0.8))

    assert [with_gains([0.8], each).mapping.gain for each in (moved, stepped)] == [1.0, 0.8]
