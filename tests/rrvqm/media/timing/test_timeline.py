from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rrvqm.media.timing.timeline import OutlierFilter, Timeline
from tests.rrvqm.media.checks import NTSC, places, remux, rising, timestamps
from tests.support.video import read_frames, write_clip


def run(stamps, fps=25, declared=None, waits=None):
    """Rows of time, rate and whether it jumped."""
    timeline = Timeline()
    timeline.begin(Fraction(fps), stamps[:16])
    rows = []
    for n, stamp in enumerate(stamps):
        time = timeline.place(stamp, declared and declared[n], waits and waits[n])
        rows.append((time, timeline.fps, timeline.jumped))
    return rows


def numbers(stamps, fps=25):
    return [round(time * fps, 6) for time, _, _ in run(stamps, fps)]


@pytest.mark.parametrize("fps", [NTSC, 2 * NTSC, Fraction(24000, 1001), Fraction(240)])
def test_millisecond_stamps_land_on_the_grid(fps):
    assert numbers([round(s, 3) for s in timestamps(range(3000), fps)], fps) == list(range(3000))


@pytest.mark.parametrize("seed", range(5))
def test_jitter_is_removed(seed):
    jitter = np.random.default_rng(seed).uniform(-0.25, 0.25, 500)
    assert numbers(timestamps(np.arange(500) + jitter)) == list(range(500))


def test_a_drifting_clock_opens_no_gap():
    assert numbers(timestamps(range(5000), NTSC), 30) == list(range(5000))


_FRAMES = np.arange(600)
_DRIFTS = {
    "settling": np.where(_FRAMES < 60, 0.025, 0.003),
    "for a while": 0.025 * (abs(_FRAMES - 300) < 100),
    "throughout": np.full(600, 0.02),
    "wandering": 0.025 * np.sin(_FRAMES / 40),
}


@pytest.mark.parametrize("drift", _DRIFTS)
@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize(("fps", "jitter_frames"), [(25, 0), (25, 0.15), (2 * NTSC, 0), (12.5, 0)])
def test_an_unsteady_clock_changes_neither_rate_nor_place(drift, direction, fps, jitter_frames):
    jitter = np.random.default_rng(0).uniform(-jitter_frames, jitter_frames, 600)
    exact = timestamps(np.cumsum(1 + direction * _DRIFTS[drift]) + jitter, fps)

    for stamps in exact, [round(stamp, 3) for stamp in exact]:
        rows = run(stamps, fps)
        assert {rate for _, rate, _ in rows} == {fps}
        assert [round(time * fps, 6) for time, _, _ in rows] == list(range(600))


def test_a_frame_that_is_lost_under_a_drifting_clock_leaves_one_gap():
    kept = [*range(100), *range(101, 200)]
    assert numbers(timestamps([1.025 * n for n in kept])) == kept


def test_jittering_frames_come_back_to_the_grid_after_a_splice():
    jitter = np.random.default_rng(0).uniform(-0.2, 0.2, 100)
    found = numbers(timestamps(np.r_[0:30, 31.5:101] + jitter))
    assert found[50:] == [round(found[50]) + n for n in range(50)]


@pytest.mark.parametrize(
    ("stamped", "expected"),
    [
        ([0, 1, 2, 6, 7], [0, 1, 2, 6, 7]),
        ([0, 1, None, None, 4, 6], [0, 1, 2, 3, 4, 6]),
        ([None, None, 7, 8, 10], [0, 1, 2, 3, 5]),
        ([None] * 4, [0, 1, 2, 3]),
        ([0, 1, 2, -500, -499, -497], [0, 1, 2, 3, 4, 6]),
        ([0, 1, 2, 1, 2, 3, 4, 5], [0, 1, 2, 3, 4, 5, 6, 7]),
        ([0, 1, 1, 3, 4], [0, 1, 2, 3, 4]),
        ([0, 1, -60, 3, 4], [0, 1, 2, 3, 4]),
        ([0, 1, 9000, 3, 4], [0, 1, 2, 3, 4]),
        ([5, 5, 5, 5], [0, 1, 2, 3]),
    ],
)
def test_gaps_stay_and_faults_go(stamped, expected):
    assert numbers(timestamps(stamped)) == expected


def test_a_huge_jump_is_a_break():
    rows = run(timestamps([0, 1, 90_000, 90_001]))
    assert [(round(t * 25), jumped) for t, _, jumped in rows] == [
        (0, False),
        (1, False),
        (2, True),
        (3, False),
    ]


def test_live_gaps_are_checked_against_the_wait():
    assert run(timestamps([0, 750]), waits=[None, 30.1])[1] == (30.0, 25, False)
    assert run(timestamps([0, 125]), waits=[None, 0.04])[1] == (0.04, 25, True)
    assert run(timestamps([0, -900]), waits=[None, 6.0])[1][0] == 6.0


def test_a_splice_between_frames_comes_back_to_the_grid():
    found = numbers(timestamps([*range(30), *np.arange(30.5, 60)]))
    assert rising(found)
    assert all(n == round(n) for n in found[36:])
    assert abs(found[-1] - 59.5) <= 0.5


