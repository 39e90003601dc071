import json
import time

import msgspec
import pytest

from rr_server.fields import rfc3339, to_plain
from rr_server.redis import keys
from rr_server.settings import Settings
from rr_server.subject import Subject
from rrvqm.documents import Alert
from rrvqm.documents import Event as EventDocument
from rrvqm.schema import Event
from tests.support.seeding import seed, seed_receiver, with_services
from tests.support.servers import RedisProcess

pytestmark = pytest.mark.realtime

T = int(time.time()) - 10_000


@pytest.fixture(scope="module")
def server(shared_server):
    url = shared_server.redis_url
    seed_receiver(url, "log", None, events=[Event("black", T, T + 5000, "source")])
    lasting = [Event("signal_lost", T + 1, None, "open"), Event("freeze", T + 10, None, "ended")]
    seed_receiver(url, "log", "a", events=lasting)
    seed_receiver(url, "log", "a", events=[Event("freeze", T + 10, T + 20, "ended")])
    seed_receiver(url, "log", "b", events=[Event("freeze", T + 4000, T + 4001, "late")])
    return shared_server


@pytest.mark.parametrize(
    ("query", "details"),
    [
        ({}, "source open ended late"),
        ({"order": "desc"}, "late ended open source"),
        ({"type": "freeze"}, "ended late"),
        ({"type": ["black", "signal_lost"]}, "source open"),
        ({"receiver": "a"}, "open ended"),
        ({"source": True}, "source"),
        ({"source": False}, "open ended late"),
        ({"active": True}, "open"),
        ({"since": T + 15}, "source open ended late"),
        ({"since": T + 3000}, "source open late"),
        ({"since": T + 6000}, "open"),
        ({"until": T + 10}, "source open ended"),
        ({"start": T + 10}, "ended late"),
        ({"end": T + 4001}, "ended late"),
    ],
)
def test_events_are_filtered_and_paged(server, query, details):
    for limit in (1, 100):
        found = server.items("/v1/events", channel="log", limit=limit, **query)
        assert " ".join(event["detail"] for event in found) == details


def test_an_event_that_ended_is_listed_once_and_never_reopens(server):
    seed_receiver(server.redis_url, "log", "a", events=[Event("freeze", T + 10, None, "ended")])
    [event] = server.items("/v1/events", channel="log", receiver="a", type="freeze")
    assert event == to_plain(msgspec.convert(event, EventDocument))
    assert (event["start"], event["end"]) == (rfc3339(T + 10), rfc3339(T + 20))


def test_a_long_journal_is_read_whole(shared_server, channel):
    events = [Event("data_gap", T + n, T + n + 400 * (n % 2), str(n)) for n in range(1100)]
    seed_receiver(shared_server.redis_url, channel, "a", events=events)
    for order, expected in (("asc", events), ("desc", events[::-1])):
        found = shared_server.items("/v1/events", channel=channel, order=order)
        assert [event["detail"] for event in found] == [event.detail for event in expected]


def test_alerts_are_listed_by_state_and_those_that_never_fired_are_not(shared_server, channel):
    seed_receiver(shared_server.redis_url, channel, "a", [0.7] * 8 + [0.1] + [0.7] * 7)

    def listed(**query):
        found = shared_server.items("/v1/alerts", channel=channel, **query)
        assert all(one == to_plain(msgspec.convert(one, Alert)) for one in found)
        return [(one["rule"], one["state"]) for one in found]

    resolved, firing = ("poor_quality", "resolved"), ("poor_quality", "firing")
    assert listed() == [resolved, ("degraded_quality", "pending"), firing]
    assert listed(state="firing") == [firing]
    assert listed(state="resolved") == [resolved]
    assert listed(rule="poor_quality") == listed(severity="critical") == [resolved, firing]


def test_the_stream_carries_what_was_asked_for(shared_server, channel):
    with shared_server.http.stream("GET", "/v1/stream", params={"channel": channel}) as answer:
        assert answer.headers["content-type"].startswith("text/event-stream")
        lines = filter(None, answer.iter_lines())
        frames = ((kind[7:], json.loads(data[6:])) for kind, data in zip(lines, lines, strict=True))
        assert next(frames)[0] == "ping"
        seed_receiver(shared_server.redis_url, f"{channel}x", "other", [0.1])
        events = [Event("format_changed", T, T)]
        seed_receiver(shared_server.redis_url, channel, "a", [0.5], events=events)
        news = (frame for frame in frames if frame[0] != "ping")
        found = [next(news) for _ in range(3)]
    assert [kind for kind, _ in found] == ["score", "event", "alert"]
    assert {document["receiver"] for _, document in found} == {"a"}


@pytest.mark.parametrize(("length_s", "keep_s"), [(40 * 86_400, 30 * 86_400), (200, 60)])
def test_an_entry_is_kept_from_its_end_however_long_it_lasted(tmp_path, length_s, keep_s):
    async def work(services):
        subject, now_s = Subject("news", "a"), time.time()
        old = Event("freeze", now_s - length_s - keep_s - 9, now_s - keep_s - 9)
        await seed(services, subject, events=[old, Event("black", now_s - length_s, now_s)])
        assert await services.store.redis.zcard(f"{keys.INDEX}:events:{partition}") == 1
        return [[one.type async for one in services.journals.events(of)] for of in (subject, None)]

    partition = "long" if length_s > 300 else "short"
    with RedisProcess(tmp_path) as store:
        settings = Settings(history={"events_days": keep_s / 86_400})
        assert with_services(store.url, work, settings) == [["black"]] * 2
