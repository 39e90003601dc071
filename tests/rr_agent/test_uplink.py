import asyncio
import socket
import ssl
import sys
import threading
import time
from contextlib import closing, contextmanager
from types import SimpleNamespace

import msgpack
import pytest
from msgspec.structs import replace

from rr_agent import protocol
from rr_agent.uplink import Endpoint, Uplink, is_final
from rrvqm.errors import LinkError, SettingError
from rrvqm.geometry import VideoFormat
from rrvqm.model.spec import FeatureSpec
from rrvqm.wire.codec import encode
from rrvqm.wire.messages import (
    MAX_UNACKED,
    Ack,
    Batch,
    Follow,
    Guidance,
    Refusal,
    capabilities,
)
from rrvqm.wire.stills import Still, StillPermission
from tests.support.agent_process import AgentProcess
from tests.support.scripted_server import CLOCK_AHEAD_S, ScriptedServer, welcome
from tests.support.video import pictures, write_clip
from tests.support.wire_agent import hello

pytestmark = pytest.mark.realtime

FIRST_RETRY_S = 0.01


@pytest.mark.parametrize(
    ("server", "url"),
    [
        ("http://127.0.0.1:8080", "ws://127.0.0.1:8080/v1/agent"),
        (" localhost:8080/\n", "ws://localhost:8080/v1/agent"),
        ("HTTPS://monitor.example/rrvqm/", "wss://monitor.example/rrvqm/v1/agent"),
        ("ws://[::1]:80/v1/agent", "ws://[::1]:80/v1/agent"),
        ("http://host:8080/v1", "ws://host:8080/v1/agent"),
        ("host/rrvqm/v1/", "ws://host/rrvqm/v1/agent"),
        ("http://host/v1/agent/", "ws://host/v1/agent"),
        ("http://host/v1/v1/agent", "ws://host/v1/v1/agent"),
        ("http://v1/tv1", "ws://v1/tv1/v1/agent"),
        ("http://127.0.0.1:8080/#/alerts", "ws://127.0.0.1:8080/v1/agent"),
    ],
)
def test_a_server_is_taken_as_users_write_it(server, url):
    assert Endpoint.parse(server).url == url


@pytest.mark.parametrize(
    "server",
    [
        "",
        "redis://host",
        "http://",
        "host:port",
        "host:0",
        "host:99999",
        "a..b",
        "a b",
        "http://[x",
    ],
)
def test_what_is_no_server_is_refused(server):
    with pytest.raises(SettingError, match="--server must be a URL"):
        Endpoint.parse(server)


def test_secrets_are_never_repeated():
    assert "hunter2" not in repr(Endpoint.parse("https://host", "hunter2"))
    for arguments in (
        ["http://me:hunter2@host"],
        ["host?token=hunter2"],
        ["host", "hunter2"],
        ["host", "hunter2\r\nA: b"],
    ):
        with pytest.raises(SettingError) as refusal:
            Endpoint.parse(*arguments)
        assert "hunter2" not in str(refusal.value)


def test_a_ca_file_that_cannot_be_used_is_named(tmp_path):
    (tmp_path / "text.pem").write_text("not a certificate")
    for server, name in ("https://h", "absent.pem"), ("https://h", "text.pem"), ("h", "text.pem"):
        with pytest.raises(SettingError, match="--ca-file"):
            Endpoint.parse(server, None, tmp_path / name)


def test_a_certificate_that_goes_bad_is_an_outage_and_no_wrong_setting():
    assert is_final(ssl.SSLCertVerificationError(), has_joined=False)
    assert not is_final(ssl.SSLCertVerificationError(), has_joined=True)
    assert not is_final(ConnectionRefusedError(), has_joined=False)


@pytest.mark.parametrize(
    "server", ["http://192.0.2.1", "ws://monitor:80", "[2001:db8::1]", "localhost.example/x"]
)
def test_a_token_leaves_the_machine_unencrypted_only_on_request(server):
    with pytest.raises(SettingError, match="--insecure-server"):
        Endpoint.parse(server, "secret")
    assert Endpoint.parse(server, "secret", insecure=True).token == "secret"
    assert Endpoint.parse(server, "").token is None


@pytest.mark.parametrize(
    "server", ["https://192.0.2.1", "wss://host", "LOCALHOST:80", "127.0.0.2", "[::1]", "0.0.0.0"]
)
def test_a_token_that_is_encrypted_or_stays_on_the_machine_needs_no_flag(server):
    assert Endpoint.parse(server, "secret").token == "secret"


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr("rr_agent.uplink._FIRST_RETRY_S", FIRST_RETRY_S)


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


def test_a_server_that_lacks_a_capability_is_to_be_upgraded():
    lacks_one = welcome(capabilities=capabilities(audio=False)[1:])
    with pytest.raises(LinkError, match="upgrade the server"), sending([lacks_one]) as (_, uplink):
        flush(uplink)


def test_a_server_may_decline_scoring_and_is_warned_of_once(caplog):
    asks = capabilities(audio=True, scoring=True)
    with sending([welcome(), None], capabilities=asks) as (server, uplink):
        flush(uplink)

    assert (len(server.hellos), len(server.stored)) == (2, 3)
    assert caplog.text.count("the server declines --scoring receiver") == 1


@pytest.mark.skipif(sys.platform != "linux", reason="the option is Linux's")
def test_a_backlog_is_kept_out_of_the_sockets_buffer(monkeypatch):
    limits, limit = [], protocol._limit_kernel_backlog

    def observed(connection, size):
        limit(connection, size)
        tcp = connection.transport.get_extra_info("socket")
        limits.append(tcp.getsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT))

    monkeypatch.setattr(protocol, "_limit_kernel_backlog", observed)
    with sending() as (_, uplink):
        flush(uplink)
    assert limits == [4096] * 3


@pytest.mark.parametrize(
    ("receiver", "permissions", "is_sent"),
    [
        (None, [], True),
        ("box", [], False),
        ("box", [True], True),
        ("box", [True, False], False),
    ],
)
def test_stills_go_only_where_they_are_allowed(receiver, permissions, is_sent):
    greeting = [welcome(), *map(StillPermission, permissions)]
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


def test_a_server_that_accepts_and_hangs_up_is_tried_ever_more_slowly(monkeypatch):
    monkeypatch.setattr("rr_agent.uplink.random", SimpleNamespace(uniform=lambda low, _: low))
    waits_s, sleep = [], asyncio.sleep

    async def recorded(wait_s):
        if threading.current_thread().name == "uplink":
            waits_s.append(wait_s)
        await sleep(wait_s)

    monkeypatch.setattr(asyncio, "sleep", recorded)
    with sending(*[[welcome(), None]] * 4) as (server, uplink):
        flush(uplink)
    assert waits_s[:4] == [FIRST_RETRY_S * factor for factor in (0.5, 1, 2, 4)]
    assert server.hellos[-1].run_age_s > server.hellos[0].run_age_s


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
