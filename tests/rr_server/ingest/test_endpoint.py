import time

import msgspec
import pytest
import redis
from websockets.exceptions import ConnectionClosed

from rr_server.redis import keys
from rr_server.subject import Subject
from rrvqm.geometry import Region, VideoFormat
from rrvqm.model.spec import FeatureSpec
from rrvqm.wire.codec import MAX_AGENT_MESSAGE_BYTES, encode
from rrvqm.wire.messages import (
    AUDIO,
    SCORING,
    Batch,
    Follow,
    Ping,
    Pins,
    Pong,
    Refusal,
    Slice,
    Welcome,
)
from tests.support.servers import ServerProcess, wait_until
from tests.support.wire_agent import SHORT_TIMERS, SPEC, WireAgent, hello

pytestmark = pytest.mark.realtime

roles = pytest.mark.parametrize("receiver", [None, "kitchen"])


def agent_of(server, channel, receiver):
    if receiver:
        return server.receiver(channel, receiver)
    return server.get(f"/v1/channels/{channel}")["source"]


@pytest.mark.parametrize(
    ("first", "code", "words"),
    [
        (hello("a", versions=(7,)), "version", "version 1, and the agent 7"),
        (hello("a", capabilities=()), "version", "upgrade the agent"),
        (
            hello("a", "box", capabilities=hello("a").capabilities[1:]),
            "version",
            "upgrade the agent",
        ),
        (hello("a", feature_version=99), "feature_version", "the agent 99"),
        (hello("a", spec=FeatureSpec(SPEC.format, "exact")), "profile", "compare only"),
        (hello("a", spec=FeatureSpec(VideoFormat(8, 8, (25, 1)))), "format", "8x8"),
        (hello("a", spec=FeatureSpec(VideoFormat(9000, 80, (25, 1)))), "protocol", "8192"),
        (hello("a", spec=FeatureSpec(VideoFormat(8192, 8192, (240, 1)))), "limit", "64 MiB"),
        (hello("a", role="destination"), "protocol", "must name its receiver"),
        (hello("a}b"), "protocol", "channel"),
        (hello("a", clock_s=float("nan")), "protocol", "clock_s"),
        (encode(hello("a"))[:-3], "protocol", "truncated"),
        (Ping(0), "protocol", "must be a hello"),
        ("text", "protocol", "binary"),
        (bytes(70_000), "protocol", "size limit of 65536"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_first_message_is_refused_with_its_cause(shared_server, first, code, words):
    with WireAgent(shared_server) as agent:
        agent.send(first)
        refusal = agent.expect(Refusal)
    assert (refusal.code, refusal.retry) == (code, False)
    assert words in refusal.reason
    assert shared_server.http.get("/v1/channels/a").status_code == 404


@roles
@pytest.mark.parametrize(
    ("message", "words"),
    [
        (Batch(1, 0.0), "out of order"),
        (Batch(5, float("inf")), "made_s"),
        (hello("a"), "only be the first"),
        (b"\x82\xa4type\xa4ping\xa1x" + b"\x91" * 50_000, "nesting"),
    ],
    ids=["order", "infinity", "hello", "nesting"],
)
def test_a_bad_message_closes_only_its_connection(shared_server, channel, receiver, message, words):
    with WireAgent(shared_server) as bad, WireAgent(shared_server) as good:
        good.join(channel, "other")
        bad.join(channel, receiver)
        bad.batch()
        bad.send(message)
        assert words in bad.expect(Refusal).reason
        good.send(Ping(12.5))
        assert good.expect(Pong).clock_s == 12.5


def test_an_oversized_message_is_refused_by_its_header(shared_server, channel):
    with WireAgent(shared_server) as agent:
        agent.join(channel)
        length = (MAX_AGENT_MESSAGE_BYTES + 1).to_bytes(8)
        agent.socket.socket.sendall(b"\x82\xff" + length + bytes(4))
        with pytest.raises(ConnectionClosed, match=f"limit of {MAX_AGENT_MESSAGE_BYTES} bytes"):
            agent.expect(Refusal)


def test_a_source_cannot_store_more_than_its_format_needs(shared_server, channel):
    with WireAgent(shared_server) as agent:
        agent.join(channel)
        agent.batch(slices=(Slice(0, bytes(30_000)),))
        assert "size limit of 29440 for 176x144p" in agent.expect(Refusal).reason


@pytest.mark.parametrize("options", [(), (AUDIO,), (SCORING,), (AUDIO, SCORING)])
def test_the_welcome_echoes_the_capabilities_that_the_server_knows(shared_server, channel, options):
    with WireAgent(shared_server) as agent:
        welcome = agent.join(channel, "box", options=(*options, "unheard_of"))
    assert set(welcome.capabilities) == set(hello(channel, options=options).capabilities)


def test_unknown_fields_are_ignored(shared_server, channel):
    with WireAgent(shared_server) as agent:
        agent.join(channel)
        agent.send(msgspec.msgpack.encode({"type": "ping", "clock_s": 1.0, "new": [1]}))
        assert agent.expect(Pong).server_s == pytest.approx(time.time(), abs=60)


@roles
def test_a_run_resumes_after_what_was_acknowledged(shared_server, channel, receiver):
    with WireAgent(shared_server) as agent:
        assert agent.join(channel, receiver).acked == 0
        agent.batch()
        agent.seq += 3
        agent.flush()
    with WireAgent(shared_server) as agent:
        assert agent.join(channel, receiver).acked == 5
        agent.flush()
        link = agent_of(shared_server, channel, receiver)["link"]
        assert (link["connections"], link["batches"], link["missed_batches"]) == (2, 3, 3)
    with WireAgent(shared_server) as agent:
        assert agent.join(channel, receiver, run="run2").acked == 0


def test_a_second_source_stands_by_until_the_first_has_no_video(shared_server, channel):
    def answer(**changes):
        with WireAgent(shared_server) as second:
            second.send(hello(channel, run="second", **changes))
            return second.expect(Welcome | Refusal)

    with WireAgent(shared_server) as first:
        first.join(channel, run="first")
        first.flush()
        assert (answer().code, answer().retry) == ("standby", True)
        first.flush(silent_since_s=time.time())
        assert answer(has_lost_video=True).code == "standby"
        assert answer(spec=None).code == "standby"
        assert isinstance(answer(), Welcome)
        assert first.expect(Refusal).retry


def test_the_younger_of_two_receivers_keeps_the_name(shared_server, channel):
    receiver = "kitchen"
    with WireAgent(shared_server) as older, WireAgent(shared_server) as younger:
        older.join(channel, receiver, run="older", run_age_s=100)
        younger.join(channel, receiver, run="younger")
        refusal = older.expect(Refusal)
        assert (refusal.code, refusal.retry) == ("replaced", False)
        with WireAgent(shared_server) as again:
            again.send(hello(channel, receiver, run="older", run_age_s=200))
            assert again.expect(Refusal).code == "replaced"
        younger.flush()
        assert agent_of(shared_server, channel, receiver)["run"] == "younger"


def test_a_reconnect_fences_the_same_runs_old_socket(shared_server, channel):
    with WireAgent(shared_server) as old, WireAgent(shared_server) as new:
        old.join(channel)
        new.join(channel)
        old.batch()
        refusal = old.expect(Refusal)
        assert (refusal.code, refusal.retry) == ("fenced", True)
        new.flush()


@roles
def test_a_goodbye_raises_no_alert_even_when_it_is_said_twice(shared_server, channel, receiver):
    with WireAgent(shared_server) as agent:
        agent.join(channel, receiver)
        agent.flush(end=True)
    with WireAgent(shared_server) as agent:
        assert agent.join(channel, receiver).acked == 1
    wait_until(lambda: not agent_of(shared_server, channel, receiver)["link"]["connected"])
    found = agent_of(shared_server, channel, receiver)
    assert (found["state"], found["stopped"], found["alerts"]) == ("offline", True, [])


def test_a_source_without_video_is_shown_and_alerts_and_hands_over(shared_server, channel):
    with WireAgent(shared_server) as agent:
        agent.join(channel, spec=None)
        agent.flush(silent_since_s=time.time() - 6)
        source = agent_of(shared_server, channel, None)
        assert (source["state"], source["format"], source["profile"]) == ("no_signal", None, None)
        agent.flush(end=True, handover=True)
    wait_until(lambda: agent_of(shared_server, channel, None)["state"] == "offline")
    source = agent_of(shared_server, channel, None)
    firing = [alert["rule"] for alert in source["alerts"] if alert["state"] == "firing"]
    assert (source["stopped"], firing) == (False, ["signal_lost"])


def test_a_run_without_a_spec_cannot_bring_video(shared_server, channel):
    with WireAgent(shared_server) as agent:
        agent.join(channel, spec=None)
        agent.batch(slices=(Slice(0, b"features"),))
        assert "must start a new run, with a spec" in agent.expect(Refusal).reason


@roles
def test_a_damaged_outbox_does_not_keep_its_agent_out(shared_server, channel, receiver):
    with WireAgent(shared_server) as agent, redis.from_url(shared_server.redis_url) as store:
        store.hset(keys.state(Subject(channel, receiver)), "outbox", "[{")
        assert agent.join(channel, receiver).acked == 0


def test_a_receiver_follows_each_run_of_the_source(shared_server, channel):
    with WireAgent(shared_server) as destination:
        destination.join(channel, "kitchen")
        destination.flush()
        assert shared_server.receiver(channel, "kitchen")["state"] == "waiting_for_source"
        for run in ("first", "second"):
            with WireAgent(shared_server) as source:
                source.join(channel, run=run)
                source.flush()
                destination.batch()
                assert destination.expect(Follow) == Follow(run, SPEC)


def test_limits_are_named_and_the_reference_is_trimmed(tmp_path):
    config = "[limits]\nchannels = 1\nreceivers = 1\nmessages_per_s = 20\n"
    config += "[scoring]\nmax_delay_s = 1\nreference_s = 10"
    with ServerProcess(tmp_path, config, first=SHORT_TIMERS) as server:
        with WireAgent(server) as agent:
            agent.join("news", "kitchen")
        for name, words in ((("sport",), "1 channels"), (("news", "bar"), "1 receivers")):
            with WireAgent(server) as agent:
                agent.send(hello(*name))
                assert words in agent.expect(Refusal).reason
        with WireAgent(server) as agent, redis.from_url(server.redis_url) as store:
            agent.join("news")
            for _ in range(3):
                for _ in range(39):
                    agent.batch()
                agent.flush()
            assert store.xlen("rrvqm:{news}:run:run1:batches") == 100
            assert 0 < store.ttl("rrvqm:{news}:run:run1:batches") <= 10
            with pytest.raises(ConnectionClosed, match="message rate limit of 20 a second"):
                for _ in range(2000):
                    agent.send(Ping(0))
                    agent.expect(Pong | Refusal)


def test_a_receiver_shows_its_agents_pins_and_what_is_tried_for_a_lock(shared_server, channel):
    pins = Pins(shift_x=2, ignore=(Region(0, 0, 16, 32),))
    with WireAgent(shared_server) as source, WireAgent(shared_server) as agent:
        source.join(channel)
        agent.join(channel, "box", pins=pins)
        agent.expect(Follow)
        agent.flush()
        box = wait_until(lambda: (box := shared_server.receiver(channel, "box"))["search"] and box)

    assert msgspec.convert(box["agent_pins"], Pins) == pins
    assert box["pins"] is None
    assert (box["search"]["max_delay_s"], box["search"]["last_delay_s"]) == (60, None)
    wait_until(lambda: shared_server.receiver(channel, "box")["search"] is None)
