"""Real agents on two servers behind nginx, and on a Redis Cluster."""

import time

import pytest

from tests.support.nginx import NginxProcess
from tests.support.servers import RedisCluster, RedisProcess, ServerProcess, wait_until
from tests.support.webhook import Webhook

pytestmark = pytest.mark.realtime

NAMES = "attic", "hall", "kitchen"
RULE = '[rules.damaged]\nmetric = "vqm"\nabove = 0.1\n'


def test_when_one_of_two_servers_is_killed_its_agents_move_and_lose_nothing(testbed, tmp_path):
    redis = testbed.enter(RedisProcess(tmp_path / "redis"))
    hook = testbed.enter(Webhook())
    config = f'{RULE}[webhooks.ops]\nurl = "{hook.url}"\n'
    servers = [ServerProcess(tmp_path / name, config, redis.url) for name in ("one", "two")]
    nginx = testbed.enter(NginxProcess(tmp_path / "nginx", *(server.port for server in servers)))
    for server in servers:
        testbed.server = testbed.enter(server)
    testbed.source("news", nginx.url)
    receivers = [testbed.receiver("news", name, nginx.url) for name in NAMES]
    testbed.wait_live(*receivers)

    # nginx has put the source and one receiver on one server, and two receivers on the other.
    testbed.server, doomed = sorted(servers, key=lambda server: "source news" in server.log)
    assert len({testbed.link(receiver)["server"] for receiver in receivers}) == 2

    def paged():
        return sorted(alert["receiver"] for post in hook.accepted for alert in post["alerts"])

    wait_until(lambda: len(paged()) >= len(NAMES))
    # A server that dies between a delivery and its note of it has the delivery made again.
    testbed.wait_live(*receivers)
    doomed.kill()
    testbed.server.http.base_url = nginx.url
    testbed.wait_live(*receivers)

    for receiver in receivers:
        testbed.assert_nothing_lost(receiver)
    assert sorted(testbed.link(receiver)["connections"] for receiver in receivers) == [1, 1, 2]
    alerts = testbed.server.items("/v1/alerts")
    assert sorted((alert["receiver"], alert["state"]) for alert in alerts) == [
        (name, "firing") for name in NAMES
    ]
    assert paged() == list(NAMES)


def test_a_cluster_spreads_a_channel_over_its_nodes_and_outlasts_a_restart(testbed, tmp_path):
    cluster = testbed.enter(RedisCluster(tmp_path / "cluster"))
    server = testbed.server = testbed.enter(ServerProcess(tmp_path, RULE, cluster.url))
    testbed.source("news")
    receivers = [testbed.receiver("news", name) for name in ("hall", "kitchen")]
    testbed.wait_live(*receivers)
    for receiver in receivers:
        testbed.assert_nothing_lost(receiver)
    holders = [node for node in cluster.nodes if node.client.keys("rrvqm:*:scores")]
    assert len(holders) == 2

    holders[0].kill()
    time.sleep(2)
    holders[0].start()
    wait_until(server.is_ready)
    wait_until(lambda: server.http.get("/v1/channels").is_success)
    testbed.wait_live(*receivers)

    for receiver in receivers:
        testbed.assert_nothing_lost(receiver)
    assert [alert["state"] for alert in server.items("/v1/alerts")] == ["firing", "firing"]
    assert "Traceback" not in server.log
