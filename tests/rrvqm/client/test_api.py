"""`Client` against a real server."""

import itertools
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta, timezone

import msgspec
import pytest
import trustme

from rrvqm import Client, SettingError
from rrvqm.client import (
    AccessError,
    ApiError,
    NotFoundError,
    Rule,
    RuleFields,
    Score,
    Silence,
    UnavailableError,
    transport,
)
from rrvqm.geometry import Region
from rrvqm.schema import Event
from tests.support.seeding import seed_receiver, seed_receivers
from tests.support.servers import ServerProcess, wait_until
from tests.support.tokens import make_token

pytestmark = pytest.mark.realtime

_numbers = itertools.count()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with ServerProcess(tmp_path_factory.mktemp("server")) as running:
        yield running


@pytest.fixture
def client(server):
    with Client(server.url) as opened:
        yield opened


@pytest.fixture
def channel():
    return f"news{next(_numbers)}"


def test_a_channel_has_its_source_and_receivers(server, client, channel):
    receivers = {(channel, None): [], (channel, "leeds"): [0.1, 0.2], (channel, "york"): []}
    seed_receivers(server.redis_url, receivers, damage=bytes(144))
    leeds = Client(server.url).receiver(channel, "leeds")

    assert (leeds.score.vqm, leeds.state, leeds.heat_map.rows) == (0.2, "locked", 9)
    assert (leeds.health.class_, client.source(channel).health.class_) == ("good", "good")
    assert (leeds.calibration.delay_s, leeds.input.format.fps) == (0.48, 25)
    assert abs(datetime.now(UTC) - leeds.score.time) < timedelta(minutes=5)
    assert [one.score for one in client.receivers(channel)] == [leeds.score, None]
    assert client.source(channel).format.width == 640
    assert [one.receiver for one in client.channel(channel).receivers] == ["leeds", "york"]
    assert channel in [one.channel for one in client.channels()]
    assert client.alert_destinations() == []


def test_a_large_channel_comes_whole(server, client, channel):
    names = [f"r{number:04}" for number in range(1003)]
    seed_receivers(server.redis_url, {(channel, name): [] for name in names})
    [listed] = (one for one in client.channels() if one.channel == channel)

    for receivers in listed.receivers, client.channel(channel).receivers, client.receivers(channel):
        assert [one.receiver for one in receivers] == names


def test_history_is_read_across_pages(server, client, channel, monkeypatch):
    monkeypatch.setattr(transport, "_MAX_PAGE_ITEMS", 4)
    end_s, vqms = time.time() // 60 * 60 - 1, [number / 100 for number in range(10)]
    seed_receiver(server.redis_url, channel, "a", vqms, end_s=end_s)

    def read(**filters):
        return [score.vqm for score in client.scores(channel, "a", **filters)]

    assert read() == read(limit=100) == read(since=-600) == vqms
    assert read(limit=9, newest_first=True) == vqms[:0:-1]
    in_delhi = datetime.fromtimestamp(end_s - 2, timezone(timedelta(hours=5.5)))
    assert read(since=in_delhi, until=end_s - 1) == vqms[7:9]
    [minute] = client.score_summaries(channel, "a")
    assert (minute.count, minute.vqm_worst, minute.step_s) == (10, 0.09, 60)


def test_events_and_alerts_are_filtered(server, client, channel):
    events = [Event("freeze", time.time() - 9, time.time() - 8), Event("black", time.time())]
    seed_receiver(server.redis_url, channel, "a", [0.9] * 9, events=events)

    def types(**filters):
        return [event.type for event in client.events(channel, **filters)]

    assert types() == types(type=["black", "freeze"]) == ["freeze", "black"]
    assert types(active=True) == types(type="black") == ["black"]
    assert (types(role="source"), types(role="receiver")) == ([], ["freeze", "black"])
    assert client.alerts(channel, rule="poor_quality", role="source") == []
    [alert] = client.alerts(channel, "a", state="firing", severity="critical", rule="poor_quality")
    assert (alert.metric, alert.end) == ("vqm", None)
    assert client.alerts(channel, rule="poor_quality", state=["pending", "resolved"]) == []