def test_a_variable_rate_keeps_true_times():
    stamps = np.cumsum(np.random.default_rng(0).uniform(0.02, 0.09, 200)).tolist()
    rows = run(stamps)
    assert [t for t, _, _ in rows] == pytest.approx([s - stamps[0] for s in stamps], abs=0.0011)
    assert {fps for _, fps, _ in rows} == {25}


@pytest.mark.parametrize(("old", "new"), [(50, 25), (25, 50), (25, 30), (2 * NTSC, NTSC)])
@pytest.mark.parametrize(("announced", "within"), [(False, 25), (True, 3)])
def test_a_real_change_of_rate_is_followed(old, new, announced, within):
    stamps = [float(n / old) for n in range(50)] + [float(50 / old + n / new) for n in range(60)]
    declared = [Fraction(old)] * 50 + [Fraction(new)] * 60 if announced else None
    rows = run(stamps, old, declared)
    assert {fps for _, fps, _ in rows[:50]} == {old}
    assert {fps for _, fps, _ in rows[50 + within :]} == {new}
    assert [t for t, _, _ in rows] == pytest.approx(stamps, abs=0.5 / min(old, new) + 1e-6)


@pytest.mark.parametrize(("old", "new"), [(24, 25), (25, 24), (50, 48), (25, 30), (25, 50)])
@pytest.mark.parametrize(("jitter_s", "within"), [(0, 45), (0.003, 480)])
def test_a_new_rate_is_told_from_drift_and_through_jitter(old, new, jitter_s, within):
    stamps = np.cumsum([1 / old] * 110 + [1 / new] * 500)
    stamps += np.random.default_rng(0).uniform(-jitter_s, jitter_s, len(stamps))
    found = [fps for _, fps, _ in run(stamps.round(3).tolist(), old)]

    assert set(found[:110]) == {old}
    assert found[110 + within] == pytest.approx(new, rel=0.0011)
    assert len(set(found)) == 2


def test_pulldown_that_begins_later_is_no_change_of_rate():
    stamps = timestamps(np.cumsum([1] * 50 + [1, 1.5] * 300), NTSC)
    rows = run(stamps, NTSC)

    assert {fps for _, fps, _ in rows} == {NTSC}
    assert [t for t, _, _ in rows] == pytest.approx([s - stamps[0] for s in stamps])


def test_heavy_loss_is_no_change_of_rate():
    kept = np.flatnonzero(np.random.default_rng(1).random(3000) < 0.5)
    rows = run(timestamps(kept.tolist()))
    assert {fps for _, fps, _ in rows} == {25}
    assert [round(t * 25, 6) for t, _, _ in rows] == (kept - kept[0]).tolist()


@given(st.lists(st.none() | st.floats(-1e6, 1e6) | st.floats(0, 0.3), min_size=1, max_size=80))
def test_time_always_rises_from_zero(stamps):
    times = [t for t, _, _ in run(stamps)]
    assert times[0] == 0
    assert rising(times)


def mended(numbers):
    outliers = OutlierFilter()
    ready = [pair for at, n in enumerate(numbers) for pair in outliers.add(at, n / 25, 1 / 25)]
    ready += outliers.release()
    assert [at for at, _ in ready] == list(range(len(numbers)))
    return [round(stamp * 25, 6) for _, stamp in ready]


@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize("error", [-9000, -3, -1, -0.5, 0.5, 1, 2, 3, 100, 9000])
def test_outliers_are_put_back_in_line(error, count):
    assert mended([n + error * (4 <= n < 4 + count) for n in range(12)]) == list(range(12))


@pytest.mark.parametrize(
    "numbers",
    [
        [0, 1, 5, 6, 7, 8, 9],
        [0, 2, 4, 5, 9, 11, 12, 20],
        [0, 1, 2, 1, 2, 3, 4, 5, 6],
        [0, 1, 2, 2, 3, 4, 5, 6],
        [0, 0.5, 1, 1.5, 2, 2.5, 3],
        [0, 1.6, 2.1, 3.9, 4.4, 6],
    ],
)
def test_gaps_splices_and_variable_rates_are_left_alone(numbers):
    assert mended(numbers) == numbers


def test_an_outlier_among_uneven_steps_shifts_no_other_frame():
    assert mended([0, 1.7, 9, 4.1, 5.5]) == [0, 1.7, 2.9, 4.1, 5.5]


def test_even_steps_are_not_held_back():
    outliers = OutlierFilter()
    assert all(outliers.add(n, n / 25, 1 / 25) == [(n, n / 25)] for n in range(5))


@pytest.mark.parametrize("at", [1, 8, 30])
@pytest.mark.parametrize("suffix", ["ts", "mkv", "mp4"])
def test_an_outlier_in_a_file_with_b_frames(tmp_path, clip, suffix, at):
    def delay_one(packets):
        packets[at].pts += 3 * 3600
        return packets

    source = write_clip(tmp_path / "a.ts", clip, crf=20)
    assert places(read_frames(remux(source, tmp_path / f"b.{suffix}", delay_one))) == [*range(40)]
