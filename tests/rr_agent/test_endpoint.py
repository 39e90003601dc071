import ssl

import pytest

from rr_agent.endpoint import Endpoint, is_final
from rrvqm.errors import SettingError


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