def test_a_rule_is_made_changed_and_deleted(client, channel):
    made = client.set_rule("hd", metric="vqm", above=0.3, channel=channel)
    changed = client.update_rule("hd", for_s=10)

    assert (made.for_s, changed.for_s, changed.above, changed.origin) == (0, 10, 0.3, "api")
    assert client.rule("hd") == changed and changed in client.rules()
    assert client.set_rule("hd", metric="vqm", above=0.3, channel=channel) == made
    client.delete_rule("hd")
    with pytest.raises(NotFoundError, match="there is no rule hd"):
        client.update_rule("hd", for_s=10)
    with pytest.raises(NotFoundError, match="there is no rule hd"):
        client.rule("hd")


def test_silences_are_added_and_deleted(client, channel):
    end = datetime.now(UTC).replace(microsecond=0) + timedelta(hours=1)
    brief = client.add_silence(channel=channel, duration_s=600, comment="new encoder")
    longer = client.add_silence(channel=channel, end=end)

    assert (brief.end - brief.start, longer.end) == (timedelta(minutes=10), end)
    client.delete_silence(longer.id)
    assert client.silences() == [brief]


def test_pins_are_set_and_agents_deleted(server, client, channel):
    seed_receivers(server.redis_url, {(channel, None): [], (channel, "a"): []})
    pins = client.set_pins(channel, "a", {"shift_x": 0, "gain": 1, "valid_region": (2, 4, 90, 99)})

    assert client.receiver(channel, "a").pins == pins
    assert (pins.shift_x, pins.shift_y, pins.valid_region.right) == (0, None, 99)
    client.delete_pins(channel, "a")
    assert client.receiver(channel, "a").pins is None
    client.delete_source(channel)
    with pytest.raises(NotFoundError, match="no source"):
        client.source(channel)
    client.delete_receiver(channel, "a")
    with pytest.raises(NotFoundError, match="no channel"):
        client.channel(channel)


def test_rectangles_are_pinned_and_checked_against_the_source(server, client, channel):
    overlay = Event("overlay", 1e9, region=Region(320, 0, 360, 640))
    seed_receivers(server.redis_url, {(channel, None): [], (channel, "a"): []}, events=[overlay])
    (event,) = client.events(channel, "a", type="overlay")

    pins = client.set_pins(channel, "a", {"ignore": [event.region], "geometry": (-4.5, 0, 9, 9)})

    assert client.receiver(channel, "a").pins == pins == client.set_pins(channel, "a", pins)
    assert (pins.ignore, pins.geometry.top) == ((overlay.region,), -4.5)
    for top, words in (360, "outside the source's frame"), (0, "nothing to score"):
        with pytest.raises(ApiError, match=words):
            client.set_pins(channel, "a", {"ignore": [(top, 0, 400, 640)]})


def test_a_refusal_has_the_servers_status_and_words(client):
    with pytest.raises(ApiError) as raised:
        client.set_rule("hd", metric="vqm")

    assert (type(raised.value), raised.value.status) == (ApiError, 422)
    assert "needs either above or below" in raised.value.detail


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("receiver", lambda client: client.delete_receiver("news", "a/pins")),
        ("receiver", lambda client: client.delete_receiver("news", "..")),
        ("channel", lambda client: client.channel("")),
        ("name", lambda client: client.rule("a?b")),
        ("since", lambda client: client.events(since=datetime(2026, 1, 1))),
        ("state", lambda client: client.alerts(state=[])),
        ("limit", lambda client: client.alerts(limit=0)),
        ("step_s", lambda client: client.score_summaries("news", "a", 1)),
        ("clear", lambda client: client.update_rule("freeze", clear=float("nan"))),
        ("metric", lambda client: client.update_rule("freeze", metric="black")),
        ("metric", lambda client: client.set_rule("freeze", metric=None)),
        ("role", lambda client: client.events(role=True)),
        ("pins", lambda client: client.set_pins("news", "a", {"shift": 1})),
        ("retry_for_s", lambda client: client.stream(retry_for_s=-1)),
    ],
)
def test_a_bad_argument_is_named(client, name, call):
    with pytest.raises(SettingError, match=f"^{name} "):
        call(client)


