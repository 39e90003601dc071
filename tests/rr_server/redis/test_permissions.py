"""The ACL in docs/operating.md, and users that have less."""

import asyncio
import re
from pathlib import Path

import pytest

import rr_server
from rr_server.redis.permissions import AclRequirements
from rrvqm.errors import StoreError
from tests.support.replication import add_user, documented_acl
from tests.support.servers import RedisCluster, RedisProcess, ServerProcess, wait_until
from tests.support.stores import eventually, refusal_of, watched_store, write_through

ACL, CLUSTER_ACL = documented_acl()


@pytest.fixture(scope="module", params=[False, True], ids=["valkey", "redis"])
def node(request, tmp_path_factory):
    with RedisProcess(tmp_path_factory.mktemp("redis"), system=request.param) as node:
        yield node


def test_the_documented_acl_has_each_command_that_the_source_names(node):
    """A command that only a rare path runs would get past the tests with traffic."""
    source = "".join(path.read_text() for path in Path(rr_server.__file__).parent.rglob("*.py"))
    named = {word.lower() for word in re.findall(r"""["']([A-Z]+)["'],""", source)}
    commands = named & {name.lower() for name in node.client.command()}
    assert len(commands) > 25
    assert {f"+{command}" for command in commands} <= {*ACL, *CLUSTER_ACL}


def test_each_documented_command_is_named_when_it_is_missing(node, caplog):
    async def warnings(url):
        async with watched_store(url) as store:
            await eventually(lambda: not store.redis.needs_permission_check or caplog.text)
            assert store.healthy
            return caplog.text

    assert asyncio.run(warnings(add_user(node, *ACL))) == ""
    for rule in set(ACL) - {"+select", "+hscan"}:
        if rule.startswith("+"):
            caplog.clear()
            try:
                said = asyncio.run(warnings(add_user(node, *ACL, f"-{rule[1:]}")))
            except StoreError as refusal:
                said = str(refusal)
            assert f"add `{rule}` to its ACL" in said


@pytest.mark.parametrize(
    ("rules", "missing"),
    [
        ("+@all ~*", "&rrvqm:scores &rrvqm:events &rrvqm:alerts &rrvqm:stills"),
        ("+@all ~* &rrvqm:scores", "&rrvqm:events &rrvqm:alerts &rrvqm:stills"),
        ("+@all ~other:* &*", "~rrvqm:*"),
        ("+@all ~rrvqm:{* &*", "~rrvqm:layout ~rrvqm:access:*"),
        ("+@all -@scripting ~* &*", "+eval"),
    ],
)
def test_missing_keys_and_channels_are_named(node, rules, missing):
    assert f"add `{missing}` to its ACL" in refusal_of(add_user(node, *rules.split()))


def test_what_a_server_s_settings_do_not_use_is_not_asked_for(node):
    rules = "+@all -xdel ~rrvqm:{* ~rrvqm:layout ~rrvqm:written %R~rrvqm:access:*"
    url = add_user(node, *rules.split(), "&rrvqm:events", "&rrvqm:alerts")
    write_through(url, AclRequirements(publishes_scores=False, delivers_alerts=False))
    assert "add `+xdel &rrvqm:scores &rrvqm:stills` to" in refusal_of(url)


def test_a_permission_that_is_taken_away_is_named_until_it_is_back(node):
    async def test():
        async with watched_store(add_user(node, *ACL)) as store:
            await eventually(lambda: not store.redis.needs_permission_check)
            node.client.execute_command("ACL SETUSER", "rrvqm", "-hget")
            with pytest.raises(StoreError):
                await store.live.call("HGET", "rrvqm:any", "field")
            await eventually(lambda: "HGET" in (store.not_ready_reason or ""))
            node.client.execute_command("ACL SETUSER", "rrvqm", "+hget")
            await eventually(lambda: store.healthy)

    asyncio.run(test())


def test_a_cluster_is_served_without_info_or_subscribe_and_both_are_named(tmp_path):
    with RedisCluster(tmp_path, system=True) as cluster:
        urls = [add_user(node, *ACL, "-info", "-subscribe") for node in cluster.nodes]
        assert "CLUSTER|SLOTS, COMMAND, ASKING" in refusal_of(urls[0])
        for node in cluster.nodes:
            node.client.execute_command("ACL SETUSER", "rrvqm", *CLUSTER_ACL)
        with ServerProcess(tmp_path, redis=urls[0]) as server:
            assert server.items("/v1/channels") == []
            wait_until(lambda: "may not run INFO" in server.log)
            refused = server.http.get("/v1/stream")
            assert (refused.status_code, "SUBSCRIBE" in refused.text) == (503, True)
