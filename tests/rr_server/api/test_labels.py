"""Labels in filters, rules and silences, through the API and the client."""

import json
import time

import pytest

import rrvqm
from rr_server.api import journals
from rr_server.fleet import index
from rr_server.labels import LabelFilter
from rr_server.subject import Subject
from rrvqm.errors import SettingError
from rrvqm.schema import Event
from tests.support.seeding import seed, seed_receiver, with_services
from tests.support.servers import ServerProcess, wait_until
from tests.support.wire_agent import WireAgent

pytestmark = pytest.mark.realtime

NORTH, SOUTH = {"region": "north"}, {"region": "south"}
AGENTS = {
    "arts": NORTH,
    "arts/bath": SOUTH,
    "film/hove": SOUTH,
    "film/plain": {},
    "news": {},
    "news/ayr": NORTH | {"site": "[a] Köln=1"},
    "news/deal": SOUTH,
    "news/hull": NORTH | {"site": "a"},
    "news/leeds": {"region": "north-east"},
    "sport/york": NORTH,
}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """Every receiver has had a freeze, and has a firing alert."""

    async def fill(services):
        for name, labels in AGENTS.items():
            subject, now_s = Subject.parse(name), time.time()
            faults = {"vqms": [0.9] * 7, "events": [Event("freeze", now_s - 9, now_s - 8.5)]}
            await seed(services, subject, labels=labels, **(faults if subject.receiver else {}))

    with ServerProcess(tmp_path_factory.mktemp("labels")) as server:
        with_services(server.redis_url, fill)
        yield server
    assert "Traceback" not in server.log


def pages(server, path, **query):
    found = [server.http.get(path, params=query).json()]
    while found[-1]["next"]:
        found.append(server.http.get(path, params=query | {"cursor": found[-1]["next"]}).json())
    return [page["items"] for page in found]


@pytest.mark.parametrize("path", ["/v1/channels/news/receivers", "/v1/alerts", "/v1/events"])
@pytest.mark.parametrize(
    ("label", "names"),
    [
        (["region=north"], {"ayr", "hull"}),
        (["region=north*"], {"ayr", "hull", "leeds"}),
        (["region=south", "region=north-east"], {"deal", "leeds"}),
        (["region=north", "site=?"], {"hull"}),
        (["site=[a] Köln=1"], {"ayr"}),
        (["site=[a]"], set()),
        (["site=*"], {"ayr", "hull"}),
    ],
)
def test_a_list_is_filtered_and_paged(server, path, label, names):
    query = {} if "news" in path else {"channel": "news"}
    query |= {"rule": "poor_quality"} if "alerts" in path else {}
    found = [item for page in pages(server, path, label=label, limit=1, **query) for item in page]

    assert sorted(item["receiver"] for item in found) == sorted(names)
    assert all(item["labels"] == AGENTS[f"news/{item['receiver']}"] for item in found)


def test_channels_are_kept_for_their_source_or_a_receiver(server):
    found = pages(server, "/v1/channels", label="region=north", limit=2)

    assert [{c["channel"]: [r["receiver"] for r in c["receivers"]] for c in p} for p in found] == [
        {"arts": [], "news": ["ayr", "hull"]},
        {"sport": ["york"]},
    ]


@pytest.mark.parametrize("label", ["north", "region=", "Region=north", "channel=news"])
def test_a_bad_filter_is_explained(server, label):
    answer = server.http.get("/v1/alerts", params={"label": label})
    assert (answer.status_code, "label" in answer.json()["detail"]) == (422, True)


def test_a_request_examines_a_bounded_number_and_the_next_goes_on(server, monkeypatch):
    monkeypatch.setattr(index, "MAX_EXAMINED", 2)
    monkeypatch.setattr(journals, "_MAX_EXAMINED", 3)
    labels = LabelFilter.parse(["region=north-east"])

    async def read(services):
        first = await services.fleet.receivers("news", None, 9, labels)
        assert first == ([], "deal")
        second = await services.fleet.receivers("news", first[1], 9, labels)
        assert second == ([Subject("news", "leeds")], None)
        assert not (await services.fleet.agents()).is_complete
        found, cursor = [], None
        while not found or cursor:
            answer = await journals._Listing(services, labels, cursor=cursor).page("events", ())
            page = json.loads(answer.body)
            found.append([event["receiver"] for event in page["items"]])
            cursor = page["next"]
        assert found == [[], [], ["leeds"]]

    with_services(server.redis_url, read)


