"""Rolling scores and the heat map."""

from rrvqm.scoring.scorer import Scorer
from tests.rrvqm.scoring.slices import CALIBRATION, SPEC, slice_at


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
