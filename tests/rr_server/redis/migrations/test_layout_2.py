"""The stores of releases 0.1 and 0.2 open whole; see tests/fixtures/record.py."""

import asyncio
import itertools
import json
import logging
import shutil
import signal
import subprocess
import time

import msgspec
import pytest
import redis

from rr_server.fleet.records import decode_record
from rr_server.redis import keys, migrations
from rr_server.redis.migrations import layout_2
from rr_server.redis.opening import open_server_store, open_store
from rr_server.settings import Settings
from rr_server.subject import Subject
from rrvqm.errors import StoreError
from rrvqm.session import snapshot
from tests.fixtures.record import FOLDER, KEEP_ALL, recorded_answers
from tests.support.replication import add_user, documented_acl
from tests.support.seeding import with_services
from tests.support.servers import (
    RedisCluster,
    RedisProcess,
    ServerProcess,
    clean_environment,
    rrvqm_command,
)
from tests.support.stores import refusal_of

RELEASES = "0.1", "0.2"
POLICY = "rrvqm:{_policy}"
BOX = Subject("full", "recorded")
KEEP_DAYS = 3660
SILENCE = {"rule": "*", "start": "2026-01-01T00:00:00Z", "end": "2126-01-01T00:00:00Z"}
SILENCE |= {"comment": ""}


@pytest.fixture(scope="module")
def dumps(tmp_path_factory):
    """Each release's keys, as `RESTORE` takes them."""
    found = {}
    for release in RELEASES:
        folder = tmp_path_factory.mktemp(release)
        shutil.copy(FOLDER / release / "dump.rdb", folder)
        with RedisProcess(folder, "--appendonly", "no") as node:
            found[release] = {key: node.client.dump(key) for key in node.client.scan_iter()}
    return found


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    with RedisProcess(tmp_path_factory.mktemp("redis"), "--appendonly", "no") as node:
        yield node


@pytest.fixture
def load(dumps, node):
    """Fills a Redis with a release's store. That of 0.2 also gets a silence with an author."""

    def load(release, client=node.client):
        client.flushall()
        for key, dump in dumps[release].items():
            client.restore(key, 0, dump)
        if release == "0.2":
            client.hset(f"{POLICY}:newer_silences", "a", json.dumps(SILENCE | {"id": "a"}))
            client.hset(f"{POLICY}:silence_authors", "a", '{"created_by": "ann"}')
        return client

    return load


def settings_for(url):
    history = dict.fromkeys(["minutes_days", "events_days"], KEEP_DAYS)
    return Settings.model_validate({"server": {"redis": url}, "history": history})


async def start(url):
    async with open_server_store(settings_for(url)):
        pass


def migrate(url):
    asyncio.run(start(url))


def contents(client):
    """Every key's value, and whether it expires. The rules' revision is random, and left out."""
    read = {
        b"string": client.get,
        b"hash": client.hgetall,
        b"stream": client.xrange,
        b"zset": lambda key: client.zrange(key, 0, -1, withscores=True),
    }
    names = set(client.scan_iter()) - {f"{POLICY}:revision".encode()}
    return {key: (read[client.type(key)](key), client.ttl(key) > 0) for key in names}


def without_new_fields(found, known):
    """`found` without the fields that have been added since `known`."""
    if isinstance(found, dict) and isinstance(known, dict):
        return {key: without_new_fields(found[key], known[key]) for key in known if key in found}
    if isinstance(found, list) and isinstance(known, list) and len(found) == len(known):
        return list(map(without_new_fields, found, known))
    return found


def assert_answers_as_recorded(server, release):
    for route, known in recorded_answers(release).items():
        assert known.get("items", True), route
        assert without_new_fields(server.http.get(route).json(), known) == known, route
    if release == "0.1":
        # Release 0.1 had no reports, so its time is estimated. Each receiver has
        # six scores under 0.4, and a freeze of 0.8 s among them.
        span = {"since": "2026-12-21T07:00:00Z", "until": "2026-12-21T08:00:00Z"}
        rows = server.get("/v1/reports/availability", by="receiver", **span)["items"]
        times = [(r["good_s"], r["bad_s"], r["not_measured_s"], r["estimated_s"]) for r in rows]
        assert times == [(5, 1, 3594, 6)] * 2