def test_the_client_filters_by_label(server):
    with rrvqm.Client(server.url) as client:
        assert [one.channel for one in client.channels(labels=SOUTH)] == ["arts", "film", "news"]
        either = {"region": ["south", "north-east"]}
        assert [one.receiver for one in client.receivers("news", labels=either)] == [
            "deal",
            "leeds",
        ]
        assert [one.labels for one in client.events("film", labels=SOUTH)] == [SOUTH]
        assert {one.receiver for one in client.alerts("film", labels=SOUTH)} == {"hove"}
        assert client.add_silence(channel="x", labels=NORTH, duration_s=9).labels == NORTH
        assert client.set_rule("mine", metric="black", labels=NORTH).labels == NORTH
        assert client.update_rule("mine", for_s=1).labels == NORTH
        assert client.update_rule("mine", labels={}).labels == {}
        for bad in ("region=north", {"region": []}, {"region": None}, {"a=b": "c"}):
            with pytest.raises(SettingError, match="label"):
                client.channels(labels=bad)


@pytest.mark.parametrize(
    ("scope", "warning"),
    [
        ({"labels": {"region": "n*"}}, None),
        ({"labels": {"regoin": "north"}}, "a label called 'regoin' (did you mean 'region'?)"),
        ({"labels": {"region": "North"}}, "the label region=North (did you mean 'north'?)"),
        ({"labels": SOUTH | {"site": "a"}}, "all of the labels region=south, site=a"),
        ({"labels": NORTH, "channel": "film"}, "the label region=north"),
    ],
)
def test_labels_that_match_nothing_are_warned_of(server, scope, warning):
    rule = server.http.put("/v1/rules/checked", json={"metric": "black", **scope})
    silence = server.http.post("/v1/silences", json={"duration_s": 9, "rule": "black", **scope})

    for warnings in (rule.json()["warnings"], silence.json()["warnings"]):
        assert [warning in text for text in warnings] == ([True] if warning else [])


def test_a_rule_and_a_silence_apply_only_to_their_labels(shared_server, channel):
    rule = {"metric": "vqm", "above": 0.2, "channel": channel, "labels": {"region": "*th"}}
    shared_server.http.put(f"/v1/rules/{channel}", json=rule)
    silence = {"channel": channel, "labels": SOUTH, "duration_s": 60}
    shared_server.http.post("/v1/silences", json=silence)
    for name, labels in {"a": NORTH, "b": SOUTH, "c": {}}.items():
        seed_receiver(shared_server.redis_url, channel, name, [0.3], labels=labels)

    alerts = shared_server.items("/v1/alerts", channel=channel)
    assert [(alert["receiver"], alert["silenced"]) for alert in alerts] == [
        ("a", False),
        ("b", True),
    ]
    shared_server.http.delete(f"/v1/rules/{channel}")


def test_an_agent_that_restarts_with_other_labels_takes_its_alerts_along(shared_server, channel):
    rule = {"metric": "signal_lost", "channel": channel, "labels": NORTH}
    shared_server.http.put(f"/v1/rules/{channel}", json=rule)

    def alerts_after_a_run(run, labels, expected):
        def alerts():
            found = shared_server.items("/v1/alerts", channel=channel, state=["firing", "resolved"])
            return {one["rule"]: (one["reason"], one["labels"]) for one in found}

        with WireAgent(shared_server) as agent:
            agent.join(channel, spec=None, run=run, labels=labels)
            agent.flush(silent_since_s=time.time() - 6)
            wait_until(lambda: alerts() == expected)

    alerts_after_a_run("one", NORTH, {channel: (None, NORTH), "signal_lost": (None, NORTH)})
    alerts_after_a_run(
        "two", SOUTH, {channel: ("rule_removed", NORTH), "signal_lost": (None, SOUTH)}
    )
    shared_server.http.delete(f"/v1/rules/{channel}")
