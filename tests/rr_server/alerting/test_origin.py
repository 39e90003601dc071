"""Which point an incident names, for faults along a chain."""

import asyncio

import pytest

from rr_server.alerting.origin import MAX_DEPTH, path_of
from rr_server.fleet.records import Record

WELL, FAIR, BAD = 0.15, 0.45, 0.8
ALL = ["encoder", "far", "near"]


def test_a_starved_encoder_is_one_incident_even_at_a_receiver_that_sees_it_after_it_is_over(chain):
    starved = [WELL] * 10 + [BAD] * 10 + [WELL] * 5
    chain.show("encoder", 0, starved, cause="blocking")
    chain.show("near", 0, starved, cause="blur")
    (first,) = chain.round(26)
    assert (first.state, first.origin, first.cause) == ("resolved", "encoder", "blocking")

    chain.show("far", 0, starved[:18], cause="blur")
    (again,) = chain.round(48)
    assert (again.id, again.state, again.alert_count) == (first.id, "open", 3)
    assert list(again.receivers) == ALL
    assert again.summary == "Blocking at encoder. It reaches 2 receivers below."
    assert again.alerts[0].receiver == "far"


def test_a_fault_at_the_same_time_but_on_other_frames_is_the_receiver_s_own(chain):
    chain.show("encoder", 0, [WELL] * 40 + [BAD] * 10)
    chain.show("far", 0, [WELL] * 10 + [BAD] * 10)
    assert chain.origins(51) == [("encoder", ["encoder"]), ("far", ["far"])]


def test_a_point_just_under_the_threshold_is_the_origin_without_an_alert_of_its_own(chain):
    chain.show("encoder", 0, [WELL] * 10 + [0.58] * 10)
    chain.show("near", 0, [WELL] * 10 + [0.63] * 10)
    (incident,) = chain.round(21)
    assert (incident.origin, [alert.receiver for alert in incident.alerts]) == ("encoder", ["near"])


def test_an_encoder_that_has_long_been_fair_does_not_explain_a_new_fault_below_it(chain):
    chain.show("encoder", 0, [FAIR] * 100)
    chain.show("near", 0, [FAIR] * 80 + [BAD] * 20)
    by_origin = {one.origin: one for one in chain.round(101)}
    assert [alert.rule for alert in by_origin["near"].alerts] == ["poor_quality"]
    assert {alert.rule for alert in by_origin["encoder"].alerts} == {"degraded_quality"}


def test_packets_that_are_lost_below_a_starved_encoder_are_a_second_incident(chain):
    chain.show("encoder", 0, [WELL] * 10 + [0.65] * 10, cause="blur")
    chain.show("near", 0, [WELL] * 10 + [1.1] * 10, cause="packet loss")
    causes = {one.origin: one.cause for one in chain.round(21)}
    assert causes == {"encoder": "blur", "near": "packet loss"}


def test_a_receiver_whose_fault_came_first_keeps_its_incident(chain):
    chain.show("encoder", 0, [WELL] * 60)
    chain.show("near", 0, [WELL] * 10 + [BAD] * 50)
    (own,) = chain.round(61)
    chain.show("encoder", 60, [BAD] * 10)
    assert [one.id for one in chain.round(71) if one.origin == "near"] == [own.id]


def test_the_origin_moves_up_when_the_scores_of_the_point_above_come_late(chain):
    chain.show("near", 0, [WELL] * 10 + [BAD] * 10)
    (early,) = chain.round(21)
    chain.show("encoder", 0, [WELL] * 10 + [BAD] * 10)
    (late,) = chain.round(24)
    assert (early.origin, late.origin, late.alert_count) == ("near", "encoder", 2)
    assert chain.run(chain.services.incidents.get(early.id))[0].id == late.id


@pytest.mark.parametrize(("then", "origin"), [([BAD] * 8, "encoder"), ([], "near")])
def test_an_alert_waits_a_moment_for_a_point_above_that_is_behind(chain, then, origin):
    chain.show("encoder", 0, [WELL] * 10)
    chain.show("near", 0, [WELL] * 10 + [BAD] * 6)
    assert chain.round(17) == chain.round(18) == []
    chain.show("encoder", 10, then)
    assert [one.origin for one in chain.round(20)] == [origin]


