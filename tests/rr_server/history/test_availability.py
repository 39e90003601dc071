"""The recorder, a real store and the route, on a scripted clock."""

import asyncio
import csv
import io
import random
from collections import Counter

import pytest

from rr_server.api import reports
from rr_server.history import availability
from rr_server.redis import keys
from rr_server.subject import Subject
from rrvqm.schema import Event
from tests.support.reports import BOX, DAY, FIELDS, Monitor, T
from tests.support.seeding import seed_incident
from tests.support.servers import RedisProcess

COUNTS_AS = {
    "good": "good_s",
    "fair": "degraded_s",
    "signal_lost": "no_signal_s",
    **dict.fromkeys(["poor", "freeze", "black", "content_mismatch", "patchy and poor"], "bad_s"),
    **dict.fromkeys(["patchy", "aligning"], "not_measured_s"),
}


@pytest.fixture(scope="module")
def redis(tmp_path_factory):
    with RedisProcess(tmp_path_factory.mktemp("redis"), "--appendonly", "no") as redis:
        yield redis


@pytest.fixture
def run(redis):
    """Runs `await script(monitor)` against an empty store."""

    async def with_monitor(script):
        async with Monitor.opened(redis.url) as monitor:
            await script(monitor)

    redis.client.flushall()
    return lambda script: asyncio.run(with_monitor(script))


def test_a_scripted_day_is_right_to_the_second_in_any_span(run):
    rng, truth = random.Random(13), {}

    async def script(monitor):
        box = await monitor.receiver(time_s=T + 1234)

        async def play(what, seconds, **options):
            truth.update(dict.fromkeys(range(box.time_s, box.time_s + seconds), COUNTS_AS[what]))
            await box.play(what, seconds, **options)

        await play("aligning", 7)
        await play("good", 3 * 3600)
        for what in COUNTS_AS:
            await play(what, rng.randint(600, 1800))
        # Many short faults, which leave most minutes with a good mean.
        while box.time_s < T + 12 * 3600:
            await play("good", rng.randint(5, 50))
            await play(rng.choice(list(COUNTS_AS)), rng.randint(1, 9))

        # The server is killed in a freeze. The agent sends again what was not acknowledged.
        await play("freeze", 100, ends=False)
        await box.commit()
        [freeze], acknowledged_s = box.lease.record.events, box.time_s
        await box.play("good", 40, commit_every_s=None)
        box.time_s, monitor.clock.now_s = acknowledged_s, acknowledged_s + 55
        await box.connect()
        box.lease.recorder.add_event(Event("freeze", freeze.start, acknowledged_s))
        await play("good", 2000)

        # The agent dies without a signal, and is restarted two hours later.
        await play("signal_lost", 500, ends=False)
        await box.commit()
        monitor.clock.now_s = box.time_s = box.time_s + 7200
        await monitor.sweep()
        assert await monitor.times(box.time_s - 7300, box.time_s) == {"no_signal_s": 100}
        await box.connect("second")
        await play("fair", 1500)
        await play("signal_lost", 3 * 3600)
        await play("good", 1000)
        await box.stop()

        monitor.clock.now_s = T + DAY + 600
        spans = [sorted(rng.sample(range(T - 600, T + DAY + 3600), 2)) for _ in range(40)]
        spans += [(at, at + rng.randint(1, 200)) for at in rng.sample(list(truth), 40)]
        for since, until in [(T, T + DAY), *spans]:
            expected = Counter(map(truth.get, range(since, until)))
            assert await monitor.times(since, until) == {
                name: expected[name] for name in FIELDS[:4] if expected[name]
            }

    run(script)


def test_a_lost_signal_does_not_count_while_the_agent_was_not_watching(run):
    async def script(monitor):
        box = await monitor.receiver()
        await box.play("signal_lost", 100, ends=False)
        box.time_s += 3600
        await box.play("aligning", 50)
        box.lease.recorder.add_event(Event("data_gap", box.time_s, box.time_s + 30))
        box.time_s += 30
        await box.play("aligning", 10)
        await box.stop()
        assert await monitor.times() == {"no_signal_s": 160}

    run(script)


def test_the_right_programme_that_cannot_be_lined_up_is_not_measured(run):
    async def script(monitor):
        box = await monitor.receiver()
        await box.play("content_mismatch", 300, diagnosis="The picture is mirrored.")
        await box.play("good", 10)
        await box.stop()
        assert await monitor.times() == {"good_s": 10}

    run(script)


def test_neither_the_future_nor_expired_history_is_measured(run):
    async def script(monitor):
        box = await monitor.receiver()
        await box.play("good", 100)
        box.lease.recorder.add_event(Event("signal_lost", T + 100, 1e11))
        await box.commit()
        assert await monitor.times() == {"good_s": 100}
        monitor.clock.now_s = T + 30 * DAY + 40
        # A broken clock can claim no more than a minute ahead.
        assert await monitor.times() == {"good_s": 60, "no_signal_s": 60}

    run(script)


def test_a_deleted_receiver_leaves_nothing(run, redis):
    async def script(monitor):
        box = await monitor.receiver()
        await box.play("signal_lost", 4000)
        await box.commit()
        assert redis.client.exists(keys.timeline(BOX))
        await box.lease.erase()
        assert redis.client.keys(f"{keys.prefix(BOX)}*") == []
        assert (await monitor.report())["items"] == []

    run(script)


