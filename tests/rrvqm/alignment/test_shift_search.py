"""Which probes a destination is asked to find."""

import pytest

from rrvqm.alignment.levels import Levels
from rrvqm.alignment.shift_estimate import ShiftEstimate
from rrvqm.alignment.shift_search import Expectation, ShiftSearch, plan_searches, read_answer
from rrvqm.errors import WireError
from rrvqm.wire.messages import Finding, Probe
from tests.support.signatures import anchor_at, inputs_of, scene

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
        read_answer(UNSETTLED, Finding(1, b"x"), inputs_of(SOURCE, SOURCE[:5]).reference)
