"""Whose pictures are kept, for how long, and when they may be shown."""

import pytest

from rr_server.alerting import evidence, incident_store
from rr_server.alerting.evidence import WitnessLimit
from tests.support.seeded_incidents import add_evidence

WELL, BAD = 0.15, 0.8
FAULT = [WELL] * 10 + [BAD] * 10


@pytest.fixture
def box(scenario):
    for name in None, "box":
        scenario.add(name, still=b"still")
    return scenario


def ordered(scenario):
    (group,) = scenario.correlator._channels["news"].groups.values()
    return [order.moment for order in evidence.orders(group, 8, scenario.zero_s + 1000)]


def give(scenario, incident, phases=("before", "during")):
    scenario.run(add_evidence(scenario.services, incident.id, b"sent", b"shown", phases))


def test_pairs_are_ordered_until_they_come_and_again_when_the_fault_changes_or_returns(box):
    box.show("box", 0, [WELL] * 10 + [0.45] * 35)
    (incident,) = box.round(46)
    assert (ordered(box), incident.evidence) == (["during", "before"], ())
    assert incident.no_evidence == "no pictures of that time have come from box"
    give(box, incident)
    assert [one.phase for one in box.round(47)[0].evidence] == ["before", "during"]

    box.show("box", 45, [BAD] * 10 + [WELL])
    box.round(57)
    assert ordered(box) == ["during2", "after"]
    give(box, incident, ["after"])
    box.round(58)
    box.show("box", 56, [BAD] * 10)
    assert "after" not in [one.phase for one in box.round(67)[0].evidence]
    box.show("box", 66, [WELL])
    box.round(68)
    assert ordered(box) == ["during2", "after1"]


def test_a_lost_signal_has_no_picture_of_its_own(box):
    box.show("box", 0, [], [("signal_lost", 10, 30)])
    box.round(31)
    assert ordered(box) == ["before"]


def test_a_fault_of_the_source_is_shown_by_one_of_its_receivers(box):
    box.add("other", still=b"still")
    box.show(None, 0, [], [("black", 10, 30)])
    (incident,) = box.round(31)
    give(box, incident)
    assert {one.receiver for one in box.round(32)[0].evidence} == {"box"}


@pytest.mark.parametrize(
    ("strict", "cause"), [(None, "its source runs"), ("box", "its agent runs")]
)
def test_an_agent_that_keeps_no_stills_is_no_witness(scenario, strict, cause):
    for name in None, "box":
        scenario.add(name, still=None if name == strict else b"still")
    scenario.show("box", 0, FAULT)
    (incident,) = scenario.round(21)
    assert f"{cause} with --stills off" in incident.no_evidence
    assert ordered(scenario) == []


def test_the_oldest_pairs_make_room_within_the_limit(box):
    box.configure(history={"evidence_mb": 1})
    for number in range(9):
        box.add(None, channel=f"c{number}", still=b"still")
        box.add("box", channel=f"c{number}", still=b"still")
        box.show("box", 0, FAULT, channel=f"c{number}")
    incidents = box.round(21)
    for incident in incidents:
        give(box, incident)
    assert box.call("ZCARD", incident_store.KEPT_PAIRS) == 16
    assert len(box.call("KEYS", incident_store.pair_key("*"))) == 16
    assert 0 < box.call("PTTL", box.call("KEYS", incident_store.pair_key("*"))[0]) <= 7 * 86_400_000
    assert [len(one.evidence) for one in box.round(22)] == [0] + [2] * 8


def test_a_flood_of_incidents_gets_few_witnesses_and_first_ones_are_preferred():
    limit = WitnessLimit()
    assert sum(limit.admit("news", False, 0) for _ in range(1000)) == 6
    assert sum(limit.admit("news", True, 1) for _ in range(1000)) == 3
    assert sum(limit.admit(f"c{number}", True, 2) for number in range(1000)) == 51
    assert limit.admit("news", True, 60)
