"""A destination is told what has changed, and nothing else."""

import pytest

from rrvqm.alignment.aligner import GuidanceWriter
from rrvqm.wire.messages import MAX_MAPPINGS, FrameMapping, Guidance, Placement, Probe, Search
from tests.support.signatures import VIDEO, anchor_at

MAPPINGS = tuple(FrameMapping(0, n, anchor_at(n), VIDEO.rate) for n in range(MAX_MAPPINGS + 1))
FIRST = {"mappings": MAPPINGS[:1], "placement": Placement(), "ahead_s": 0.2, "searches": ()}


def after_first(**changes):
    writer = GuidanceWriter("run")
    writer.next(**FIRST)
    return writer.next(**FIRST | changes)


def test_nothing_is_sent_for_no_change_or_for_jitter_in_the_lead():
    assert after_first() is None
    assert after_first(ahead_s=0.3) is None


def test_a_search_is_sent_without_the_mappings():
    searches = (Search(Probe(5, b""), 0, 10),)

    assert after_first(searches=searches) == Guidance("run", searches=searches)


@pytest.mark.parametrize(
    "change",
    [{"mappings": MAPPINGS[1:2]}, {"placement": Placement(2, 0)}, {"ahead_s": 0.0}],
    ids=lambda change: next(iter(change)),
)
def test_any_change_sends_everything_again_as_the_second_revision(change):
    guidance, told = after_first(**change), FIRST | change

    assert [(each.id, each.anchor) for each in guidance.mappings] == [
        (2, told["mappings"][0].anchor)
    ]
    assert guidance.placement == told["placement"] and guidance.lead_s is not None


def test_a_lost_lock_is_an_empty_list_of_mappings():
    assert after_first(mappings=()).mappings == ()


@pytest.mark.parametrize(
    ("ahead_s", "lead_s"), [(-5.0, 0), (0.1, 0), (0.11, 0.25), (0.34, 0.25), (0.36, 0.5), (9.0, 2)]
)
def test_the_lead_beyond_the_usual_hold_is_rounded_up_and_capped(ahead_s, lead_s):
    assert GuidanceWriter("run").next((), Placement(), ahead_s, ()).lead_s == lead_s


def test_of_more_mappings_than_a_message_holds_the_earliest_are_sent():
    sent = after_first(mappings=MAPPINGS).mappings

    assert [mapping.start for mapping in sent] == list(range(MAX_MAPPINGS))
