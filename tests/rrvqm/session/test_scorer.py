"""Rolling scores and the heat map. Which slices a score covers, and when one is due."""

import pytest

from rrvqm.defaults import DEFAULT_WINDOW_S
from rrvqm.geometry import VideoFormat
from rrvqm.model.spec import FeatureSpec
from rrvqm.session.scorer import Scorer, Window, score_of
from tests.rrvqm.session.slices import CALIBRATION, SPEC, slice_at


def scores(scorer, indexes, calibration=lambda: CALIBRATION, **fields):
    found = (scorer.add(slice_at(n, **fields), SPEC, "run", calibration) for n in indexes)
    return [score for score in found if score]


def test_the_calibration_is_worked_out_only_for_a_score():
    answers = [CALIBRATION] * 15

    assert len(scores(Scorer(8.0), range(15), answers.pop)) == 15 - len(answers) == 2


def test_each_score_has_a_later_millisecond_even_if_the_clock_has_stepped_back():
    found = scores(Scorer(8.0, latest_s=100.0), range(20), seen_s=50.0)
    first, second, third = (int(1000 * score.time) for score in found)

    assert 100_000 < first < second < third < 100_010


def test_after_a_restart_a_score_needs_two_new_seconds():
    scorer = Scorer(8.0)
    scores(scorer, range(20))
    scorer.restart()

    assert [score.source_frames for score in scores(scorer, range(20, 30))] == [(100, 150)]


def test_the_heat_map_shows_the_last_second_or_two():
    scorer = Scorer(8.0)
    assert scorer.damage == b""

    scores(scorer, [0], damage=bytes([200, 0, 80]))
    assert list(scorer.damage) == [200, 0, 80]

    scores(scorer, range(1, 3), damage=bytes([0, 200, 80]))
    old, new, steady = scorer.damage
    assert old > 100 > new and steady == 80

    scores(scorer, range(3, 11), damage=bytes([0, 200, 80]))
    old, new, steady = scorer.damage
    assert old < 50 and new > 150 and steady == 80


def test_the_window_that_is_stored_holds_no_heat_maps():
    scorer = Scorer(8.0)
    scores(scorer, range(3), damage=bytes(144))

    assert [piece.values.damage for piece in scorer.window.slices] == [b""] * 3


def due(indexes, window_s=DEFAULT_WINDOW_S):
    """For each score, the second of the source at which it ends."""
    window = Window()
    return [(n + 1) / 5 for n in indexes if window.add(slice_at(n), SPEC, window_s)]


def kept(slices, window_s=DEFAULT_WINDOW_S):
    window = Window()
    for piece in slices:
        window.add(piece, SPEC, window_s)
    return [piece.index for piece in window.slices]


@pytest.mark.parametrize(
    ("first", "expected"),
    [(0, [2, 3, 4]), (1, [2.2, 3, 4]), (2, [2.4, 3, 4]), (3, [3, 4]), (4, [3, 4])],
)
def test_the_first_score_needs_two_seconds_and_later_ones_fall_on_whole_seconds(first, expected):
    assert due(range(first, 20)) == expected


def test_a_score_is_given_late_if_the_slice_on_the_second_is_missing():
    assert due(n for n in range(25) if n != 14) == [2, 3.2, 4, 5]


@pytest.mark.parametrize(("after_s", "is_due"), [(0.4, False), (0.6, True)])
def test_a_skip_in_the_source_brings_no_two_scores_close_together(after_s, is_due):
    window = Window([slice_at(n) for n in range(10)], scored_s=2.0)

    assert window.add(slice_at(14, time_s=2.0 + after_s), SPEC, DEFAULT_WINDOW_S) == is_due


@pytest.mark.parametrize(("window_s", "first"), [(8.0, 20), (3.0, 45)])
def test_it_keeps_the_last_window_of_time_however_many_slices_are_missing(window_s, first):
    assert kept(map(slice_at, range(60)), window_s) == list(range(first, 60))
    assert kept(map(slice_at, [first - 1, first, 59]), window_s) == [first, 59]


def test_a_slice_that_is_shown_again_after_a_stall_counts_twice():
    assert kept([slice_at(0), slice_at(1), slice_at(1, time_s=0.6)]) == [0, 1, 1]


def test_timestamps_that_go_back_empty_the_window():
    assert kept([slice_at(10), slice_at(11), slice_at(12, time_s=0.2)]) == [12]


@pytest.mark.parametrize(("pause_s", "expected"), [(15.9, [0, 1]), (16.1, [1])])
def test_a_slice_that_arrived_two_windows_ago_is_dropped(pause_s, expected):
    assert kept([slice_at(0, seen_s=0.0), slice_at(1, seen_s=pause_s)]) == expected


@pytest.mark.parametrize(("expected", "window_s", "coverage"), [(0, 2, 0.8), (20, 4, 0.4)])
def test_coverage_is_the_share_of_the_slices_that_were_scored(expected, window_s, coverage):
    slices = [slice_at(n, seen_s=100.0 + n) for n in range(10, 20) if n not in (13, 14)]
    score = score_of(slices, SPEC, "run", CALIBRATION, expected)

    assert (score.window_s, score.coverage) == (window_s, coverage)
    assert (score.source_frames, score.time) == ((50, 100), 119.0)


def test_a_score_at_an_ntsc_rate_counts_slices_of_six_frames():
    spec = FeatureSpec(VideoFormat(320, 180, (30000, 1001)))
    slices = [slice_at(n, time_s=n * 0.2002) for n in range(40)]
    score = score_of(slices, spec, "run", CALIBRATION)

    assert (score.source_frames, score.window_s, score.coverage) == ((0, 240), 8.008, 1.0)
