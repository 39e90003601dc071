"""Rules and silences in Redis."""

import time

import pytest

from rr_server.alerting import policies
from rr_server.alerting.rules import Rule, Silence
from rr_server.fleet.index import LimitReached
from tests.support.seeding import with_services

NORTH = {"region": "north"}


def test_at_the_limit_a_rule_can_be_changed_or_deleted_but_not_added(redis, monkeypatch):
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


def test_another_server_reads_a_silence_with_its_labels_and_its_author(redis):
    now_s = int(time.time())
    times = {"start": now_s, "end": now_s + 600, "created": now_s}
    silence = Silence(id="works", comment="", labels=NORTH, created_by="ann", **times)

    async def check(services):
        assert services.policies.current.silences == {"works": silence}

    with_services(redis.url, lambda services: services.policies.put_silence(silence))
    with_services(redis.url, check)
