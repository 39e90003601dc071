"""What the client makes of addresses, and of answers that a real server would not give."""

import json
import pickle
import socket

import pytest

from rrvqm import Client, RrvqmError, SettingError
from rrvqm.client import ApiError, UnavailableError
from tests.support.servers import free_port

EMPTY = 200, {}, b'{"items": [], "next": null}'


@pytest.mark.parametrize(
    "suffix", ["/monitor", "/monitor/", "/monitor/v1/", "/monitor/v1/agent", "/monitor/#/alerts"]
)
def test_the_url_may_have_a_prefix_and_no_scheme(stub, suffix):
    stub.answers = [EMPTY]
    Client(stub.url.removeprefix("http://") + suffix, "secret").rules()

    [request] = stub.requests
    assert (request.path, request.headers["Authorization"]) == (
        "/monitor/v1/rules",
        "Bearer secret",
    )


@pytest.mark.parametrize(("given", "used"), [("ws", "http"), ("wss", "https")])
def test_an_agents_url_serves_too(given, used):
    assert repr(Client(f"{given}://127.0.0.1:1/v1/agent")) == f"Client('{used}://127.0.0.1:1')"


def test_a_proxy_s_login_page_is_not_returned_as_a_still(stub):
    stub.answers = [(200, {"Content-Type": "text/html"}, b"<html>")]
    with pytest.raises(ApiError, match="expected image/jpeg"):
        Client(stub.url).still("news")


def test_loopback_is_reached_without_the_environments_proxy(stub, monkeypatch):
    monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{free_port()}")
    monkeypatch.setenv("no_proxy", "")
    stub.answers = [EMPTY]

    assert Client(stub.url).rules() == []


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("url", None),
        ("url", ""),
        ("url", "ftp://127.0.0.1"),
        ("url", "http://127.0.0.1:99999"),
        ("url", "http://two..dots"),
        ("url", "http://me:secret@127.0.0.1"),
        ("url", "http://127.0.0.1/a\0b"),
        ("token", b"secret"),
        ("token", " "),
        ("ca_file", 1),
        ("token", "two secret words"),
        ("ca_file", "absent.pem"),
        ("ca_file", __file__),
        ("timeout_s", None),
        ("timeout_s", float("inf")),
    ],
)
def test_a_bad_setting_is_named_without_its_secret(name, value):
    with pytest.raises(SettingError, match=f"^{name} ") as raised:
        Client(**{"url": "https://127.0.0.1", name: value})

    assert "secret" not in str(raised.value)


def test_a_newer_servers_fields_and_keywords_are_tolerated(stub):
    event = {"type": "logo", "channel": "news", "receiver": None, "detail": "", "area": [1, 2]}
    event |= {"start": "2026-01-01T00:00:00.000Z", "end": None}
    stub.answers = [(200, {}, json.dumps({"items": [event], "next": None, "total": 1}).encode())]

    assert [(one.type, one.start.year) for one in Client(stub.url).events()] == [("logo", 2026)]


@pytest.mark.parametrize(
    ("answer", "kind", "words"),
    [
        ((502, {}, b"<h1>Bad Gateway</h1>"), UnavailableError, "answered HTTP 502"),
        ((503, {}, b'{"detail": "Redis\\nis down"}'), UnavailableError, "^Redis is down$"),
        ((302, {"Location": "/login"}, b""), ApiError, "redirecting to /login"),
        ((200, {}, b"<html>\xff"), ApiError, "does not answer as an rrvqm server"),
        ((200, {}, b'{"items": [{}], "next": null}'), ApiError, "or upgrade the server"),
        ((200, {}, b'{"items": [{}]}'), ApiError, "missing required field"),
        ((200, {}, b'{"items": [], "next": "a"}'), ApiError, "same page again"),
    ],
)
def test_a_strange_answer_is_an_api_error(stub, answer, kind, words):
    stub.answers = [answer]
    with pytest.raises(RrvqmError, match=words) as raised:
        Client(stub.url).rules()

    error = pickle.loads(pickle.dumps(raised.value))
    assert (type(error), error.status, error.detail) == (kind, answer[0], str(raised.value))


def test_a_server_that_is_down_or_hangs_is_unavailable():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        client = Client(f"127.0.0.1:{silent.getsockname()[1]}", timeout_s=0.2)
        with pytest.raises(UnavailableError, match="did not answer in time"):
            client.rules()
    with pytest.raises(UnavailableError, match="refused") as raised:
        Client(f"127.0.0.1:{free_port()}").rules()

    assert raised.value.status is None


def test_a_closed_client_says_so(stub):
    with Client(stub.url) as client:
        pass
    with pytest.raises(SettingError, match="closed"):
        client.rules()


def test_a_token_leaves_the_machine_unencrypted_only_on_request():
    with pytest.raises(SettingError, match="insecure_server=True"):
        Client("http://monitor.example", "secret")
    with pytest.raises(SettingError, match="True or False"):
        Client("http://monitor.example", "secret", insecure_server="false")
    Client("http://monitor.example", "secret", insecure_server=True).close()
