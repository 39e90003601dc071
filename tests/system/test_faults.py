"""The server and Redis fail under real agents, and every score comes out as it would have."""

import time

import pytest

from tests.support.agent_process import AgentProcess
from tests.support.programme import FPS, OUTAGE_S, seconds
from tests.support.servers import RedisProcess, ServerProcess, wait_until
from tests.support.video import UdpSender, encode_live, pictures

RULE = {"metric": "vqm", "above": 0.1, "for_s": 0}


def start_alerting_receivers(testbed, server):
    """Returns a source, a receiver of each kind of scoring, and the alerts that they raise."""
    testbed.server = testbed.enter(server)
    assert server.http.put("/v1/rules/damaged", json=RULE).is_success
    source = testbed.source("news")
    receivers = testbed.receiver("news", "kitchen"), testbed.self_scoring_receiver("news", "hall")
    testbed.wait_live(*receivers)
    assert testbed.link(receivers[1])["scoring"] == "receiver"
    wait_until(lambda: len(server.items("/v1/alerts", state="firing")) == 2)
    return source, receivers, alerts_of(server)


def alerts_of(server):
    alerts = server.items("/v1/alerts", state=["firing", "resolved"])
    return sorted((found["id"], found["state"]) for found in alerts)


def test_killing_the_server_and_then_draining_it_loses_nothing(testbed, tmp_path):
    server = ServerProcess(tmp_path)
    source, receivers, alerts = start_alerting_receivers(testbed, server)

    server.kill()
    killed_s = time.time()
    time.sleep(OUTAGE_S - 2)
    server.start()
    testbed.wait_live(*receivers)
    for receiver in receivers:
        testbed.assert_replayed(receiver, killed_s)

    assert server.stop() == 0
    for agent in source, *receivers:
        wait_until(lambda agent=agent: "the server is stopping" in agent.log)
    server.start()
    testbed.wait_live(*receivers)

    assert alerts_of(server) == alerts
    for receiver in receivers:
        testbed.assert_nothing_lost(receiver)
        first, *_, last = testbed.scores(receiver)
        span = {"since": first["time"], "until": last["time"], "by": "receiver"}
        rows = server.get("/v1/reports/availability", **span)["items"]
        assert [row["measured"] for row in rows if row["receiver"] == receiver.receiver] == [1]
    for agent in *receivers, source:
        assert agent.stop() == 0
        assert "Traceback" not in server.log + agent.log


def test_killing_redis_loses_nothing(testbed, tmp_path):
    redis = testbed.enter(RedisProcess(tmp_path / "redis"))
    server = ServerProcess(tmp_path, redis=redis.url)
    _, receivers, alerts = start_alerting_receivers(testbed, server)

    redis.kill()
    killed_s = time.time()
    wait_until(lambda: not server.is_ready())
    time.sleep(max(0, killed_s + OUTAGE_S - time.time()))
    redis.start()
    wait_until(server.is_ready)
    testbed.wait_live(*receivers)

    for receiver in receivers:
        testbed.assert_nothing_lost(receiver)
        testbed.assert_replayed(receiver, killed_s)
    assert alerts_of(server) == alerts
    assert "Traceback" not in server.log


def test_a_receiver_is_replaced_by_one_of_the_same_name_and_told_why(testbed, tmp_path):
    server = testbed.server = testbed.enter(ServerProcess(tmp_path))
    source, receiver = testbed.source("news"), testbed.receiver("news", "kitchen")
    testbed.wait_live(receiver)

    second = testbed.receiver("news", "kitchen")
    assert receiver.wait() == 1
    assert "another agent, started later, has taken the name" in receiver.log.splitlines()[-1]
    testbed.wait_live(second)
    assert testbed.link(second)["connections"] == 1
    # The second plays the file from its start, and nothing of the first is in its window.
    (latest,) = testbed.scores(second)[-1:]
    assert latest["coverage"] == 1
    assert latest["vqm"] == pytest.approx(testbed.programme.vqm[0, 2 * FPS], abs=0.05)
    assert source.process.poll() is None
    assert "Traceback" not in server.log + receiver.log


def test_a_source_agent_that_crashes_and_is_restarted_raises_no_alarm(testbed, tmp_path):
    server = testbed.server = testbed.enter(ServerProcess(tmp_path))
    clip = pictures(100 * FPS)
    original, coded = (encode_live(clip, bitrate_bps=rate) for rate in (1_000_000, 200_000))
    sent, received = (
        testbed.enter(UdpSender(original)),
        testbed.enter(UdpSender([[]] * 3 * FPS + coded)),
    )

    def wait_for_scores(source):
        run = wait_until(lambda: "connected" in source.log and server.get("/v1/channels/news"), 90)
        run = run["source"]["run"]

        def scores():
            found = [s for s in server.scores("news", "kitchen") if s["source_run"] == run]
            return found if len(found) >= 3 else None

        return wait_until(scores, 60, "scores against this source")

    first = testbed.enter(AgentProcess(sent.url, server.url, "news"))
    receiver = testbed.enter(AgentProcess(received.url, server.url, "news", "kitchen"))
    before = wait_for_scores(first)
    first.process.kill()
    killed_s = time.time()
    after = wait_for_scores(testbed.enter(AgentProcess(sent.url, server.url, "news")))

    assert after[0]["source_run"] != before[0]["source_run"]
    assert max(score["vqm"] for score in server.scores("news", "kitchen")) < 0.3
    assert after[-1]["calibration"]["delay_s"] == pytest.approx(
        before[-1]["calibration"]["delay_s"], abs=0.3
    )
    events = [event for event in testbed.events(receiver) if seconds(event["start"]) > killed_s]
    assert [event for event in events if event["receiver"]] == []
    assert server.items("/v1/alerts", state=["firing", "resolved"]) == []
