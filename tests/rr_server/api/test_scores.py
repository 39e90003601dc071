import csv
import json
import time

import pytest
import redis

from rr_server.fields import rfc3339
from rr_server.settings import Settings
from rrvqm.documents import ScoreSummary
from tests.support.seeding import seed_receiver

pytestmark = pytest.mark.realtime

VQMS = [number % 100 / 1000 for number in range(1230)]
START_S = int(time.time()) // 600 * 600 - 1800
PATH = "/v1/channels/history/receivers/007/scores"


@pytest.fixture(scope="module")
def server(shared_server):
    end_s = START_S + len(VQMS) - 1
    seed_receiver(shared_server.redis_url, "history", "007", VQMS, end_s=end_s, expected=0.25)
    return shared_server


def vqms(items):
    return [item["vqm"] for item in items]


def test_pages_give_every_score_once_in_either_order(server):
    assert vqms(server.items(PATH, limit=600)) == VQMS
    assert vqms(server.items(PATH, limit=600, order="desc")) == VQMS[::-1]
    assert server.get(PATH, limit=len(VQMS))["next"] is None


def test_a_score_is_the_same_in_redis_in_the_history_and_on_its_receiver(server):
    with redis.from_url(server.redis_url, protocol=2) as store:
        [(_, fields)] = store.xrevrange("rrvqm:{history/007}:scores", count=1)
    stored = json.loads(fields[b"score"])
    assert stored == server.items(PATH)[-1] == server.receiver("history", "007")["score"]


@pytest.mark.parametrize(
    "write",
    [
        rfc3339,
        str,
        lambda unix_s: rfc3339(unix_s + 7200).replace("Z", "+02:00"),
        lambda unix_s: rfc3339(unix_s + 7200).replace("Z", " 02:00"),
        lambda unix_s: rfc3339(unix_s)[:19].replace("T", " "),
    ],
)
def test_since_and_until_include_their_ends(server, write):
    found = server.items(PATH, since=write(START_S + 10), until=write(START_S + 12))
    assert vqms(found) == VQMS[10:13]


def test_negative_seconds_count_back_from_now(server):
    assert server.items(PATH, since=-5) == []
    assert len(server.items(PATH, since=-86_400)) == len(VQMS)


@pytest.mark.parametrize("step", [10, 60, 600])
def test_a_step_gives_mean_and_worst_up_to_the_minute_under_way(server, step):
    found = server.items(PATH, step=step, limit=7)
    parts = [VQMS[at : at + step] for at in range(0, len(VQMS), step)]
    assert vqms(found) == pytest.approx([sum(part) / len(part) for part in parts], abs=1e-6)
    assert [(one["count"], one["vqm_worst"]) for one in found] == [(len(p), max(p)) for p in parts]
    assert (found[1]["time"], found[1]["expected_vqm"]) == (rfc3339(START_S + step), 0.25)
    assert tuple(found[0]) == ScoreSummary.__struct_fields__
    assert server.items(PATH, step=step, limit=7, order="desc") == found[::-1]


def test_minutes_outlast_the_scores(shared_server, channel):
    settings = Settings(history={"scores_s": 100})
    seed_receiver(shared_server.redis_url, channel, "a", [0.1] * 600, settings=settings)
    assert 100 <= len(shared_server.scores(channel, "a")) <= 110
    assert sum(one["count"] for one in shared_server.scores(channel, "a", step=60)) == 600


@pytest.mark.parametrize(
    "ask", [{"params": {"format": "csv"}}, {"headers": {"accept": "text/csv"}}]
)
def test_csv_has_the_whole_history(server, ask):
    answer = server.http.get(PATH, **ask)
    rows = list(csv.DictReader(answer.text.splitlines()))
    assert answer.headers["content-type"].startswith("text/csv")
    assert [float(row["vqm"]) for row in rows] == VQMS
    assert (rows[0]["receiver"], rows[0]["delay_s"], rows[5]["hv_gain"]) == (
        "'007",
        "0.48",
        "0.002",
    )
