"""A Redis primary is replaced under real agents. With `-s`, each test prints its recovery times."""

import json
import time

import pytest

from tests.support.programme import FPS
from tests.support.proxy import Proxy
from tests.support.replication import (
    ReplicatedCluster,
    ReplicatedPair,
    SentinelProcess,
    add_user,
    address,
    documented_acl,
    is_primary,
    stop_replicating,
    wait_in_sync,
)
from tests.support.servers import ServerProcess, free_port, wait_until
from tests.support.webhook import Webhook

pytestmark = pytest.mark.realtime

RECOVERY_S = 90
"""It only bounds the waits. The times that are printed say how long a recovery takes."""
LOST_S = 3
"""For how long a replica is kept from its primary's writes."""
RULE = {"metric": "vqm", "above": 0.1, "for_s": 0}


class Deployment:
    """A server with a webhook, a source, and receivers that are being scored."""

    def __init__(self, testbed, folder, url, *names):
        self._testbed = testbed
        self.hook = testbed.enter(Webhook())
        config = f"[webhooks.ops]\nurl = '{self.hook.url}'\n[alerts]\ngroup_wait_s = 0"
        self.server = testbed.server = testbed.enter(ServerProcess(folder, config, url))
        self.source = testbed.source("news")
        self.receivers = [testbed.receiver("news", name) for name in names]
        testbed.wait_live(*self.receivers)

    def assert_recovers(self, failed_s, replica):
        """Readiness, REST, scores, the event stream and alert delivery all come back."""
        server, times_s = self.server, {}
        wait_until(lambda: is_primary(replica), RECOVERY_S, "the replica to take over")
        times_s["replica promoted"] = time.time() - failed_s
        wait_until(lambda: "reconnected" in server.log and server.is_ready(), RECOVERY_S)
        times_s["ready"] = time.time() - failed_s
        assert server.http.put("/v1/rules/damaged", json=RULE).is_success
        self._wait_for_live_scores()
        times_s["live scores"] = time.time() - failed_s
        wait_until(lambda: self._paged() == {one.receiver for one in self.receivers}, RECOVERY_S)
        times_s["alert delivered"] = time.time() - failed_s
        print({name: round(value, 1) for name, value in times_s.items()})
        assert self.source.process.poll() is None
        assert "Traceback" not in server.log
        assert "hunter2" not in server.log

    def assert_no_wrong_score(self, receiver):
        """A window that lost slices says so by its coverage; every other one is exact."""
        testbed = self._testbed
        scores = testbed.scores(receiver)
        ends = [score["source_frames"][1] for score in scores]
        assert ends == sorted(set(ends))
        known = testbed.programme.vqm
        testbed.assert_match_offline(
            [s for s in scores if s["coverage"] == 1 and tuple(s["source_frames"]) in known]
        )
        usual = [vqm for (_, end), vqm in known.items() if end <= ends[-1] + FPS]
        assert all(min(usual) - 0.03 < score["vqm"] < max(usual) + 0.03 for score in scores)
        assert {event["type"] for event in testbed.events(receiver)} == {"data_gap"}

    def _wait_for_live_scores(self):
        """On the event stream, from every receiver."""
        waiting, deadline_s = {one.receiver for one in self.receivers}, time.time() + RECOVERY_S
        with self.server.http.stream("GET", "/v1/stream", params={"type": "score"}) as stream:
            for line in stream.iter_lines():
                score = json.loads(line.removeprefix("data: ")) if '"vqm"' in line else None
                if score and not score["replayed"]:
                    waiting.discard(score["receiver"])
                if not waiting or time.time() > deadline_s:
                    break
        assert not waiting

    def _paged(self):
        alerts = [alert for post in self.hook.accepted for alert in post["alerts"]]
        assert {alert["rule"] for alert in alerts} <= {"damaged"}
        return {alert["receiver"] for alert in alerts}


def test_a_cluster_s_seed_hangs_and_its_replica_lacks_the_last_writes(testbed, tmp_path):
    cluster = testbed.enter(ReplicatedCluster(tmp_path / "cluster"))
    for node in (*cluster.nodes, cluster.replica):
        add_user(node, *documented_acl()[0], *documented_acl()[1])
    url = f"redis://rrvqm:hunter2@{address(cluster.primary)}"
    deployment = Deployment(testbed, tmp_path, url, "hall", "kitchen")
    # The other receiver keeps its own state, and finds a hole in the reference.
    held = set(cluster.primary.client.keys("*:state"))
    assert held == {b"rrvqm:{news}:state", b"rrvqm:{news/kitchen}:state"}

    stop_replicating(cluster.replica)
    time.sleep(LOST_S)
    cluster.primary.hang()
    deployment.assert_recovers(time.time(), cluster.replica)

    cluster.primary.resume()
    wait_in_sync(cluster.primary)
    testbed.wait_live(*deployment.receivers)
    for receiver in deployment.receivers:
        deployment.assert_no_wrong_score(receiver)
    assert deployment.server.is_ready()


def test_a_failover_behind_one_address_loses_nothing(testbed, tmp_path):
    pair = testbed.enter(ReplicatedPair(tmp_path / "redis", system=True))
    for node in pair.primary, pair.replica:
        add_user(node, *documented_acl()[0])
    proxy = testbed.enter(Proxy(pair.primary.port))
    url = proxy.url.replace("http://", "redis://rrvqm:hunter2@") + "/3"
    deployment = Deployment(testbed, tmp_path, url, "kitchen")

    pair.primary.client.execute_command("FAILOVER")
    failed_s = time.time()
    wait_until(lambda: "read-only replica" in deployment.server.http.get("/readyz").text)
    proxy.move_to(pair.replica.port)
    deployment.assert_recovers(failed_s, pair.replica)

    testbed.wait_live(*deployment.receivers)
    testbed.assert_nothing_lost(*deployment.receivers)


def test_sentinels_replace_a_primary_that_is_killed(testbed, tmp_path):
    pair = testbed.enter(ReplicatedPair(tmp_path / "redis", password="hunter2-data"))
    auth = "sentinel auth-pass mymaster hunter2-data"
    sentinel = SentinelProcess(tmp_path / "sentinel", pair.primary, auth, password="hunter2-own")
    testbed.enter(sentinel).wait_ready()
    seeds = f"127.0.0.1:{free_port()},{address(sentinel)}"
    url = f"redis+sentinel://:hunter2-data@{seeds}/mymaster/2?sentinel_password=hunter2-own"
    deployment = Deployment(testbed, tmp_path, url, "kitchen")
    assert list(pair.primary.client.info("keyspace")) == ["db2"]

    stop_replicating(pair.replica)
    time.sleep(LOST_S)
    pair.primary.kill()
    deployment.assert_recovers(time.time(), pair.replica)

    # It comes back as a primary, with the writes that were lost, and must be left alone.
    pair.primary.start()
    testbed.wait_live(*deployment.receivers)
    assert "cmdstat_evalsha" not in pair.primary.client.info("commandstats")
    deployment.assert_no_wrong_score(*deployment.receivers)