@pytest.mark.realtime
def test_a_server_converts_the_store_of_0_2_and_gives_the_answers_that_it_gave(
    load, node, tmp_path
):
    load("0.2")
    with ServerProcess(tmp_path, KEEP_ALL, node.url) as server:
        assert_answers_as_recorded(server, "0.2")
        assert [one["created_by"] for one in server.items("/v1/silences")] == ["ann"]
    assert "converting the store from layout 1 to layout 2" in server.log
    assert "cannot be read" not in server.log


KILL_AFTER_ONE_RECEIVER = """
import os, signal
from rr_server.redis.migrations import layout_2
layout_2._SUBJECTS_AT_ONCE, convert = 1, layout_2._Subject.convert
async def convert_and_die(subject):
    await convert(subject)
    if "/" in subject._prefix:
        os.kill(os.getpid(), signal.SIGKILL)
    return True
layout_2._Subject.convert = convert_and_die
"""


@pytest.mark.realtime
def test_a_server_that_is_killed_half_way_through_the_store_of_0_1_goes_on(load, node, tmp_path):
    client, server = load("0.1"), ServerProcess(tmp_path, KEEP_ALL, node.url)
    command = [*rrvqm_command(KILL_AFTER_ONE_RECEIVER), "serve", "--port", "0"]
    command += ["--config", server.config_path, "--redis", node.url]
    killed = subprocess.run(command, env=clean_environment(), timeout=120)
    assert killed.returncode == -signal.SIGKILL
    assert len(client.keys("*:estimated")) == 1
    assert client.get(keys.LAYOUT) != b"1", "an earlier release would start on it"
    with server:
        assert_answers_as_recorded(server, "0.1")
    assert client.get(keys.LAYOUT) == b"2"


@pytest.mark.parametrize("release", RELEASES)
def test_it_ends_the_same_after_whichever_command_it_is_cut(load, node, release):
    async def is_cut_after(count):
        async with open_store(node.url, None) as store:
            call, sent = store.queries.call, itertools.count(1)

            async def call_until_cut(*command):
                number = next(sent)
                reply = await call(*command) if number <= count else None
                if number >= count:
                    raise StoreError("cut")
                return reply

            store.queries.call = call_until_cut
            try:
                await migrations.migrate(store, settings_for(node.url).history)
            except StoreError:
                return True
            return False

    client = load(release)
    migrate(node.url)
    whole = contents(client)
    for count in itertools.count(1):
        load(release)
        is_cut = asyncio.run(is_cut_after(count))
        migrate(node.url)
        assert contents(client) == whole, count
        if not is_cut:
            break
    assert count > 15


@pytest.mark.parametrize("release", RELEASES)
def test_servers_may_start_together_or_late(load, node, release):
    async def together():
        await asyncio.gather(*(start(node.url) for _ in range(4)))

    client = load(release)
    migrate(node.url)
    whole = contents(client)
    load(release)
    asyncio.run(together())
    assert contents(client) == whole

    client.set(keys.LAYOUT, 1)
    migrate(node.url)
    assert contents(client) == whole


def while_it_migrates(url, interfere):
    """Calls `interfere` before each write of a subject or of the rules."""

    async def run():
        async with open_store(url, None) as store:
            run_script = store.queries.run

            async def run_later(script, names, *arguments):
                if script in (layout_2._WRITE_SUBJECT, layout_2._WRITE_POLICY):
                    await interfere(names[0])
                return await run_script(script, names, *arguments)

            store.queries.run = run_later
            await migrations.migrate(store, settings_for(url).history)

    asyncio.run(run())


@pytest.mark.parametrize("overtaken_at", [f"{POLICY}:revision", keys.state(BOX)])
def test_a_slow_server_undoes_nothing_that_a_faster_one_has_written(load, node, overtaken_at):
    async def overtake(key):
        if key == overtaken_at:
            await start(node.url)
            client.hdel(f"{POLICY}:rules", "northern")
            client.hset(keys.state(BOX), "record", '{"run":"later"}')

    client = load("0.2")
    while_it_migrates(node.url, overtake)
    assert client.hkeys(f"{POLICY}:rules") == [b"damaged"]
    assert client.hget(keys.state(BOX), "record") == b'{"run":"later"}'


