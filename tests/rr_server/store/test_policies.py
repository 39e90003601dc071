"""What is stored of rules and silences, as a server of release 0.1 on the same Redis finds it."""

import time

import pytest

from rr_server.models.rules import Rule, Silence
from rr_server.store import keys, policies
from rr_server.store.index import LimitReached
from tests.support.releases import NoHistoryError, install_0_1
from tests.support.seeding import with_services
from tests.support.servers import RedisProcess, ServerProcess

NORTH = {"region": "north"}


@pytest.fixture
def redis(tmp_path):
    with RedisProcess(tmp_path) as redis:
        yield redis


def test_the_limit_counts_rules_with_and_without_labels(redis, monkeypatch):
    monkeypatch.setattr(policies, "MAX_ENTRIES", 2)
    plain, labelled = Rule(metric="black"), Rule(metric="black", labels=NORTH)

    async def work(services):
        store = services.policies
        for name, rule in (("a", plain), ("b", labelled), ("a", labelled), ("b", plain)):
            await store.put_rule(name, rule)
            assert store.current.rules[name].labels == rule.labels
        for rule in (plain, labelled):
            with pytest.raises(LimitReached, match="limit of 2 rules"):
                await store.put_rule("c", rule)
        await store.delete_rule("a")
        assert "a" not in store.current.rules

    with_services(redis.url, work)


def test_release_0_1_reads_what_it_can_and_its_changes_are_followed(redis, tmp_path):
    try:
        release = install_0_1()
    except NoHistoryError as error:
        pytest.skip(str(error))
    now_s = time.time()
    times = {"rule": "*", "start": now_s, "end": now_s + 600, "comment": "", "created": now_s}

    async def write(services):
        store = services.policies
        await store.put_rule("plain", Rule(metric="black"))
        await store.put_rule("labelled", Rule(metric="black", labels=NORTH))
        await store.put_rule("ticker", Rule(metric="overlay"))
        await store.put_silence(Silence(id="plain", created_by="ann", **times))
        await store.put_silence(Silence(id="labelled", created_by="bob", labels=NORTH, **times))

    async def check(services):
        policy = services.policies.current
        assert policy.rules["labelled"].metric == "freeze"
        assert [one.created_by for one in policy.silences.values()] == ["bob"]
        await services.policies.drop_ended_silences()
        assert await services.store.queries.call("HLEN", keys.SILENCE_AUTHORS) == 1

    with_services(redis.url, write)
    with ServerProcess(tmp_path, redis=redis.url, first=release.prelude) as old:
        assert [one["name"] for one in old.items("/v1/rules") if one["origin"] == "api"] == [
            "plain"
        ]
        assert [one["id"] for one in old.items("/v1/silences")] == ["plain"]
        old.http.delete("/v1/silences/plain").raise_for_status()
        old.http.put("/v1/rules/labelled", json={"metric": "freeze"}).raise_for_status()
    assert release.wrote(old.log)
    assert "Traceback" not in old.log
    with_services(redis.url, check)
