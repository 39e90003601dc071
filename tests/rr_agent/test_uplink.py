import time
from contextlib import closing, contextmanager
from itertools import pairwise

import msgpack
import pytest
from msgspec.structs import replace

from rr_agent.endpoint import Endpoint
from rr_agent.uplink import Uplink
from rrvqm.errors import LinkError
from rrvqm.geometry import Region, VideoFormat
from rrvqm.model.spec import FeatureSpec
from rrvqm.wire.codec import encode
from rrvqm.wire.messages import (
    CAPABILITIES,
    MAX_UNACKED,
    Ack,
    Batch,
    Follow,
    Guidance,
    Pins,
    Refusal,
)
from rrvqm.wire.stills import Still, StillPermission
from tests.support.agent_process import AgentProcess
from tests.support.scripted_server import CLOCK_AHEAD_S, ScriptedServer, welcome
from tests.support.servers import wait_until
from tests.support.video import pictures, write_clip
from tests.support.wire_agent import hello


@contextmanager
def sending(*scripts, count=3, **greeting):
    greeting = replace(hello("news", "kitchen"), **greeting)
    with (
        ScriptedServer(*scripts) as server,
        closing(Uplink(Endpoint.parse(server.url), greeting, 60)) as uplink,
    ):
        for seq in range(1, count + 1):
            uplink.send(Batch(seq, time.monotonic(), end=seq == count))
        yield server, uplink


def flush(uplink):
    assert any(uplink.flush(0.05) for _ in range(1200))


def test_a_backlog_arrives_in_order_and_on_the_servers_clock():
    with sending(count=3 * MAX_UNACKED) as (server, uplink):
        flush(uplink)
    assert [batch.seq for batch in server.stored] == list(range(1, 3 * MAX_UNACKED + 1))
    assert server.stored[0].clock_offset_s == pytest.approx(CLOCK_AHEAD_S, abs=1)


def test_a_server_that_is_too_old_for_a_pin_is_warned_of_once(caplog):
    pins = Pins(ignore=(Region(0, 0, 9, 9),))
    with sending([welcome(), None], pins=pins) as (server, uplink):
        flush(uplink)

    assert len(server.hellos) == 2
    assert caplog.text.count("--pin ignore will have no effect until the server is upgraded") == 1


def test_a_server_that_is_too_old_for_labels_and_upstream_is_warned_of_once(caplog):
    with sending([welcome(), None], labels={"region": "north"}, upstream="edge") as (_, uplink):
        flush(uplink)

    assert caplog.text.count("--label and --upstream will have no effect") == 1


def test_a_current_server_is_not_warned_of(caplog):
    current = [replace(welcome(), capabilities=CAPABILITIES)]
    pins = Pins(ignore=(Region(0, 0, 9, 9),))
    with sending(current, pins=pins, labels={"region": "north"}, upstream="edge") as (_, uplink):
        wait_until(lambda: uplink.is_connected)

    assert "no effect" not in caplog.text


@pytest.mark.parametrize(
    ("receiver", "capabilities", "permissions", "is_sent"),
    [
        (None, CAPABILITIES, [], True),
        (None, (), [], False),
        ("box", CAPABILITIES, [], False),
        ("box", CAPABILITIES, [True], True),
        ("box", CAPABILITIES, [True, False], False),
    ],
)
def test_stills_go_only_where_they_are_allowed(receiver, capabilities, permissions, is_sent):
    greeting = [replace(welcome(), capabilities=capabilities), *map(StillPermission, permissions)]
    with (
        ScriptedServer(greeting=greeting) as server,
        closing(Uplink(Endpoint.parse(server.url), hello("news", receiver), 60)) as uplink,
    ):
        uplink.send(Batch(1, time.monotonic(), end=True, stills=(Still(b"jpeg"),)))
        flush(uplink)
    assert bool(server.stored[0].stills) == is_sent


NAN_PONG = msgpack.packb({"type": "pong", "clock_s": 0, "server_s": float("nan")})
MISBEHAVIOUR = {
    "not a welcome": [Ack(0)],
    "welcome of version 1": [replace(welcome(), version=2)],
    "acknowledged batch 2, of 0 sent": [welcome(acked=2)],
    "acknowledged batch 99": [welcome(), Ack(99)],
    "second welcome": [welcome(), welcome()],
    "truncated": [welcome(), encode(Ack(1))[:-1]],
    "binary": [welcome(), "<html>"],
    "server_s": [welcome(), NAN_PONG],
    "exceeds limit": [welcome(), bytes(300_000)],
    "unread messages": [welcome(), *[Guidance("run")] * 1100],
    "connection was closed": [welcome(), None],
    "Redis is [2J away": [Refusal("store", "Redis is\x1b[2J\naway", retry=True)],
    "HTTP 502": (502, "<html>", {}),
    "HTTP 500": (500, "[" * 100_000, {}),
    "not [2J ready": (503, '{"detail": "not\\u001b[2J\\nready"}', {}),
    "redirects to /elsewhere": (302, "", {"Location": "/elsewhere"}),
}


@pytest.mark.parametrize("cause", MISBEHAVIOUR)
def test_a_server_that_misbehaves_is_left_with_the_cause_and_nothing_is_lost(cause, caplog):
    with sending(MISBEHAVIOUR[cause]) as (server, uplink):
        flush(uplink)
    assert [batch.seq for batch in server.stored] == [1, 2, 3]
    assert cause in caplog.text
    assert len({greeting.run for greeting in server.hellos}) == 1


@pytest.mark.parametrize(
    "script",
    [
        [Refusal("replaced", "go away")],
        [welcome(), Refusal("replaced", "go away")],
        (401, '{"detail": "go away"}', {}),
        (403, '{"detail": "go away"}', {}),
    ],
)
def test_a_refusal_for_good_is_raised_and_not_fought(script):
    with pytest.raises(LinkError, match="go away"), sending(script) as (_, uplink):
        flush(uplink)


def test_a_source_without_video_outlasts_a_server_that_needs_a_spec(caplog):
    refusal = Refusal("protocol", "a source's hello must have a spec")
    with (
        ScriptedServer([refusal]) as server,
        closing(Uplink(Endpoint.parse(server.url), hello("news", spec=None), 60)) as uplink,
    ):
        uplink.send(Batch(1, time.monotonic(), end=True, handover=True, stream="h264"))
        flush(uplink)
    assert "takes no source without video" in caplog.text
    assert [(b.end, b.handover, b.stream) for b in server.stored] == [(True, False, "")]


def test_a_server_that_accepts_and_hangs_up_is_tried_ever_more_slowly():
    with sending(*[[welcome(), None]] * 4) as (server, uplink):
        flush(uplink)
    waits_s = [later - earlier for earlier, later in pairwise(server.attempts_s)]
    assert all(wait_s >= least for wait_s, least in zip(waits_s, (0.12, 0.25, 0.5, 1), strict=True))
    assert server.hellos[-1].run_age_s >= sum(waits_s)


def test_an_agent_told_to_follow_what_cannot_be_scored_ends_in_one_line(tmp_path):
    clip = write_clip(tmp_path / "clip.y4m", pictures(25))
    follow = Follow("run", FeatureSpec(VideoFormat(8, 8, (25, 1))))
    with (
        ScriptedServer([welcome(), follow]) as server,
        AgentProcess(clip, server.url, "news", "kitchen", "--loop") as agent,
    ):
        assert agent.wait() == 1
        assert "the server sent what cannot be used" in agent.log.splitlines()[-1]
        assert "Traceback" not in agent.log
