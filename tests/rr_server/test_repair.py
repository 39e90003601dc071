"""Keys go back to an earlier state, as on a replica that takes over without the last writes."""

import asyncio
import json
import time

import pytest
import redis

from rr_server.alerting.notify.queue import NotificationQueue
from rr_server.repair import Repair
from rr_server.settings import Settings
from rrvqm.wire.messages import Refusal
from tests.support.seeding import seed_receiver, with_services
from tests.support.servers import RedisCluster
from tests.support.wire_agent import WireAgent

pytestmark = pytest.mark.realtime

URL = "http://127.0.0.1:9"
SETTINGS = Settings.model_validate(
    {
        "alerts": {"default_rules": False},
        "rules": {"damaged": {"metric": "vqm", "above": 0.5, "for_s": 0}},
        "webhooks": {"ops": {"url": URL}},
    }
)
BAD, GOOD = [0.9] * 3, [0.1] * 30


def remember(client, pattern):
    """Returns a function that puts the matching keys back as they are now."""
    kept = {key: client.dump(key) for key in client.scan_iter(pattern)}

    def roll_back():
        for key in set(client.scan_iter(pattern)) - kept.keys():
            client.delete(key)
        for key, dump in kept.items():
            client.restore(key, 0, dump, replace=True)

    return roll_back


def test_an_agent_whose_claim_is_lost_is_not_told_that_it_was_replaced(shared_server, channel):
    with WireAgent(shared_server) as before, redis.from_url(shared_server.redis_url) as client:
        before.join(channel, "hall", run="before", run_age_s=100)
        before.flush()
        roll_back = remember(client, f"rrvqm:{{{channel}/hall}}:state")
        with WireAgent(shared_server) as agent:
            agent.join(channel, "hall", run="restarted")
            assert before.expect(Refusal).code == "replaced"
            roll_back()
            assert agent.expect(Refusal).retry
        with WireAgent(shared_server) as agent:
            agent.join(channel, "hall", run="restarted", run_age_s=5)
            agent.flush()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with RedisCluster(tmp_path_factory.mktemp("cluster")) as cluster:
        yield cluster


@pytest.mark.parametrize(
    ("lost", "listed"),
    [
        ("rrvqm:{_index}:alerts:*", {"ended": "resolved", "begun": "firing"}),
        ("rrvqm:{news/begun}:*", {"ended": "resolved"}),
        ("rrvqm:{_delivery}:*", {"ended": "resolved", "begun": "firing"}),
    ],
)
def test_alerts_agree_again_after_one_node_has_lost_writes(cluster, lost, listed):
    async def repair(services):
        await Repair(services).run_if_due()
        lines = [line async for line in services.journals.read("alerts")]
        await asyncio.sleep(0.01)  # A queue gives out nothing in the millisecond that it came.
        queued = await NotificationQueue(services.store, "webhooks.ops", URL).take(0)
        return lines, [item.alert for item in queued]

    with redis.RedisCluster.from_url(cluster.url) as client:
        client.flushall()
        seed_receiver(cluster.url, "news", "ended", BAD, settings=SETTINGS, end_s=time.time() - 31)
        roll_back = remember(client, lost)
        seed_receiver(cluster.url, "news", "ended", GOOD, settings=SETTINGS)
        seed_receiver(cluster.url, "news", "begun", BAD, settings=SETTINGS)
        roll_back()
    lines, queued = with_services(cluster.url, repair, SETTINGS)

    found = [(line.subject.receiver, json.loads(line.document)["state"]) for line in lines]
    assert sorted(found) == sorted(listed.items())
    assert [(alert.receiver, alert.state) for alert in queued] == [("begun", "firing")]
