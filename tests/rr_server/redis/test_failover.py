"""What `/readyz` says of a cluster, and what comes back after a failover."""

import asyncio

import pytest

from rr_server.redis.opening import open_store
from tests.support.replication import ReplicatedCluster, address, is_primary
from tests.support.servers import ServerProcess, free_port, wait_until
from tests.support.webhook import Webhook
from tests.support.wire_agent import WireAgent

pytestmark = pytest.mark.realtime

RECOVERY_S = 20


def test_any_shard_that_takes_no_writes_is_named_and_a_killed_one_is_replaced(tmp_path):
    """The third primary has the index, the delivery queues and the subscription."""
    partial = ("--cluster-require-full-coverage", "no")
    with Webhook() as hook, ReplicatedCluster(tmp_path, *partial, replicated=2) as cluster:
        config = f"[webhooks.ops]\nurl = '{hook.url}'\n[alerts]\ngroup_wait_s = 0\n"
        config += "[rules.quick]\nmetric = 'agent_silent'\nfor_s = 0"
        url = f"redis://127.0.0.1:{free_port()},{address(cluster.primary)}"
        with ServerProcess(tmp_path, config, url) as server:

            def wait_for_cause(*words):
                wait_until(lambda: all(word in server.http.get("/readyz").text for word in words))

            # It holds none of the keys that an idle server uses.
            idle = cluster.nodes[1]
            for setting, cause in ("maxmemory", "full"), ("min-replicas-to-write", "replicas"):
                idle.client.config_set(setting, 1)
                wait_for_cause(address(idle), cause)
                idle.client.config_set(setting, 0)
                wait_until(server.is_ready)
            idle.kill()
            wait_for_cause(address(idle))
            idle.start()
            wait_until(server.is_ready)

            with server.http.stream("GET", "/v1/stream") as stream:
                lines = stream.iter_lines()
                assert next(lines) == "event: ping"
                cluster.primary.kill()
                assert "event: alert" not in lines
            wait_until(lambda: is_primary(cluster.replica) and server.is_ready(), RECOVERY_S)

            with server.http.stream("GET", "/v1/stream") as stream:
                lines = stream.iter_lines()
                assert next(lines) == "event: ping"
                with WireAgent(server) as agent:
                    agent.join("news")
                    agent.flush()
                assert "event: alert" in lines
            wait_until(lambda: hook.accepted, RECOVERY_S)
            assert "Traceback" not in server.log
            assert not any(node.client.keys("*_probe*") for node in cluster.nodes[:2])


def test_the_monitor_ends_at_whatever_moment_it_is_cancelled(tmp_path):
    async def is_ended_after(store, steps):
        monitor = asyncio.create_task(store.monitor())
        for _ in range(steps):
            await asyncio.sleep(0)
        monitor.cancel()
        _, running = await asyncio.wait([monitor], timeout=2)
        return not running

    async def missed():
        async with open_store(None, tmp_path) as store:
            return [steps for steps in range(40) if not await is_ended_after(store, steps)]

    assert asyncio.run(missed()) == []
