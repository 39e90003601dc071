"""The relay between several servers' stores, on a cluster and with the documented ACL."""

import asyncio
from contextlib import AsyncExitStack

import pytest

from rr_server.redis import keys
from rr_server.stills import StillRelay
from rrvqm.wire.stills import Still
from tests.support.replication import add_user, documented_acl
from tests.support.servers import RedisCluster
from tests.support.stores import eventually, watched_store

pytestmark = pytest.mark.realtime

ACL, CLUSTER_ACL = documented_acl()
TOPIC = keys.topic("stills")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with RedisCluster(tmp_path_factory.mktemp("cluster")) as running:
        yield running


def url_for(cluster, *rules):
    return [add_user(node, *ACL, *CLUSTER_ACL, *rules) for node in cluster.nodes].pop()


def calls(cluster, command):
    stats = (node.client.info("commandstats") for node in cluster.nodes)
    return sum(each.get(f"cmdstat_{command}", {}).get("calls", 0) for each in stats)


def test_a_thousand_receivers_on_two_servers_make_one_request_and_all_get_its_answer(cluster):
    def subscribers():
        return sum(node.client.pubsub_numsub(TOPIC)[0][1] for node in cluster.nodes)

    async def test():
        async with AsyncExitStack() as stack:
            stores = [await stack.enter_async_context(watched_store(url)) for _ in range(3)]
            relays = [StillRelay(store) for store in stores]
            listening = [asyncio.create_task(relay.listen()) for relay in relays]
            await eventually(lambda: subscribers() == 3)
            source, other = relays[0].channel("news"), relays[1].channel("sport")
            receivers = [relay.channel("news") for relay in relays[1:] for _ in range(500)]
            cluster.nodes[0].client.publish(TOPIC, b"\xc1 not a message")

            await asyncio.gather(*(receiver.ask("run", [75]) for receiver in receivers))
            await source.offer("old", [Still(b"old", 75)])
            await source.offer("run", [Still(b"jpeg", 75)])
            await eventually(lambda: all(end.count == 2 for end in [source, *receivers]))
            assert (source.take_wanted("run"), source.take_wanted("run")) == ((75,), ())
            assert calls(cluster, "publish") == 5
            for receiver in receivers:
                assert receiver.since("run", 0) == [Still(b"jpeg", 75)]
            assert (receivers[0].since("run", 2), other.count) == ([], 0)

            # A still that is at hand is not asked for.
            await source.ask("run", [75])
            assert calls(cluster, "publish") == 5
            for task in listening:
                task.cancel()
            await asyncio.wait(listening)

    url = url_for(cluster)
    asyncio.run(test())


def test_a_user_without_the_topic_is_warned_and_still_served(cluster, caplog):
    async def test():
        async with watched_store(url) as store:
            await eventually(
                lambda: "cannot find overlays or keep evidence: add `&rrvqm:stills`" in caplog.text
            )
            relay = StillRelay(store)
            await relay.listen()
            await relay.channel("news").offer("run", [Still(b"jpeg", 75)])
            assert store.healthy

    url = url_for(cluster, "resetchannels", "&rrvqm:scores", "&rrvqm:events", "&rrvqm:alerts")
    asyncio.run(test())
