"""Stills from an agent's socket to Redis and the REST API, in each mode."""

from contextlib import contextmanager
from email.utils import parsedate_to_datetime

import msgspec
import pytest
import redis

from rr_server.ingest.reference import run_key
from rr_server.redis import keys
from rr_server.subject import Subject
from rrvqm import Client
from rrvqm.client import NotFoundError
from rrvqm.wire.codec import decode_from_server
from rrvqm.wire.messages import Ack, Refusal
from rrvqm.wire.stills import Still, StillPermission
from tests.support.overlays import still_of
from tests.support.servers import wait_until
from tests.support.video import pictures
from tests.support.wire_agent import WireAgent

pytestmark = pytest.mark.realtime

FIRST, SECOND = map(still_of, pictures(2))


@pytest.fixture
def store(shared_server):
    with redis.Redis.from_url(shared_server.redis_url) as client:
        yield client


@contextmanager
def joined(server, channel, receiver=None, mode="keep", run="run1"):
    """Waits until the agent is recorded."""

    def recorded_run():
        found = server.http.get(f"/v1/channels/{channel}").json()
        agents = found.get("receivers", []) if receiver else [found.get("source")]
        return agents and agents[0] and agents[0]["run"]

    with WireAgent(server) as agent:
        agent.join(channel, receiver, run=run, stills=mode)
        wait_until(lambda: recorded_run() == run)
        yield agent


def finish(agent, *stills, **fields):
    """Sends the run's last batch, and returns all that the server sent until it stored that."""
    agent.batch(stills=stills, end=True, **fields)
    heard = []
    while Ack(agent.seq) not in heard:
        heard.append(decode_from_server(agent.socket.recv(30)))
    return heard


def get_still(server, channel, receiver=None):
    agent = f"receivers/{receiver}" if receiver else "source"
    return server.http.get(f"/v1/channels/{channel}/{agent}/still")


def holders(store, channel):
    """The subjects that have a still in Redis. The source's stored batches must have none."""
    batches = store.xrange(run_key(channel, "run1", "batches"))
    assert not any(b"JFIF" in fields[b"batch"] for _, fields in batches)
    return [name for name in (None, "box") if store.exists(keys.still(Subject(channel, name)))]


def test_the_latest_picture_is_served_until_it_expires_or_is_deleted(shared_server, channel, store):
    with joined(shared_server, channel) as source:
        assert "none has come in the last 300 s" in get_still(shared_server, channel).text
        source.batch(stills=(Still(SECOND, 275),), made_s=1e9)
        finish(source, Still(FIRST, 225))
    with joined(shared_server, channel, "box") as receiver:
        receiver.batch(stills=(Still(SECOND, 275, 300),))
        finish(receiver, Still(FIRST, 25, 350), Still(SECOND, 225, 250))

    answer = get_still(shared_server, channel)
    assert (answer.content, answer.headers["content-type"]) == (SECOND, "image/jpeg")
    assert answer.headers["x-content-type-options"] == "nosniff"
    assert answer.headers["cache-control"] == "no-store"
    assert parsedate_to_datetime(answer.headers["last-modified"]).timestamp() == 1e9
    assert 0 < store.ttl(keys.still(Subject(channel))) <= 300
    with Client(shared_server.url) as client:
        assert (client.still(channel), client.still(channel, "box")) == (SECOND, FIRST)
        client.delete_source(channel)
        with pytest.raises(NotFoundError, match="its channel has no source"):
            client.still(channel, "box")
        client.delete_receiver(channel, "box")
        with pytest.raises(NotFoundError, match=f"there is no receiver {channel}/box"):
            client.still(channel, "box")
    assert holders(store, channel) == []


@pytest.mark.parametrize(
    ("source_mode", "own_mode", "stored", "is_allowed", "why"),
    [
        ("keep", "calibration", [None], True, "its agent runs with --stills calibration"),
        ("keep", "off", [None], False, "its agent runs with --stills off"),
        ("calibration", "keep", [], True, "its source runs with --stills calibration"),
        ("off", "keep", [], False, "its source runs with --stills off"),
    ],
)
def test_the_stricter_mode_holds_even_if_an_agent_sends_stills_regardless(
    shared_server, channel, store, source_mode, own_mode, stored, is_allowed, why
):
    with joined(shared_server, channel, None, source_mode) as source:
        finish(source, Still(FIRST, 25))
    with joined(shared_server, channel, "box", own_mode) as receiver:
        heard = finish(receiver, Still(SECOND))

    permissions = [message for message in heard if isinstance(message, StillPermission)]
    assert permissions == [StillPermission(True)] * is_allowed
    assert holders(store, channel) == stored
    answer = get_still(shared_server, channel, "box")
    assert answer.status_code == 404
    assert why in answer.json()["detail"]


def test_a_source_that_comes_back_stricter_removes_what_was_kept(shared_server, channel, store):
    with joined(shared_server, channel) as source:
        finish(source, Still(FIRST, 25))
    with joined(shared_server, channel, "box") as receiver:
        assert receiver.expect(StillPermission).allowed
        receiver.batch(stills=(Still(SECOND),))
        wait_until(lambda: holders(store, channel) == [None, "box"])
        with joined(shared_server, channel, None, "off", "run2"):
            assert not receiver.expect(StillPermission).allowed
            assert holders(store, channel) == []


@pytest.mark.parametrize("receiver", [None, "box"])
def test_what_is_not_a_plain_jpeg_is_refused(shared_server, channel, store, receiver):
    with joined(shared_server, channel) as source, WireAgent(shared_server) as other:
        other.join(channel, "box", stills="keep")
        agent = other if receiver else source
        agent.batch(stills=(Still(FIRST + b"<html>"),))
        assert "not a whole JPEG" in agent.expect(Refusal).reason
    assert holders(store, channel) == []


def test_a_flood_of_stills_is_not_passed_on(shared_server, channel, store):
    with store.pubsub() as topic, joined(shared_server, channel) as source:
        topic.subscribe(keys.topic("stills"))
        assert topic.get_message(timeout=30)["type"] == "subscribe"
        for number in range(80):
            source.batch(stills=(Still(FIRST, number),) * 8)
        finish(source)
        topic.ping()
        published = []
        while (message := topic.get_message(timeout=30))["type"] == "message":
            published += msgspec.msgpack.decode(message["data"])["stills"]
    assert 64 <= len(published) < 128
