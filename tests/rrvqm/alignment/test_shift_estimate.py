"""Weighing a destination's answers to probes."""

import numpy as np

from rrvqm.alignment.shift_estimate import ShiftEstimate, weigh_answer
from rrvqm.wire.messages import Placement
from rrvqm.wire.payloads import CHROMA_POINTS, Match, Matches

NOTHING_KNOWN = ShiftEstimate()
CERTAIN = ShiftEstimate(usable=True, certain=True)


def answer(x, frame=0, error=1.0, rival=4.0):
    """The best match is at shift `x`, and its neighbours have the error `rival`."""
    best = Match(Placement(x, 0), frame, error)
    others = [Match(Placement(x + step, 0), frame, rival) for step in (-1, 1)]
    return Matches((best, *others), rival, 20.0, np.zeros((2, CHROMA_POINTS), np.uint8))


def weighed(answers, estimate=NOTHING_KNOWN):
    for probe, matches in enumerate(answers):
        estimate = weigh_answer(estimate, probe, matches)
    return estimate


def summary(estimate):
    return estimate.placement.shift_x, estimate.usable, estimate.certain


def test_two_answers_move_the_placement_and_three_make_it_certain():
    found = [summary(weighed([answer(7)] * count)) for count in (1, 2, 3)]

    assert found == [(0, False, False), (7, False, False), (7, True, True)]


def test_one_probe_counts_once_however_often_it_is_answered():
    estimate = NOTHING_KNOWN
    for error in 2.0, 1.0, 3.0:
        estimate = weigh_answer(estimate, 5, answer(7, error=error))

    assert [result.error for result in estimate.results] == [1.0]


def test_answers_no_better_than_chance_leave_no_shift_usable_but_uncertain():
    vague = answer(7, error=18.0, rival=19.0)

    assert summary(weighed([vague] * 7)) == (0, False, False)
    assert summary(weighed([vague] * 8)) == (0, True, False)


def test_a_neighbour_that_wins_by_a_hair_does_not_beat_no_shift():
    assert weighed([answer(1, error=4.0, rival=4.05)] * 10).placement == Placement()


def test_one_answer_against_a_certain_placement_is_a_doubt_that_the_next_clears():
    doubted = weighed([answer(7)], CERTAIN)

    assert doubted.in_doubt and doubted.placement == Placement()
    assert not weighed([answer(0)], doubted).in_doubt


def test_three_that_agree_replace_it_from_the_first_of_their_frames():
    moved = weighed([answer(7, frame) for frame in (50, 59, 68)], CERTAIN)

    assert (summary(moved), moved.first_frame) == ((7, True, True), 50)


def test_answers_that_disagree_with_each_other_do_not():
    assert weighed([answer(x) for x in (7, -5, 12, 3)], CERTAIN).placement == Placement()
