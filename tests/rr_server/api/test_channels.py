import json
import time

import msgspec
import pytest
import redis

from rr_server.fields import to_plain
from rr_server.redis import keys
from rr_server.subject import Subject
from rrvqm.documents import Channel
from rrvqm.schema import Audio, Event
from rrvqm.wire.messages import Refusal
from tests.support.seeding import CROPPED, seed_receiver, seed_receivers
from tests.support.wire_agent import WireAgent

pytestmark = pytest.mark.realtime


def test_a_channel_shows_its_source_and_receivers(shared_server, channel):
    receivers = {(channel, None): [], (channel, "b"): [0.7] * 9, (channel, "a"): [0.1, None, 0.2]}
    seed_receivers(shared_server.redis_url, receivers | {(f"{channel}-hd", "c"): []})
    found = msgspec.convert(shared_server.get(f"/v1/channels/{channel}"), Channel)
    assert (found.source.format.width, found.receiver_count) == (640, 2)
    a, b = found.receivers
    assert (a.receiver, a.score.vqm, a.alerts) == ("a", 0.2, ())
    assert len(a.sparkline) == 60
    assert [value for value in a.sparkline if value] == [0.1, 0.2]
    assert {(alert.rule, alert.state) for alert in b.alerts} == {
        ("poor_quality", "firing"),
        ("degraded_quality", "pending"),
    }


def test_a_list_is_exactly_what_its_model_would_give(shared_server, channel):
    url = shared_server.redis_url
    agents = {(channel, None): [], (channel, "alerting"): [0.7] * 9, (channel, "unscored"): []}
    seed_receivers(url, agents, audio=Audio(40.0, -1.0), labels={"town": "Köln"}, expected=0.3)
    seed_receiver(url, channel, "cropped", [0.2], calibration=CROPPED, diagnosis="too dark")
    seed_receiver(url, channel, "other", [0.2])
    with redis.from_url(url) as store:
        key = keys.state(Subject(channel, "other"))
        of_another_release = json.loads(store.hget(key, "score")) | {"newer": 1}
        del of_another_release["cause"], of_another_release["calibration"]["ignored"]
        store.hset(key, "score", json.dumps(of_another_release))

    listed = shared_server.get(f"/v1/channels/{channel}")

    assert listed["receivers"][2]["score"].pop("newer") == 1
    assert listed == to_plain(msgspec.convert(listed, Channel))


def test_an_old_score_is_marked_stale(shared_server, channel):
    damage = bytes(range(144))
    old_s = time.time() - 100
    seed_receiver(shared_server.redis_url, channel, "a", [0.1], end_s=old_s, damage=damage)
    found = shared_server.receiver(channel, "a")
    assert (found["stale"], found["score"]["vqm"], set(found["sparkline"])) == (True, 0.1, {None})
    assert found["heat_map"] == {"rows": 9, "columns": 16, "cells": list(damage)}


def test_pages_hold_every_channel_and_receiver_once(shared_server, channel):
    names = [f"r{number:04}" for number in range(1003)]
    receivers = {(channel, name): [] for name in names}
    seed_receivers(shared_server.redis_url, receivers | {(f"{channel}.b", "a"): []})
    path = f"/v1/channels/{channel}/receivers"
    assert [one["receiver"] for one in shared_server.items(path, limit=400)] == names
    found = shared_server.get(f"/v1/channels/{channel}")
    rest = shared_server.get(path, cursor=found["receivers_next"])["items"]
    assert [one["receiver"] for one in found["receivers"] + rest] == names
    paged = [one["channel"] for one in shared_server.items("/v1/channels", limit=1)]
    assert paged == sorted({one["channel"] for one in shared_server.items("/v1/channels")})
    assert {channel, f"{channel}.b"} <= set(paged)


def test_deleting_leaves_no_trace(shared_server, channel):
    receivers = {(channel, None): [], (channel, "a"): [0.9] * 70}
    seed_receivers(shared_server.redis_url, receivers, events=[Event("black", time.time())])
    assert shared_server.items("/v1/alerts", channel=channel)
    assert shared_server.http.delete(f"/v1/channels/{channel}/receivers/a").status_code == 204
    assert shared_server.get(f"/v1/channels/{channel}")["receivers"] == []
    assert shared_server.http.delete(f"/v1/channels/{channel}/source").status_code == 204
    assert shared_server.http.get(f"/v1/channels/{channel}").status_code == 404
    assert shared_server.items("/v1/alerts", channel=channel) == []
    assert shared_server.items("/v1/events", channel=channel) == []
    with redis.from_url(shared_server.redis_url) as store:
        assert store.keys(f"rrvqm:{{{channel}[/}}]*") == []


def test_a_deleted_receivers_agent_is_told_to_start_afresh(shared_server, channel):
    with WireAgent(shared_server) as agent:
        agent.join(channel, "a")
        agent.flush()
        shared_server.http.delete(f"/v1/channels/{channel}/receivers/a")
        assert agent.expect(Refusal).retry
    assert shared_server.receiver(channel, "a") is None


def test_pins_are_checked_kept_and_removed(shared_server, channel):
    seed_receiver(shared_server.redis_url, channel, "a")
    path = f"/v1/channels/{channel}/receivers/a/pins"
    empty = {"top": 9, "left": 0, "bottom": 9, "right": 9}
    rectangles = {"valid_region": empty}, {"ignore": [empty]}, {"geometry": empty}
    for bad in ({"shift_x": 21}, {"shiftx": 1}, {"gain": 0}, *rectangles):
        answer = shared_server.http.put(path, json=bad)
        assert answer.status_code == 422
        assert next(iter(bad)) in answer.json()["detail"]
    assert shared_server.http.put(path, json={"shift_x": -3, "gain": 1}).status_code == 200
    assert shared_server.receiver(channel, "a")["pins"]["shift_x"] == -3
    assert shared_server.http.delete(path).status_code == 204
    assert shared_server.receiver(channel, "a")["pins"] is None


@pytest.mark.parametrize(
    ("method", "path", "body", "status", "words"),
    [
        ("GET", "/v1/channels/none", None, 404, "no channel none"),
        ("GET", "/v1/channels/none/receivers/a/scores", None, 404, "no receiver none/a"),
        ("GET", "/v1/channels/a{b", None, 422, "channel"),
        ("GET", "/v1/channels/a%0A", None, 422, "channel"),
        ("GET", "/v1/channels?limit=1001", None, 422, "1000"),
        ("GET", "/v1/events?since=noon", None, 422, "since must be RFC 3339"),
        ("GET", "/v1/events?cursor=a===", None, 422, "cursor"),
        ("GET", "/v2", None, 404, "Not Found"),
        ("POST", "/v1/channels", None, 405, "Not Allowed"),
        ("PUT", "/v1/rules/a", b'{"metric": ', 422, "not valid JSON"),
        ("PUT", "/v1/rules/a", b'{"metric": "vqm", "above": NaN}', 422, "above"),
        ("PUT", "/v1/rules/a", b'{"metric": "black", "description": "\\ud800"}', 422, "descr"),
        ("PUT", "/v1/rules/a", b"[" * 60_000, 400, "parsing the body"),
        ("PUT", "/v1/rules/a", b" " * 70_000, 413, "limit of 65536 bytes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_errors_are_problem_documents(shared_server, method, path, body, status, words):
    headers = {"content-type": "application/json"}
    answer = shared_server.http.request(method, path, content=body, headers=headers)
    assert answer.headers["content-type"] == "application/problem+json"
    assert answer.status_code == answer.json()["status"] == status
    assert words in answer.json()["detail"]
