import socket
import ssl
import time

import httpx
import pytest
import redis
import trustme

from rrvqm.schema import Event
from rrvqm.wire.messages import Refusal
from tests.support.seeding import seed_receivers
from tests.support.servers import (
    RedisCluster,
    RedisProcess,
    ServerProcess,
    free_port,
    refusal,
    wait_until,
)
from tests.support.webhook import Webhook
from tests.support.wire_agent import SHORT_TIMERS, WireAgent, hello

pytestmark = pytest.mark.realtime


def test_a_taken_port_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"{port}: the port is already in use" in refusal(tmp_path, "--port", port)


def test_an_unreachable_redis_is_named_without_its_password(tmp_path):
    address = f"127.0.0.1:{free_port()}"
    line = refusal(tmp_path, "--redis", f"redis://:hunter2@{address}")
    assert f"cannot use Redis at redis://***@{address}" in line
    assert "hunter2" not in line


def test_a_store_of_another_layout_is_left_alone(tmp_path):
    with RedisProcess(tmp_path) as store:
        store.client.set("rrvqm:layout", 99)
        assert "holds layout 99" in refusal(tmp_path, "--redis", store.url)
        assert store.client.keys() == [b"rrvqm:layout"]


def test_a_data_directory_has_one_server(shared_server):
    assert "another rrvqm server is using" in refusal(shared_server.data_dir)
    assert shared_server.is_ready()


def test_it_serves_tls(tmp_path):
    authority, trust = trustme.CA(), ssl.create_default_context()
    authority.configure_trust(trust)
    both = tmp_path / "server.pem"
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(both)
    server = ServerProcess(tmp_path, flags=["--tls-cert", both])
    server.http = httpx.Client(base_url=f"https://127.0.0.1:{server.port}", verify=trust)
    with server:
        assert server.items("/v1/channels") == []
    both.write_text("not a certificate")
    assert "a PEM certificate" in refusal(tmp_path, "--tls-cert", both, status=2)


def test_it_rides_out_a_redis_that_is_full_slow_or_restarting(tmp_path):
    with (
        RedisProcess(tmp_path) as store,
        ServerProcess(tmp_path, redis=store.url, first=SHORT_TIMERS) as server,
    ):
        run = store.client.execute_command
        outages = [
            (lambda: run("CONFIG SET maxmemory 1"), lambda: run("CONFIG SET maxmemory 0"), "full"),
            (lambda: run("CLIENT PAUSE 60000 WRITE"), lambda: run("CLIENT UNPAUSE"), "slow"),
            (store.kill, store.start, "Redis"),
        ]
        acked = 0
        for begin, end, cause in outages:
            with WireAgent(server) as agent:
                assert agent.join("news").acked >= acked
                agent.flush()
                acked = agent.seq
                begin()
                agent.batch()
                assert agent.expect(Refusal).retry
            wait_until(lambda: not server.is_ready())
            assert cause in server.http.get("/readyz").json()["detail"]
            assert server.http.get("/v1/channels").status_code == 503
            assert server.http.get("/healthz").status_code == 200
            end()
            wait_until(server.is_ready)
        assert server.get("/v1/channels/news")["source"]["link"]["batches"] >= 3
        assert "Traceback" not in server.log


def test_two_servers_on_a_cluster_act_as_one(tmp_path):
    with Webhook() as hook, RedisCluster(tmp_path) as cluster:
        config = f"[webhooks.ops]\nurl = '{hook.url}'\n[alerts]\ngroup_wait_s = 0"
        with (
            ServerProcess(tmp_path, config, cluster.url, first=SHORT_TIMERS) as one,
            ServerProcess(tmp_path, config, cluster.url, first=SHORT_TIMERS) as other,
        ):
            names = {("news", f"r{number}"): [0.1] for number in range(20)}
            with other.http.stream("GET", "/v1/stream", params={"type": "score"}) as stream:
                lines = stream.iter_lines()
                assert next(lines) == "event: ping"
                seed_receivers(cluster.url, names, events=[Event("data_gap", *[time.time()] * 2)])
                scores = (line for line in lines if line == "event: score")
                assert all(next(scores) for _ in names)
            assert all(node.client.keys("*news/r*:state") for node in cluster.nodes)

            # The shared indexes can be lost.
            for node in cluster.nodes:
                for key in node.client.keys("rrvqm:{_index}:*"):
                    node.client.delete(key)
            wait_until(lambda: len(one.items("/v1/events")) == len(names))
            assert other.get("/v1/channels/news")["receiver_count"] == len(names)

            rule = {"metric": "agent_silent", "channel": "sport", "for_s": 1}
            one.http.put("/v1/rules/quick", json=rule)
            with WireAgent(one) as agent, WireAgent(other) as older:
                agent.join("sport")
                older.send(hello("sport", run="older", run_age_s=100))
                assert older.expect(Refusal).code == "standby"
                agent.flush()
            wait_until(lambda: hook.accepted)
            with WireAgent(other) as agent:
                assert agent.join("sport").acked == 1
                wait_until(lambda: hook.accepted[-1]["state"] == "resolved")
            told = [(one["state"], one["receiver"]) for one in hook.accepted[:2]]
            assert told == [("firing", None), ("resolved", None)]
            assert "Traceback" not in one.log + other.log


def test_a_half_open_socket_is_noticed_and_a_long_gone_agent_expires(tmp_path):
    config = f"[history]\nexpire_days = {4 / 86_400}"
    first = "from rr_server.ingest import agent_socket; agent_socket.AGENT_TIMEOUT_S = 3"
    with ServerProcess(tmp_path, config, first=first) as server:
        with WireAgent(server) as agent:
            agent.join("news", "kitchen")
            assert agent.expect(Refusal).code == "timeout"
        wait_until(lambda: server.items("/v1/channels") == [])
        with redis.from_url(server.redis_url) as store:
            assert store.keys("rrvqm:{news*") == []
