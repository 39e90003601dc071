"""Servers and agents are stopped, killed and replaced, and every score is as it would have been."""

import time

import pytest

from rr_cli.demo.scene import Scene
from tests.support.programme import FPS, OUTAGE_S, seconds
from tests.support.scripted.agents import LiveInput
from tests.support.servers import wait_until
from tests.support.video import pictures


@pytest.mark.parametrize("ending", ["kill", "stop"])
def test_a_server_that_ends_and_comes_back_loses_nothing(testbed, ending):
    server = testbed.server
    agents = testbed.start_alerting_receivers()
    alerts = testbed.alerts()

    getattr(server, ending)()
    ended_s = time.time()
    time.sleep(OUTAGE_S)
    server.start()
    testbed.wait_live(*agents[1:])

    assert testbed.alerts() == alerts
    for receiver in agents[1:]:
        testbed.assert_replayed(receiver, ended_s)
        testbed.assert_nothing_lost(receiver)
        first, *_, last = testbed.scores(receiver)
        span = {"since": first["time"], "until": last["time"], "by": "receiver"}
        rows = server.get("/v1/reports/availability", **span)["items"]
        assert [row["measured"] for row in rows if row["receiver"] == receiver.receiver] == [1]
    for agent in agents:
        assert ("the server is stopping" in agent.log) == (ending == "stop")


def test_a_receiver_is_replaced_by_one_of_the_same_name_and_told_why(testbed):
    source, receiver = testbed.source("news"), testbed.receiver("news", "kitchen")
    testbed.wait_live(receiver)

    second = testbed.receiver("news", "kitchen")
    assert "another agent, started later, has taken the name" in str(receiver.wait())
    testbed.wait_live(second)
    assert testbed.link(second)["connections"] == 1
    # The second plays the file from its start, and nothing of the first is in its window.
    (latest,) = testbed.scores(second)[-1:]
    assert latest["coverage"] == 1
    assert latest["vqm"] == pytest.approx(testbed.programme.vqm[0, 2 * FPS], abs=0.05)
    assert source.is_running


def test_a_source_agent_that_crashes_and_is_restarted_raises_no_alarm(deployment):
    server, clip, delay = deployment.server(), pictures(30 * FPS), 3 * FPS

    def scores_against_a_new_source():
        agent = deployment.agent(LiveInput(clip.__getitem__, FPS), "news")
        time.sleep(12)
        run = server.get("/v1/channels/news")["source"]["run"]
        return agent, [s for s in server.scores("news", "kitchen") if s["source_run"] == run]

    delayed = LiveInput(lambda number: clip[number - delay] if number >= delay else None, FPS)
    deployment.agent(delayed, "news", "kitchen")
    first, before = scores_against_a_new_source()
    first.kill()
    killed_s = time.time()
    time.sleep(1)
    _, after = scores_against_a_new_source()

    assert min(len(before), len(after)) >= 3
    assert after[0]["source_run"] != before[0]["source_run"]
    assert max(score["vqm"] for score in server.scores("news", "kitchen")) < 0.01
    assert after[-1]["calibration"]["delay_s"] == pytest.approx(3, abs=0.05)
    events = [event for event in server.items("/v1/events") if seconds(event["start"]) > killed_s]
    assert [event for event in events if event["receiver"]] == []
    assert server.items("/v1/alerts", state=["firing", "resolved"]) == []


def test_a_receiver_that_still_shows_what_the_source_never_saw_raises_no_alert(deployment):
    server, clip, ahead = deployment.server(), pictures(50 * FPS), 18 * FPS
    assert server.http.put("/v1/rules/other", json={"metric": "content_mismatch"}).is_success
    deployment.agent(LiveInput(clip[ahead:].__getitem__, FPS), "news")
    deployment.agent(LiveInput(clip.__getitem__, FPS), "news", "kitchen")
    wait_until(lambda: server.scores("news", "kitchen"), 30, "a score")

    [event] = server.items("/v1/events")
    assert event["type"] == "content_mismatch" and event["end"] is not None
    assert server.items("/v1/alerts") == []


def test_a_channel_that_is_off_air_goes_on_alerting_when_its_agent_is_restarted(deployment):
    def firing():
        return {alert["receiver"] for alert in server.items("/v1/alerts", state="firing")}

    def ends():
        bodies = [told for told in deployment.webhook.accepted if told["state"] == "resolved"]
        return [told["reason"] for told in bodies if told["receiver"] is None]

    def feed():
        return LiveInput(lambda number: scene.picture(number) if is_on_air else None, FPS)

    rule = "[rules.signal_lost]\nfor_s = 1\nclear_for_s = 0\n"
    server = deployment.server(f"[alerts]\ngroup_wait_s = 0\n{rule}")
    scene, is_on_air = Scene(176, 144, FPS, 0), True
    first = deployment.agent(feed(), "news")
    deployment.agent(feed(), "news", "kitchen")
    wait_until(lambda: server.scores("news", "kitchen"), what="a score")
    is_on_air = False
    wait_until(lambda: None in firing(), what="the channel's alert")

    assert first.stop() is None
    wait_until(lambda: firing() == {"kitchen"}, what="the receiver to speak for itself")
    second = deployment.agent(feed(), "news")
    wait_until(lambda: None in firing(), what="the new agent's alert")
    assert server.get("/v1/channels/news")["source"]["state"] == "no_signal"

    is_on_air = True
    wait_until(lambda: not firing() and ends()[-1:] == ["recovered"], what="the recovery")
    assert "stopped" in ends()
    assert second.is_running, second.log