def test_an_old_server_that_keeps_writing_is_named(load, node):
    async def write(_):
        client.hset(keys.state(BOX), "record", json.dumps({"excused_until_s": next(times)}))

    client, times = load("0.1"), itertools.count()
    with pytest.raises(StoreError, match=r"next start.*earlier release keeps changing.*recorded"):
        while_it_migrates(node.url, write)


@pytest.mark.realtime
def test_it_works_on_a_cluster_under_the_documented_acl(load, node, tmp_path):
    acl, cluster_acl = documented_acl()
    with RedisCluster(tmp_path) as cluster, redis.RedisCluster.from_url(cluster.url) as client:
        urls = [add_user(one, *acl, *cluster_acl) for one in cluster.nodes]
        for release in RELEASES:
            load(release)
            migrate(node.url)
            load(release, client)
            migrate(urls[0])
            assert contents(client) == contents(node.client)
        denied = {entry["object"] for one in cluster.nodes for entry in one.client.acl_log()}
        assert denied <= {"client|setinfo"}, "redis-py tries that, and does without it"


def test_rules_silences_and_authors_are_joined(node):
    client, north = node.client, {"labels": {"region": "north"}}
    client.flushall()
    client.set(keys.LAYOUT, 1)
    stored = {
        # Release 0.1 has written `both` last, and has deleted the silence `gone`.
        "rules": {"plain": {"metric": "black"}, "both": {"metric": "freeze"}, "black": None},
        "newer_rules": {"north": {"metric": "black"} | north, "both": {"metric": "overlay"}},
        "silences": {name: SILENCE | {"id": name} for name in ("plain", "of-0.1")},
        "newer_silences": {"north": SILENCE | {"id": "north"} | north},
        "silence_authors": {
            "plain": {"created": "2026-01-01T00:00:00Z", "created_by": "ann"},
            "north": {"created_by": "bob", "wall_offset_s": -60.0},
            "gone": {"created_by": "cy"},
        },
    }
    for name, entries in stored.items():
        client.hset(f"{POLICY}:{name}", mapping={k: json.dumps(v) for k, v in entries.items()})
    client.hset(f"{POLICY}:newer_rules", "junk", b"\xff{")
    client.hset(f"{POLICY}:newer_silences", "junk", b"[]")
    migrate(node.url)

    async def current(services):
        return services.policies.current

    policy = with_services(node.url, current)
    rules = {name: (r.metric, r.labels) for name, r in policy.rules.items() if r.origin == "api"}
    assert rules == {
        "plain": ("black", {}),
        "both": ("freeze", {}),
        "north": ("black", north["labels"]),
    }
    assert "black" not in policy.rules
    silences = {
        name: (s.created_by, s.created is not None, s.labels, s.end.minute)
        for name, s in policy.silences.items()
    }
    assert silences == {
        "plain": ("ann", True, {}, 0),
        "of-0.1": (None, False, {}, 0),
        "north": ("bob", False, north["labels"], 1),
    }
    assert policy.unreadable.keys() == {("rule", "junk"), ("silence", "junk")}
    left = {key.decode().rpartition(":")[2] for key in client.keys(f"{POLICY}:*")}
    assert left == {"rules", "silences", "revision"}


