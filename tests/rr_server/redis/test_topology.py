"""Finding the primary from seeds and Sentinels, and following it."""

import asyncio

import pytest
import trustme

from rr_server.redis.pubsub import Listener, Topics
from rr_server.stats import Stats
from tests.support.proxy import Proxy
from tests.support.replication import ReplicatedPair, SentinelProcess, address
from tests.support.servers import RedisProcess, free_port
from tests.support.stores import eventually, refusal_of, watched_store, write_through

pytestmark = pytest.mark.realtime


@pytest.fixture
def pair(tmp_path):
    with ReplicatedPair(tmp_path, password="hunter2") as pair:
        yield pair


def test_of_several_seeds_the_primary_is_taken_and_two_primaries_are_refused(pair):
    url = f"redis://:hunter2@127.0.0.1:{free_port()},{address(pair.replica, pair.primary)}"
    write_through(url)
    assert pair.primary.client.exists("rrvqm:written")

    assert "refuses the user name or the password" in refusal_of(url.replace("@", "-not@"))
    assert "DB index is out of range" in refusal_of(f"{url}/99")
    pair.replica.client.replicaof("NO", "ONE")
    assert "are separate primaries" in refusal_of(url)


def test_mistakes_with_sentinels_are_named(pair, tmp_path):
    with SentinelProcess(tmp_path, pair.primary, password="hunter2") as sentinel:
        right = f"redis+sentinel://:hunter2@{address(sentinel)}/mymaster"
        write_through(right)
        assert pair.primary.client.exists("rrvqm:written")
        for url, cause in [
            (right.replace("mymaster", "main"), "monitors mymaster, and not main"),
            (right.replace("+sentinel", ""), "is a Sentinel: write redis+sentinel://"),
            (right.replace(address(sentinel), address(pair.primary)), "is not a Sentinel"),
            (f"{right}?sentinel_password=hunter2-not", "give the Sentinels' own"),
            (
                right.replace("@", "-not@") + "?sentinel_password=hunter2",
                f"primary {address(pair.primary)} refuses the user name or the password",
            ),
        ]:
            assert cause in refusal_of(url)


def test_sentinels_and_their_primary_are_reached_by_tls(tmp_path):
    authority, ca, both = trustme.CA(), tmp_path / "ca.pem", tmp_path / "node.pem"
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(both)
    tls = {"cert-file": both, "key-file": both, "ca-cert-file": ca, "auth-clients": "no"}
    data_port, sentinel_port = free_port(), free_port()
    flags = [f"--tls-{key} {value}".split(" ", 1) for key, value in tls.items()]
    flags = [word for flag in flags for word in flag]
    lines = [f"tls-{key} {value}" for key, value in tls.items()]
    lines += f"tls-port {sentinel_port}", "tls-replication yes"
    lines.append(f"sentinel monitor secure 127.0.0.1 {data_port} 1")
    with (
        RedisProcess(tmp_path, "--tls-port", data_port, *flags, system=True) as primary,
        SentinelProcess(tmp_path, primary, *lines, system=True),
    ):
        url = f"rediss+sentinel://127.0.0.1:{sentinel_port}/secure"
        assert "certificate verify failed" in refusal_of(url)
        write_through(f"{url}?ssl_ca_certs={ca}")
        assert primary.client.exists("rrvqm:written")


def test_a_replaced_primary_that_still_takes_writes_is_left(pair, tmp_path):
    """One Sentinel hangs, and one never hears of the failover."""
    auth = "sentinel auth-pass mymaster hunter2"

    async def test():
        url = f"redis+sentinel://:hunter2@{address(hung, stale, leader)}/mymaster"
        async with watched_store(url) as store:
            before = store.redis.current
            leader.client.execute_command("SENTINEL FAILOVER", "mymaster")
            await eventually(lambda: store.redis.current is not before)
            await store.live.call("SET", "rrvqm:written", 1)
            assert pair.replica.client.exists("rrvqm:written")
            assert not pair.primary.client.exists("rrvqm:written")

            # The primary is still there when no Sentinel that knows it is.
            leader.kill()
            after = store.redis.current
            await asyncio.sleep(1.5)
            assert store.healthy
            assert store.redis.current is after

    with (
        SentinelProcess(tmp_path / "hung", pair.primary) as hung,
        SentinelProcess(tmp_path / "stale", pair.primary) as stale,
        SentinelProcess(tmp_path / "leader", pair.primary, auth) as leader,
    ):
        hung.hang()
        leader.wait_ready()
        asyncio.run(test())


def test_a_primary_that_hangs_behind_one_address_is_left_with_its_subscription(pair):
    async def test():
        async with watched_store(proxy.url.replace("http://", "redis://:hunter2@")) as store:
            topics, first = Topics(store, Stats()), store.redis.current
            before, after = (Listener(["alert"], None, None) for _ in range(2))
            with topics.listen(before):
                await eventually(topics.is_subscribed.is_set)
                pair.primary.hang()
                pair.replica.client.replicaof("NO", "ONE")
                proxy.move_to(pair.replica.port)
                await eventually(lambda: before.is_ended)
            await eventually(lambda: store.healthy and store.redis.current is not first)
            await store.live.call("SET", "rrvqm:written", 1)
            with topics.listen(after):
                await eventually(topics.is_subscribed.is_set)
                pair.replica.client.publish("rrvqm:alerts", '{"channel": "a", "receiver": null}')
                await eventually(lambda: after.messages)

                # redis-py subscribes again by itself, and what came between would be skipped.
                pair.replica.client.client_kill_filter(_type="pubsub")
                await eventually(lambda: after.is_ended)
            assert pair.replica.client.exists("rrvqm:written")

    with Proxy(pair.primary.port) as proxy:
        asyncio.run(test())