def test_a_receiver_that_stays_bad_after_the_encoder_recovers_gets_its_own_incident(chain):
    for name in "encoder", "near":
        chain.show(name, 0, [WELL] * 10 + [BAD] * 10)
    chain.round(21)
    chain.show("encoder", 20, [WELL] * 10)
    chain.show("near", 20, [BAD] * 10)
    assert [(one.origin, one.state) for one in chain.round(30)] == [("encoder", "open")]
    chain.show("encoder", 30, [WELL] * 20)
    chain.show("near", 30, [BAD] * 20)
    found = [(one.origin, one.state) for one in chain.round(50)]
    assert found == [("near", "open"), ("encoder", "resolved")]


@pytest.mark.parametrize(("at_edge", "origin"), [([], "encoder"), ([WELL] * 20, "home")])
def test_a_point_is_passed_over_only_if_it_was_not_measured(chain, at_edge, origin):
    chain.add("edge", "encoder")
    chain.add("home", "edge")
    chain.show("edge", 0, at_edge)
    for name in "encoder", "home":
        chain.show(name, 0, [WELL] * 10 + [BAD] * 10, cause=f"loss at {name}")
    chain.round(21)
    members = [
        member
        for incident in chain.round(22)
        for member in chain.run(chain.services.incidents.members(incident.id))
    ]
    assert [one.origin for one in members if one.point == "home"] == [origin]


@pytest.mark.parametrize(("vqm", "origin"), [(0.65, "near"), (0.9, "encoder")])
def test_only_a_wrecked_picture_explains_a_later_loss_of_lock_below_it(chain, vqm, origin):
    chain.show("encoder", 0, [vqm] * 60)
    chain.show("near", 0, [], [("content_mismatch", 30, 50)])
    (incident,) = [one for one in chain.round(61) if "near" in one.receivers]
    assert incident.origin == origin


def test_a_lost_signal_is_followed_up_to_the_source(chain):
    for name in "near", "far", "encoder":
        chain.show(name, 0, [], [("signal_lost", 10, 40)])
    assert chain.origins(75) == [("encoder", ALL)]
    chain.show(None, 0, [], [("signal_lost", 10, 40)])
    (incident,) = chain.round(78)
    assert incident.origin is None
    assert incident.summary == "No signal at the source. It reaches 3 receivers below."


def test_a_freeze_above_explains_the_score_below_and_a_still_source_does_not(chain):
    chain.show(None, 0, [], [("freeze", 5, 30)])
    chain.show("encoder", 0, [WELL] * 20, [("freeze", 10, 14)])
    chain.show("near", 0, [WELL] * 12 + [BAD] * 8)
    (incident,) = chain.round(21)
    assert (incident.origin, incident.cause) == ("encoder", "frozen picture")


def test_sound_that_is_lost_at_the_encoder_is_one_incident_there(chain):
    for name in "encoder", "near":
        chain.show(name, 0, [WELL] * 30, [("audio_lost", 5, 25)])
    (incident,) = chain.round(32)
    assert incident.summary == "Lost sound at encoder. It reaches 1 receiver below."


UPSTREAMS = {"enc": None, "edge": "enc", "a": "b", "b": "a", "lost": "gone"}
UPSTREAMS |= {f"n{number}": f"n{number + 1}" for number in range(MAX_DEPTH + 2)}


async def read(name):
    return Record(upstream=UPSTREAMS[name]) if name in UPSTREAMS else None


@pytest.mark.parametrize(
    ("receiver", "upstream", "points", "problem"),
    [
        ("home", None, [], None),
        ("home", "edge", ["edge", "enc"], None),
        ("home", "edgy", [], "--upstream edgy names no receiver of this channel"),
        ("a", "b", [], "--upstream makes a loop (a -> b -> a)"),
        ("home", "home", [], "--upstream makes a loop (home -> home)"),
        ("home", "a", ["a"], None),
        ("home", "lost", ["lost"], None),
        ("home", "n0", [], "--upstream n0 makes a chain of over 16 receivers"),
    ],
)
def test_every_path_ends_at_the_source(receiver, upstream, points, problem):
    path = asyncio.run(path_of(receiver, upstream, read))
    assert path.points == (*points, "")
    assert (path.problem and path.problem.partition(", so")[0]) == problem
