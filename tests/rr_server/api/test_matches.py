import time
from functools import partial

import pytest

from rr_server.subject import Subject
from rrvqm.schema import Event
from tests.support.seeding import seed, with_services

pytestmark = pytest.mark.realtime


@pytest.fixture
def ask(shared_server, channel):
    """Seeds a channel with an agent in each condition, and returns a function that previews."""

    async def fill(services):
        now_s = time.time()
        # The scores are dated ahead, so that they stay current on a slow machine.
        scored = partial(seed, services, end_s=now_s + 600)
        await seed(services, Subject(channel))
        await scored(Subject(channel, "bad"), [0.9] * 7, labels={"region": "north"})
        await scored(Subject(channel, "fair"), [0.5])
        await scored(Subject(channel, "frozen"), [0.1], events=[Event("freeze", now_s)])
        await seed(services, Subject(channel, "stale"), [0.9], end_s=now_s - 60)
        for name in ("gone", "stopped"):
            lease = await seed(services, Subject(channel, name), state="offline")
            lease.record.link.connected, lease.record.stopped = False, name == "stopped"
            await lease.commit()

    with_services(shared_server.redis_url, fill)
    return lambda kind, **query: shared_server.get(f"/v1/preview/{kind}", channel=channel, **query)


def affected(matches):
    names = [one["receiver"] for one in matches["agents"] if one["affected"]]
    assert len(names) == matches["affected"]
    return names


def test_a_preview_of_a_rule_gives_the_agents_that_breach_it_worst_first(ask):
    above = ask("rule", metric="vqm", above=0.4)
    assert (above["sources"], above["receivers"], above["complete"]) == (0, 6, True)
    assert affected(above) == ["bad", "fair"]
    assert [one["value"] for one in above["agents"]] == [0.9, 0.5, 0.1, None, None, None]
    assert affected(ask("rule", metric="vqm", below=0.6)) == ["frozen", "fair"]
    assert affected(ask("rule", metric="freeze")) == ["frozen"]
    assert affected(ask("rule", metric="agent_silent")) == ["gone"]
    assert affected(ask("rule", metric="not_measured")) == ["stale"]


def test_a_preview_keeps_to_the_scope_and_warns(ask):
    assert ask("rule", metric="black", role="source")["sources"] == 1
    assert ask("rule", metric="black", receiver="s*")["receivers"] == 2
    assert ask("rule", metric="black", label="region=n*")["receivers"] == 1
    brief = ask("rule", metric="vqm", above=0, agents=1)
    assert (brief["affected"], len(brief["agents"])) == (3, 1)
    assert "can never fire" in ask("rule", metric="vqm", above=40)["warnings"][0]
    assert "did you mean 'north'" in ask("silence", label="region=nort")["warnings"][0]


def test_a_preview_of_a_silence_gives_the_alerts_that_it_would_mute(ask):
    poor = ask("silence", rule="poor*")
    assert (poor["sources"], poor["receivers"]) == (1, 6)
    assert poor["agents"][0]["alerts"] == ["poor_quality"]
    assert ask("silence", rule="black")["affected"] == 0
    assert affected(ask("silence", label="region=north")) == ["bad"]


def test_what_is_stored_matches_as_its_preview_did(shared_server, channel, ask):
    http, rule = shared_server.http, {"metric": "mos", "below": 3.5}
    http.put(f"/v1/rules/{channel}", json=rule | {"channel": channel, "enabled": False})
    planned = {"channel": channel, "rule": "poor*", "start": time.time() + 600, "duration_s": 60}
    silence = http.post("/v1/silences", json=planned).json()["id"]

    for kind, name, query in (("rule", channel, rule), ("silence", silence, {"rule": "poor*"})):
        (stored,) = (
            one for one in shared_server.items(f"/v1/matches/{kind}s") if one["id"] == name
        )
        assert affected(stored)
        assert stored["agents"] == ask(kind, **query)["agents"]
    http.delete(f"/v1/rules/{channel}")


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("metric=vqm", "needs either above or below"),
        ("metric=vqm&above=nan", "above"),
        ("metric=black&channel=a/b", "channel"),
        ("metric=black&label=a=1&label=a=2", "given twice"),
    ],
)
def test_a_bad_preview_is_explained(shared_server, query, words):
    answer = shared_server.http.get(f"/v1/preview/rule?{query}")
    assert (answer.status_code, words in answer.json()["detail"]) == (422, True)
