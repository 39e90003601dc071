import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rrvqm.alignment.delay.path import cheapest_path, find_path, is_steady
from rrvqm.alignment.matching import ResidualNoise
from rrvqm.extraction.mapping import ONE_FRAME
from tests.support.signatures import anchor_at, noisy, pair_of, scene

SOURCE = scene(600)
NOISE = ResidualNoise(typical=0.2, starved=0.42)


def path_of(shown, damaged=False, **options):
    return find_path(pair_of(SOURCE, shown, damaged=damaged), anchor_at(100), NOISE, **options)


def jumps(path):
    return ((path.anchors - anchor_at(100)) // ONE_FRAME).tolist()


def jumping(by):
    return noisy(np.r_[SOURCE[100:120], SOURCE[120 + by : 140 + by]])


def test_clean_frames_keep_the_anchor_and_are_settled():
    path = path_of(noisy(SOURCE[100:140]))

    assert jumps(path) == [0] * 40
    assert path.matched.all() and path.settled_rows == 40
    assert not (path.lost | path.unlike | path.doubted).any()


@pytest.mark.parametrize("by", [1, -2, 7, -20])
def test_a_nearby_jump_is_placed_at_its_frame_and_only_that_frame_is_doubted(by):
    path = path_of(jumping(by))

    assert jumps(path) == [0] * 20 + [by] * 20
    assert set(np.flatnonzero(path.doubted)) <= {18, 19, 20}


def test_a_far_jump_needs_the_far_search_or_a_hint():
    shown, right = jumping(300), [0] * 20 + [300] * 20

    assert path_of(shown).lost[20:].all()
    assert jumps(path_of(shown, far=range(anchor_at(0), anchor_at(600), ONE_FRAME))) == right
    assert jumps(path_of(shown, hints=np.array([anchor_at(400)]))) == right


def test_a_jump_in_the_last_frames_is_not_yet_taken_and_leaves_them_unsettled():
    path = path_of(jumping(1)[:23])

    assert (jumps(path), path.settled_rows) == ([0] * 23, 20)


def test_a_pinned_anchor_never_moves():
    assert jumps(path_of(jumping(3), pinned=True)) == [0] * 40


def test_a_freeze_is_neither_a_change_of_delay_nor_lost():
    shown = noisy(SOURCE[100:140])
    shown[20:] = shown[19]
    path = path_of(shown)

    assert jumps(path) == [0] * 40
    assert not path.matched[20:].any() and not path.lost.any()


def test_break_up_is_lost_but_not_another_scene():
    shown = noisy(SOURCE[100:140])
    shown[20:, :12] += 15
    path = path_of(shown, damaged=True)

    assert jumps(path) == [0] * 40
    assert path.lost[20:].all() and not path.unlike[21:].any()


def test_another_programme_begins_with_a_scene_cut_and_is_unlike():
    path = path_of(noisy(np.r_[SOURCE[100:120], scene(20, seed=5)]))

    assert jumps(path) == [0] * 40
    assert path.unlike.tolist() == [False] * 20 + [True] * 20
    assert np.flatnonzero(path.scene_cut).tolist() == [20]


@pytest.mark.parametrize(("by", "steady"), [(0, True), (1, False), (-1, False), (50, False)])
def test_the_quick_check_fails_on_any_jump(by, steady):
    assert is_steady(pair_of(SOURCE, jumping(by)), anchor_at(100), NOISE) == steady


def test_an_encoders_lag_in_the_fade_of_a_still_is_no_change_of_delay():
    contrast = np.linspace(1, 0.3, 40) + np.resize([0, 0.008, -0.008], 40)
    source = SOURCE.copy()
    source[100:140] = 16 + np.outer(contrast, SOURCE[100] - 16)
    path = find_path(pair_of(source, noisy(source[99:139], 0.05)), anchor_at(100), NOISE)

    assert jumps(path) == [0] * 40
    assert path.in_fade[3:].all()
    assert not path_of(noisy(SOURCE[100:140])).in_fade.any()


def test_a_noisy_freeze_in_animation_on_twos_is_not_lost():
    source = SOURCE[::2].repeat(2, axis=0)
    shown = source[100:160].copy()
    shown[20:] = shown[19]
    path = find_path(pair_of(source, noisy(shown, 0.05)), anchor_at(100), NOISE)

    assert jumps(path) == [0] * 60
    assert not path.lost.any()


def test_a_freeze_under_a_running_ticker_is_not_lost():
    shown, weights = SOURCE[100:140].copy(), (np.arange(96) < 84).astype(np.float32)
    shown[20:] = shown[19]
    shown[:, 84:] = scene(40, seed=2, speed=8)[:, 84:]
    path = find_path(pair_of(SOURCE, noisy(shown, 0.02), weights), anchor_at(100), NOISE)

    assert jumps(path) == [0] * 40
    assert path.matched[:20].all() and not path.lost.any()


@given(st.integers(0, 2**32), st.floats(0.1, 3))
def test_the_path_is_the_cheapest_of_all(seed, price):
    costs = np.random.default_rng(seed).random((5, 3), np.float32)

    def total(path):
        return costs[range(5), path].sum() + price * np.count_nonzero(np.diff(path, prepend=1))

    best = min(total(path) for path in np.ndindex((3,) * 5))
    assert total(cheapest_path(costs, 1, price)) == pytest.approx(best, abs=1e-4)
