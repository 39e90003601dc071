"""Agents, ingest, sessions, sweepers and alerts together, through failures on a scripted clock.

`RRVQM_TEST_HISTORIES=500` plays that many random histories of each kind, in place of a few.
"""

import os
from datetime import datetime
from itertools import groupby

import pytest

from tests.support.scripted.clock import START_S
from tests.support.scripted.history import (
    RECEIVERS,
    SERVERS,
    SOURCE,
    STANDBY,
    Fault,
    History,
    random_history,
    rough_history,
)
from tests.support.scripted.playing import FPS, play
from tests.support.scripted.properties import missed, undelivered, unfounded

MANY = range(int(os.environ.get("RRVQM_TEST_HISTORIES", "0")))
# Each of these seeds has caught a real fault.
SEEDS, HEALTHY_SEEDS = MANY or (6, 21, 36, 72), MANY or (3, 7, 11)
AT_ONCE = {name: {"clear_for_s": 0} for name in ("signal_lost", "black", "freeze")}


def violations(history, outcome):
    return [text for check in (missed, unfounded, undelivered) for text in check(history, outcome)]


@pytest.fixture
def told(redis_url):
    """Plays faults, holds them to the properties, and returns what people were told."""

    def told(until_s, *faults, **settings):
        history = History(tuple(Fault(*fault) for fault in faults), **settings)
        outcome = play(history, redis_url, until_s)
        assert violations(history, outcome) == []
        alerts = [alert for alert in outcome.alerts if alert["notified"] and not alert["value"]]
        return sorted((alert["where"], alert["rule"], alert["reason"]) for alert in alerts)

    return told


@pytest.mark.parametrize("seed", SEEDS)
def test_a_fault_that_outlasts_its_rule_has_a_firing_alert_and_no_other_has(redis_url, seed):
    history = random_history(seed)
    outcome = play(history, redis_url)
    assert violations(history, outcome) == [], history


@pytest.mark.parametrize("seed", HEALTHY_SEEDS)
def test_a_healthy_channel_has_no_alert(redis_url, seed):
    history = random_history(seed, is_healthy=True)
    outcome = play(history, redis_url)
    assert [alert for alert in outcome.alerts if alert["fired"]] == [], history
    assert unfounded(history, outcome) == [], history


@pytest.mark.parametrize("seed", MANY or (1, 2))
def test_the_properties_hold_over_steps_pauses_dead_pipes_a_standby_and_refusals(redis_url, seed):
    history = rough_history(seed)
    assert violations(history, play(history, redis_url)) == [], history


@pytest.mark.parametrize("seed", MANY or (1,))
def test_a_healthy_channel_has_no_alert_over_steps_pauses_and_a_standby(redis_url, seed):
    history = rough_history(seed, is_healthy=True)
    outcome = play(history, redis_url)
    assert [alert for alert in outcome.alerts if alert["fired"]] == [], history


@pytest.mark.parametrize("step", ["far_back", "far_forwards"])
def test_a_step_of_every_clock_and_a_restart_change_no_alert_and_no_score(redis_url, step):
    steps = [Fault(clock, step, 9, 9) for clock in ("wall", "redis_clock")]
    faults = Fault("far", "freeze", 8.5, 10), Fault("near", "freeze", 16, 22)
    restarts = [Fault(name, "killed", 26, 28) for name in SERVERS]
    history = History((*steps, *faults, *restarts, Fault("far", "black", 34, 44)))
    outcome = play(history, redis_url, 56)
    assert violations(history, outcome) == []
    firing = [(one["rule"], at_s) for at_s, one in outcome.delivered if one["state"] == "firing"]
    assert dict(firing)["freeze"] < 25 and dict(firing)["black"] < 48
    for where, scores in outcome.scores.items():
        dates, delays_s = (
            [one["time"] for one in scores],
            {one["calibration"]["delay_s"] for one in scores},
        )
        assert dates == sorted(set(dates)) and len(dates) > 44
        assert max(abs(delay_s - history.delay_s(where)) for delay_s in delays_s) < 0.05


def test_a_paused_server_blames_no_agent_but_one_that_has_died(told):
    paused = [(name, "paused", 8, 48) for name in SERVERS]
    found = told(90, *paused, ("far", "killed", 20, 80), standby="no_video")
    assert found == [("far", "receiver_silent", "recovered")]


def test_a_dead_pipe_is_no_goodbye(told):
    found = told(50, (SOURCE, "pipe_died", 6, 38))
    assert found == [(SOURCE, "source_silent", "recovered")]


@pytest.mark.parametrize("failure", ["killed", "hung", "link_cut", "input_lost", "pipe_died"])
def test_a_standby_takes_over_unnoticed_and_hands_back(redis_url, failure):
    faults = Fault(SOURCE, failure, 22, 38), Fault(STANDBY, "killed", 48, 99)
    outcome = play(History(faults, standby="video"), redis_url, 66)
    assert [alert for alert in outcome.alerts if alert["fired"]] == []
    for where, scores in outcome.scores.items():
        runs = [list(run) for _, run in groupby(scores, lambda score: score["source_run"])]
        assert len(runs) == 3, where
        for run, failed_s in zip(runs[1:], (22, 48), strict=True):
            began_s = datetime.fromisoformat(run[0]["time"]).timestamp() - START_S
            assert began_s < failed_s + 10 + 4 * (where == "far")
        assert max(score["vqm"] for score in scores) < 0.05


