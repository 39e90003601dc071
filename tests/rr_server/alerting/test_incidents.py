"""Which alerts share an incident, and what it says of them."""

import pytest

WELL, BAD = 0.15, 0.8
FAULT = [WELL] * 10 + [BAD] * 10
REGIONS = {"a": "north", "b": "north", "c": "south", "d": "south", "e": "south"}


@pytest.fixture
def fleet(scenario):
    scenario.add(None)
    for name, region in REGIONS.items():
        scenario.add(name, labels={"region": region, "model": "stb"})
    return scenario


def play(fleet, bad):
    for name in REGIONS:
        fleet.show(name, 0, FAULT if name in bad else [WELL] * 20, cause="blur")
    # A receiver counts as healthy only while its scores are current.
    return fleet.round(21)


def test_the_rules_of_one_fault_are_one_incident_and_the_next_fault_is_another(fleet):
    fleet.show("a", 0, [WELL] * 10 + [BAD] * 40 + [WELL])
    (first,) = fleet.round(52)
    rules = {alert.rule for alert in first.alerts}
    assert (rules, first.severity) == ({"poor_quality", "degraded_quality"}, "critical")
    fleet.show("a", 51, FAULT)
    assert len(fleet.round(72)) == 2


def test_receivers_that_go_bad_together_are_one_incident_that_names_their_label(fleet):
    (incident,) = play(fleet, "ab")
    assert (incident.receivers, incident.shared_labels) == (("a", "b"), {"region": "north"})
    assert incident.origin in ("a", "b")
    assert incident.summary.endswith("has region=north, and no healthy one does.")


@pytest.mark.parametrize("bad", ["a", "cd", "ac"])
def test_no_label_is_named_that_a_healthy_receiver_has_or_that_only_one_shows(fleet, bad):
    (incident,) = play(fleet, bad)
    assert incident.shared_labels == {}


def test_most_of_a_channel_going_bad_together_is_placed_at_the_source_s_end(fleet):
    (incident,) = play(fleet, "abcd")
    assert incident.origin is None
    assert "4 receivers together, so most likely on a path that they share after the source" in (
        incident.summary
    )


def test_a_healthy_point_is_never_the_origin_of_the_receivers_below_it(chain):
    chain.show("encoder", 0, [WELL] * 20)
    chain.show("near", 0, FAULT)
    chain.show("far", 1, FAULT)
    (incident,) = chain.round(51)
    assert incident.origin == "near"
    assert incident.summary.endswith("on a path that they share after encoder.")


def test_faults_of_other_kinds_or_at_other_times_are_other_incidents(fleet):
    fleet.show("a", 0, FAULT, cause="blur")
    fleet.show("b", 0, FAULT, cause="packet loss")
    fleet.show("c", 0, [], [("signal_lost", 10, 20)])
    fleet.show("d", 30, FAULT, cause="blur")
    assert fleet.origins(51) == [(name, [name]) for name in "abcd"]


def test_an_outage_does_not_hide_in_an_old_incident_of_its_receiver(fleet):
    fleet.show("a", 0, [0.45] * 200)
    fleet.round(200)
    fleet.show("a", 0, [], [("signal_lost", 200, 210)])
    assert sorted(one.cause for one in fleet.round(211)) == ["no signal", "poor quality"]


def test_a_freeze_just_after_a_score_has_recovered_is_a_new_incident(fleet):
    fleet.show("a", 0, [*FAULT, WELL], cause="packet loss")
    fleet.show("a", 0, [], [("freeze", 21, 25)])
    assert sorted(one.cause for one in fleet.round(26)) == ["frozen picture", "packet loss"]