def test_the_stream_has_what_happens_before_it_is_first_read(server, client, channel):
    with client.stream(channel, type="score") as messages:
        seed_receiver(server.redis_url, channel, "a", [0.11])

        assert next(messages).vqm == 0.11


def test_a_stream_is_closed_while_another_thread_waits_on_it(server, client, channel):
    with ThreadPoolExecutor(1) as pool:
        with client.stream(channel) as messages:
            rest = pool.submit(list, messages)
            wait_until(messages._reading.locked)
        # The reader ends at its next message, which spares the wait for a ping.
        seed_receiver(server.redis_url, channel, "a", [0.11])

    assert rest.result() == []


def test_the_stream_carries_on_after_the_server_restarts(server, client, channel):
    vqms = [0.11, 0.22]

    def publish():
        wait_until(server.is_ready)
        seed_receiver(server.redis_url, channel, "a", [vqms.pop(0)])

    messages = client.stream(channel, type="score", on_connect=publish, retry_for_s=120)
    first = next(messages)
    server.stop()
    server.start()
    second = next(messages)

    assert [(type(one), one.vqm) for one in (first, second)] == [(Score, 0.11), (Score, 0.22)]
    messages.close()


def test_tokens_and_a_private_authority(tmp_path):
    authority, ca_file = trustme.CA(), tmp_path / "ca.pem"
    authority.cert_pem.write_to_path(ca_file)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "pem")
    server = ServerProcess(tmp_path, flags=["--tls-cert", "pem", "--tls-key", "pem"])
    server.is_ready = lambda: "listening on" in server.log
    url = server.url.replace("http", "https")
    with server:
        token = make_token(server.redis_url, "read")
        reader = Client(url, f"{token}\n", ca_file=ca_file)

        assert reader.channels() == [] and token not in repr(reader)
        with pytest.raises(AccessError, match="admin") as lacking:
            reader.delete_rule("freeze")
        with pytest.raises(AccessError) as missing:
            Client(url, ca_file=ca_file).stream()
        assert (lacking.value.status, missing.value.status) == (403, 401)
        with pytest.raises(UnavailableError, match="check ca_file"):
            Client(url, token).channels()


def test_an_availability_report(server, client, channel):
    end_s = int(time.time()) - 10
    seed_receiver(server.redis_url, channel, "a", [0.2, 0.5], end_s=end_s, labels={"floor": "3"})
    seed_receiver(server.redis_url, channel, "b", [0.9], end_s=end_s)

    report = client.availability(channel, since=-60, by="floor", labels={"floor": "*"})

    [row] = report.items
    assert (row.name, row.good_s, row.degraded_s, row.not_measured_s) == ("3", 1, 1, 58)
    assert report.until - report.since == timedelta(seconds=60)


def test_a_rules_keywords_match_the_openapi_schema(server):
    theirs = server.get("/openapi.json")["components"]["schemas"]["RuleRequest"]["properties"]

    assert set(RuleFields.__annotations__) == set(theirs) - {"metric", "name", "origin", "warnings"}


def shape(field, schemas):
    """The JSON types that a field may have, with the shape of an array's items."""
    if "$ref" in field:
        return shape(schemas[field["$ref"].rpartition("/")[2]], schemas)
    if "anyOf" in field:
        return frozenset().union(*(shape(choice, schemas) for choice in field["anyOf"]))
    items = shape(field["items"], schemas) if field.get("items") else None
    return frozenset({(field["type"], items)})


@pytest.mark.parametrize("kind", [Rule, Silence])
def test_a_rule_and_a_silence_match_the_openapi_schema(server, kind):
    theirs = server.get("/openapi.json")["components"]["schemas"]
    _, ours = msgspec.json.schema_components([kind])

    def shapes(schemas, name):
        return {key: shape(field, schemas) for key, field in schemas[name]["properties"].items()}

    assert shapes(ours, kind.__name__) == shapes(theirs, f"Reviewed{kind.__name__}")