def test_two_sources_that_both_lose_their_video_raise_one_alert(told):
    found = told(44, (SOURCE, "signal_lost", 10, 30), standby="video")
    assert found == [(SOURCE, "signal_lost", "recovered")]


def test_a_source_that_freezes_alerts_after_half_a_minute(told):
    found = told(56, (SOURCE, "freeze", 6, 42))
    assert found == [(SOURCE, "source_freeze", "recovered")]


def test_a_backlog_with_no_lock_is_no_other_programme_while_its_source_catches_up(told):
    outage = ("redis", "down", 12, 30), (SOURCE, "link_cut", 29, 33)
    losses = [(where, "snapshot_lost", 20, 21) for where in RECEIVERS]
    assert told(42, *outage, *losses, self_scoring=()) == []


def test_a_search_that_ran_ahead_of_the_sources_data_shows_no_other_programme(told):
    assert told(44, ("near", "snapshot_lost", 18.9, 20.9), (SOURCE, "link_cut", 22.1, 33.5)) == []


def test_a_source_that_is_restarted_off_air_alerts_again_and_alone(told):
    found = told(56, (SOURCE, "signal_lost", 8, 46), (SOURCE, "stopped", 18, 19), rules=AT_ONCE)
    assert found == [(SOURCE, "signal_lost", "recovered"), (SOURCE, "signal_lost", "stopped")]


def test_a_source_that_has_never_had_video_alerts(told):
    assert told(26, (SOURCE, "signal_lost", -9, 16)) == [(SOURCE, "signal_lost", "recovered")]


@pytest.mark.parametrize(
    ("absence", "rules"),
    [
        ([(SOURCE, "stopped", 5, 32)], None),
        ([(SOURCE, "killed", 0, 32)], None),
        ([], {"signal_lost": {"role": "receiver"}}),
    ],
    ids=["stopped", "never connected", "no rule"],
)
def test_receivers_alert_when_no_alert_of_the_channel_inhibits_them(told, absence, rules):
    found = told(40, (SOURCE, "signal_lost", 8, 28), *absence, rules=rules)
    assert found == [("far", "signal_lost", "recovered"), ("near", "signal_lost", "recovered")]


def test_for_s_counts_a_faults_own_length(told):
    short = ("near", "freeze", 8, 9.7), ("near", "content_mismatch", 16, 24)
    # The source is black for less than its rule asks, and then has no picture to be black.
    cut_off = (SOURCE, "black", 32, 37), (SOURCE, "signal_lost", 37, 40)
    found = told(50, *short, *cut_off, ("far", "freeze", 8, 10.3), ("far", "black", 20, 25.7))
    assert found == [("far", "freeze", "recovered")]


def test_a_goodbye_in_the_middle_of_a_fault_is_no_recovery(told):
    faults = ("near", "freeze", 8, 22), ("far", "content_mismatch", 8, 26)
    stops = ("near", "stopped", 16, 23), ("far", "stopped", 24, 27)
    found = told(32, *faults, *stops, rules=AT_ONCE)
    assert found == [("far", "content_mismatch", "stopped"), ("near", "freeze", "stopped")]


@pytest.mark.parametrize(
    ("loss", "own"), [("snapshot_lost", "far"), ("record_lost", "far"), ("record_lost", "near")]
)
def test_alerts_last_and_end_though_what_was_stored_is_unreadable(told, loss, own):
    faults = (SOURCE, "black", 6, 34), ("near", "signal_lost", 6, 34)
    losses = (SOURCE, loss, 16, 17), ("near", loss, 16, 17)
    found = told(48, *faults, *losses, rules=AT_ONCE, self_scoring=(own,))
    assert found == [("near", "signal_lost", "recovered"), (SOURCE, "black", "recovered")]


def test_a_silent_agent_is_not_forgotten_with_its_record(told):
    found = told(48, ("near", "killed", 3, 44), ("near", "record_lost", 28, 29))
    assert found == [("near", "receiver_silent", "recovered")]


def test_an_agent_that_hangs_and_still_pings_is_silent(told):
    hung = ("near", "hung", 5, 40), ("far", "hung", 5, 40)
    found = told(44, *hung, ("redis", "down", 30, 32))
    assert found == [(where, "receiver_silent", "recovered") for where in ("far", "near")]


@pytest.mark.parametrize("own", RECEIVERS)
def test_each_score_is_stored_once_through_killed_servers_and_cut_links(redis_url, own):
    killed = [Fault(name, "killed", at_s, at_s + 3) for name in SERVERS for at_s in (19, 23)]
    cut = [Fault(where, "link_cut", 32, 44) for where in RECEIVERS]
    outcome = play(History((*killed, *cut), self_scoring=(own,)), redis_url, 56)
    for scores in outcome.scores.values():
        ends = [score["source_frames"][1] for score in scores[1:]]
        assert ends == list(range(ends[0], ends[-1] + 1, FPS)) and len(ends) > 44
        assert {score["coverage"] for score in scores} == {1}
