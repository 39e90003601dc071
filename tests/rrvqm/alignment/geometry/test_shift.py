"""Weighing a destination's answers to probes. Which probes a destination is asked to find."""

import numpy as np
import pytest

from rrvqm.alignment.geometry.shift import (
    Expectation,
    ShiftEstimate,
    ShiftSearch,
    plan_searches,
    read_finding,
    weigh_answer,
)
from rrvqm.alignment.levels import Levels
from rrvqm.errors import WireError
from rrvqm.wire.messages import Finding, Placement, Probe
from rrvqm.wire.packing import CHROMA_POINTS, Match, Matches
from tests.support.signatures import anchor_at, inputs_of, scene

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


SOURCE = scene(400)
PROBES = tuple(Probe(frame, b"") for frame in range(109, 400, 9))
UNSETTLED = ShiftSearch()
SETTLED = ShiftSearch(ShiftEstimate(usable=True, certain=True))


def plan(state, shown=SOURCE[100:175], trusted=True, frames_match=True, **options):
    inputs = inputs_of(SOURCE, shown, held=75, source_fields={"probes": PROBES}, **options)
    expected = Expectation(anchor_at(100), 25.0, Levels(0.9, 4.0), trusted, frames_match)
    return plan_searches(state, inputs.received, inputs.reference, expected)


def asked(searches):
    return [search.probe.frame for search in searches]


def test_until_the_shift_is_settled_each_probe_is_asked_for_once_and_a_few_at_a_time():
    first, state = plan(UNSETTLED)
    second, state = plan(state)
    third, state = plan(state)

    assert (asked(first), asked(second)) == ([109, 118, 127, 136], [145, 154, 163, 172])
    assert third == ()
    assert {(search.gain, search.offset, search.expected) for search in first} == {(0.9, 4.0, None)}
    assert UNSETTLED.searched == {}


def test_a_settled_shift_is_checked_with_every_other_probe_at_its_expected_frame():
    searches, _ = plan(SETTLED)

    assert [(s.probe.frame, s.expected) for s in searches] == [
        (109, 9),
        (127, 27),
        (145, 45),
        (163, 63),
    ]


def test_the_search_is_wide_only_while_the_delay_is_not_trusted():
    narrow, wide = (plan(UNSETTLED, trusted=trusted)[0][2] for trusted in (True, False))

    assert (narrow.first, narrow.last) == (20, 35)
    assert (wide.first, wide.last) == (0, 65)


@pytest.mark.parametrize(
    "options",
    [
        {"shown": SOURCE[[100] * 75]},
        {"shown": 0 * SOURCE[:75] + 16},
        {"damaged": True, "frames_match": False},
    ],
    ids=["frozen", "black", "concealed"],
)
def test_no_probe_is_looked_for_in_a_picture_that_could_give_a_false_shift(options):
    searches, state = plan(SETTLED, **options)

    assert searches == ()
    assert state.confirmed_until == 64


def test_a_bad_answer_is_refused():
    with pytest.raises(WireError, match="wrong length"):
        read_finding(UNSETTLED, Finding(1, b"x"), inputs_of(SOURCE, SOURCE[:5]).reference)