def test_a_damaged_tracker_costs_only_the_time_that_was_not_archived(run, redis, monkeypatch):
    monkeypatch.setattr(availability, "_PARTS_PER_READ", 1)

    async def script(monitor):
        box, expected = await monitor.receiver(), {}
        for what, name in ("good", "good_s"), ("signal_lost", "no_signal_s"):
            start_s = box.time_s
            await box.play(what, 2 * 3600 + 300, ends=False)
            [(end, _)] = redis.client.xrevrange(keys.timeline(BOX), count=1)
            expected[name] = int(end.partition(b"-")[0]) // 1000 - start_s
            assert expected[name] >= 2 * 3600
            redis.client.hset(keys.state(BOX), "tracker", b"junk")
            assert await monitor.times() == expected
            await box.connect()
        # The signal is still lost, and the event does not count its archived time again.
        await box.play("aligning", 3900)
        await box.commit()
        expected["no_signal_s"] += 3900
        assert await monitor.times() == expected
        assert await monitor.times(T + 100, T + 4100) == {"good_s": 4000}

    run(script)


async def fleet(monitor):
    for name, what, labels in [
        ("news/a", "good", {"region": "=HYPERLINK(1)"}),
        ("news/b", "poor", {"region": 'Zürich, "old town"'}),
        ("news/007", "signal_lost", {}),
        ("sport/a", "good", {"region": 'Zürich, "old town"', "model": "x"}),
    ]:
        box = await monitor.receiver(Subject.parse(name), **labels)
        await box.play(what, 100)
        await box.commit()


def test_a_group_is_the_mean_of_its_receivers(run):
    async def script(monitor):
        async def rows(**query):
            report = await monitor.report(T, T + 200, **query)
            return [(row["name"], row["receivers"], row["good_s"]) for row in report["items"]]

        await fleet(monitor)
        assert await rows() == [("news", 3, 33), ("sport", 1, 100)]
        assert await rows(by="receiver", receiver="a") == [("news/a", 1, 100), ("sport/a", 1, 100)]
        assert await rows(by="model") == [("x", 1, 100), (None, 3, 33)]
        assert await rows(channel="sport") == [("sport", 1, 100)]
        assert await rows(label="region=Z*") == [("news", 1, 0), ("sport", 1, 100)]
        assert await rows(channel="nothing") == []
        report = await monitor.report(T, T + 200)
        assert (report["total"]["availability"], report["total"]["measured"]) == (0.5, 0.5)
        assert report["items"][0]["availability"] == 0.333333
        assert report["label_keys"] == ["model", "region"]

    run(script)


def test_incidents_are_ranked_by_what_they_did_within_the_span(run, monkeypatch):
    async def script(monitor):
        async def worst(**query):
            report = await monitor.report(**query)
            found = [(one["id"], one["duration_s"]) for one in report["incidents"]]
            return found, report["incidents_truncated"]

        await fleet(monitor)
        monitor.clock.now_s = T + 5000
        for *incident, severity in [
            ("before", "news", ["a"], T - 900, T, "critical"),
            ("mostly-before", "news", ["a"], T - 9000, T + 5, "critical"),
            ("brief", "news", ["a"], T + 100, T + 200, "critical"),
            ("wide", "news", ["a", "b"], T + 300, T + 900, "warning"),
            ("long", "sport", ["a"], T + 300, T + 1200, "warning"),
            ("open", "news", [], T + 4000, None, "critical"),
        ]:
            await seed_incident(monitor.services, *incident, severity=severity)
        ranked = [("open", 1000), ("wide", 600), ("brief", 100), ("long", 900)]
        assert await worst() == ([*ranked, ("mostly-before", 5)], False)
        assert await worst(receiver="b") == (ranked[:2], False)
        assert await worst(label="model=x") == (ranked[3:], False)
        monkeypatch.setattr(availability, "_WORST", 2)
        monkeypatch.setattr(availability, "_MAX_READ", 2)
        assert await worst() == (ranked[:2], False)
        assert await worst(receiver="007") == (ranked[:1], True)

    run(script)


def test_csv_keeps_labels_as_text(run):
    async def script(monitor):
        await fleet(monitor)
        answer = await monitor.get(by="region", since=T, format="csv")
        rows = list(csv.DictReader(io.StringIO(answer.content.decode("utf-8-sig"))))
        assert [row["label_region"] for row in rows] == ["'=HYPERLINK(1)", 'Zürich, "old town"', ""]
        assert [rows[1][name] for name in FIELDS] == ["50", "0", "50", "0", "0"]
        assert answer.headers["content-disposition"] == (
            'attachment; filename="availability-by-region-20270115T0800Z-20270115T0801Z.csv"'
        )
        accept = {"Accept": "text/csv"}
        assert "\r\nnews,'007,2027" in (await monitor.get(accept, by="receiver")).text
        assert (await monitor.get(accept, format="json")).json()["span_s"] == DAY

    run(script)


def test_a_request_that_cannot_be_met_is_told_why(run, monkeypatch):
    async def script(monitor):
        await fleet(monitor)
        monkeypatch.setattr(reports, "MAX_RECEIVERS", 3)
        for query, cause in [
            ({"since": T, "until": T}, "at least a second before until"),
            ({"since": "last week"}, "since must be RFC 3339"),
            ({"by": "Region"}, "by: "),
            ({}, "can read 3 receivers, and there are more; ask for one channel"),
        ]:
            answer = await monitor.get(**query)
            assert answer.status_code == 422
            assert cause in answer.json()["detail"]
        assert (await monitor.get(channel="news")).status_code == 200

    run(script)