def test_a_record_keeps_its_alerts_events_and_deadlines(load, node):
    client, state = load("0.2"), keys.state(BOX)
    alert = {"rule": "freeze", "metric": "freeze", "severity": "critical", "summary": "frozen"}
    search = {"max_delay_s": 9, "max_lead_s": 1, "last_delay_s": None, "geometry_failures": 0}
    old = json.loads(client.hget(state, "record")) | {
        "excused_until_s": 10.0,
        "unsettled_until_s": 20.0,
        "alerts": {"freeze": alert | {"start_s": 1, "read_s": 3, "fired_s": 2, "notified": True}},
        "events": [{"type": "freeze", "start": 1.0}],
        "search": search | {"geometry": "shift_only", "reason": ""},
    }
    client.hset(state, "record", json.dumps(old))
    migrate(node.url)
    record = decode_record(client.hget(state, "record"), BOX)
    assert (record.inhibited_until_s, record.source_gap_until_s) == (10, 20)
    assert (record.alerts["freeze"].state, record.alerts["freeze"].notified) == ("firing", True)
    assert [(event.type, event.start, event.end) for event in record.events] == [
        ("freeze", 1, None)
    ]
    assert record.search is None


@pytest.mark.parametrize("release", RELEASES)
def test_times_to_live_are_kept_and_estimates_get_that_of_history(load, node, release):
    client = load(release)
    client.hset(f"{keys.prefix(BOX)}:estimates", "day", "kept by 0.2")
    until_ms, before = round(time.time() * 1000) + 10**9, set(client.keys()) - {b"rrvqm:layout"}
    for key in before:
        client.pexpireat(key, until_ms)
    migrate(node.url)
    kept = {key for key in before & set(client.keys()) if not key.endswith(b":revision")}
    assert {client.pexpiretime(key) for key in kept} == {until_ms}
    assert not client.keys("*:estimates")
    days = [round(client.ttl(key) / 86_400) for key in client.keys("*:estimated")]
    assert days == ([KEEP_DAYS] * 2 if release == "0.1" else [])


@pytest.mark.parametrize("junk", [b"\x01\xff{", b"\x01\x80", b"[]", b'{"link": 1, "search": 1}'])
@pytest.mark.parametrize("field", ["record", "snapshot", "tracker"])
def test_damage_stops_nothing(load, node, field, junk):
    client = load("0.2")
    client.hset(keys.state(BOX), field, junk)
    client.set("rrvqm:{_clock}:kept", junk)
    client.zadd(f"{keys.prefix(BOX)}:events:open", {b"1|full/recorded|freeze|" + junk: 0})
    client.xadd(keys.minutes(BOX), {"count": junk}, "1798894380000-0")
    migrate(node.url)
    assert client.get(keys.LAYOUT) == b"2"


def test_a_stepped_clock_is_not_taken_for_time_without_a_timeline(load, node):
    client = load("0.2")
    client.set("rrvqm:{_clock}:kept", json.dumps({"calendar": [[0, -3600, 1]]}))
    for key in client.keys("*/*:state"):
        tracker = msgspec.msgpack.decode(client.hget(key, "tracker"))
        tracker[3] -= 3_600_000
        client.hset(key, "tracker", msgspec.msgpack.encode(tracker))
    migrate(node.url)
    assert not client.keys("*:estimated")


def test_progress_is_logged(load, node, caplog, monkeypatch):
    monkeypatch.setattr(layout_2, "_PROGRESS_EVERY_S", 0)
    monkeypatch.setattr(layout_2, "_SUBJECTS_AT_ONCE", 4)
    load("0.2")
    with caplog.at_level(logging.INFO):
        migrate(node.url)
    assert "converted 4 of 6 sources and receivers" in caplog.messages


def test_only_a_server_converts_and_a_later_layout_is_refused(load, node):
    async def opened():
        async with open_store(node.url, None):
            pass

    client = load("0.2")
    before = contents(client)
    asyncio.run(opened())
    assert contents(client) == before
    for layout in "3", "2 (partly converted)", "0", "junk":
        client.set(keys.LAYOUT, layout)
        assert f"holds layout {layout}, and this rrvqm reads layout 2" in refusal_of(node.url)


@pytest.mark.parametrize("release", RELEASES)
def test_each_feed_s_snapshot_says_whether_it_has_had_sound(load, node, release):
    client = load(release)
    migrate(node.url)
    stored = [client.hget(key, "snapshot") for key in client.keys("*:state")]
    found = [snapshot.restore(data, snapshot.Durable)[0].has_had_sound for data in stored]
    assert found == {"0.1": [False] * 4, "0.2": [True] * 6}[release]
