"""Every route and the socket of a real server, against every kind of caller."""

import re
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
from fastapi.routing import iter_route_contexts
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from rr_server.api.app import create_app
from rrvqm.wire.codec import decode_from_server, encode
from rrvqm.wire.messages import Ping, Pong, Refusal, Welcome
from tests.support.servers import ServerProcess
from tests.support.tokens import bearer, make_token, revoke_token
from tests.support.wire_agent import hello

pytestmark = pytest.mark.realtime

SCOPES = ("read", "operator", "admin", "source:news", "receiver:news", "receiver:news/box")
STRANGERS = ("none", "malformed", "unknown", "wrong secret", "revoked")
PUBLIC = {"/", "/static/{name:path}", "/healthz", "/readyz", "/openapi.json"}
OPERATORS_MAY = {
    ("POST", "/v1/incidents/{id}/ack"),
    ("POST", "/v1/silences"),
    ("DELETE", "/v1/silences/{id}"),
}
APP = create_app(None, SimpleNamespace(handle=lambda socket: None), None)
ROUTES = list(iter_route_contexts(APP.routes))
OPERATIONS = sorted((method, route.path) for route in ROUTES for method in route.methods or ())
OTHER_SITES = [
    {"Origin": "https://other.example"},
    {"Origin": "null"},
    {"Host": "other.example", "Origin": "http://other.example"},
    {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "script"},
    {"X-Forwarded-For": "192.0.2.7"},
]


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    with ServerProcess(tmp_path_factory.mktemp("local")) as server:
        yield server


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with ServerProcess(tmp_path_factory.mktemp("guarded"), env={"RRVQM_VERBOSE": "1"}) as server:
        yield server


@pytest.fixture(scope="module")
def tokens(server):
    made = {scope: make_token(server.redis_url, scope) for scope in SCOPES}
    revoked = make_token(server.redis_url, "admin")
    revoke_token(server.redis_url, revoked)
    return made | {
        "none": None,
        "malformed": "not-a-token",
        "unknown": f"rrvqm_{'0' * 12}_{'0' * 64}",
        "wrong secret": made["admin"][:-64] + "0" * 64,
        "revoked": revoked,
    }


def ask(server, method, path, headers):
    """Reads the body of a refusal only, as one route streams without end."""
    with server.http.stream(method, re.sub(r"\{.*?\}", "x", path), headers=headers) as answer:
        if answer.is_error:
            answer.read()
    return answer


def assert_problem(answer, status):
    assert answer.status_code == status
    assert answer.headers["content-type"] == "application/problem+json"
    if answer.request.method != "HEAD":
        assert answer.json()["status"] == status
        assert answer.json()["detail"]


@contextmanager
def agent(server, headers, channel="news", receiver=None):
    """Yields the socket and the server's answer to a hello."""
    url = f"ws://127.0.0.1:{server.port}/v1/agent"
    with connect(url, additional_headers=headers, proxy=None) as socket:
        socket.send(encode(hello(channel, receiver)))
        yield socket, decode_from_server(socket.recv(30))


def outcome(server, headers, **who):
    try:
        with agent(server, headers, **who) as (_, answer):
            return answer.code if isinstance(answer, Refusal) else "welcome"
    except InvalidStatus as refusal:
        assert refusal.response.headers["content-type"] == "application/problem+json"
        return refusal.response.status_code


def test_the_table_has_every_route():
    paths = {path for _, path in OPERATIONS}
    assert paths >= PUBLIC | set(APP.openapi()["paths"]) | {"/metrics", "/v1/stream"}
    assert len([route for route in ROUTES if not route.methods]) == 1, "one socket, tried below"


@pytest.mark.parametrize(("method", "path"), OPERATIONS)
def test_each_route_with_each_token(server, tokens, method, path):
    may = {"read", "operator", "admin"} if method in ("GET", "HEAD") else {"admin"}
    may |= {"operator"} if (method, path) in OPERATORS_MAY else set()
    for caller, token in tokens.items():
        answer = ask(server, method, path, bearer(token))
        if path in PUBLIC or caller in may:
            assert answer.status_code in (200, 204, 404, 422), caller
        elif caller in STRANGERS:
            assert_problem(answer, 401)
            assert answer.headers["www-authenticate"].startswith("Bearer")
        else:
            assert_problem(answer, 403)


@pytest.mark.parametrize(
    ("caller", "source", "other_source", "box", "other_box", "box_elsewhere"),
    [
        *((stranger, 401, 401, 401, 401, 401) for stranger in STRANGERS),
        ("read", 403, 403, 403, 403, 403),
        ("operator", 403, 403, 403, 403, 403),
        ("admin", "welcome", "welcome", "welcome", "welcome", "welcome"),
        ("source:news", "welcome", "forbidden", "forbidden", "forbidden", "forbidden"),
        ("receiver:news", "forbidden", "forbidden", "welcome", "welcome", "forbidden"),
        ("receiver:news/box", "forbidden", "forbidden", "welcome", "forbidden", "forbidden"),
    ],
)
def test_the_socket_with_each_token(
    server, tokens, caller, source, other_source, box, other_box, box_elsewhere
):
    headers = bearer(tokens[caller])
    assert outcome(server, headers) == source
    assert outcome(server, headers, channel="sport") == other_source
    assert outcome(server, headers, receiver="box") == box
    assert outcome(server, headers, receiver="other") == other_box
    assert outcome(server, headers, channel="sport", receiver="box") == box_elsewhere


def test_a_refused_agent_leaves_no_trace(server, tokens):
    assert outcome(server, bearer(tokens["source:news"]), channel="refused") == "forbidden"
    assert ask(server, "GET", "/v1/channels/refused", bearer(tokens["read"])).status_code == 404


def test_a_token_counts_only_in_the_header(server, tokens):
    token = tokens["admin"]
    assert_problem(ask(server, "GET", f"/v1/rules?access_token={token}", {}), 401)
    assert_problem(ask(server, "GET", "/v1/rules", {"Cookie": f"token={token}"}), 401)
    assert ask(server, "GET", "/v1/rules", {"Authorization": f"bearer  {token}"}).is_success


def test_with_a_token_any_name_and_proxy_will_do(server, tokens):
    proxied = {"Host": "monitor.example", "X-Forwarded-For": "192.0.2.7"}
    assert ask(server, "GET", "/", proxied).is_success
    assert ask(server, "GET", "/v1/rules", proxied | bearer(tokens["read"])).is_success
    assert_problem(ask(server, "GET", "/v1/rules", proxied), 401)


def test_revoking_closes_that_socket_and_no_other(server, tokens):
    doomed = make_token(server.redis_url, "receiver:news")
    with (
        agent(server, bearer(doomed), receiver="doomed") as (socket, welcome),
        agent(server, bearer(tokens["admin"]), receiver="spared") as (spared, _),
    ):
        assert isinstance(welcome, Welcome)
        revoke_token(server.redis_url, doomed)
        with pytest.raises(ConnectionClosed) as closed:
            while True:
                socket.recv(30)
        assert closed.value.rcvd.code == 1008
        assert "revoked" in closed.value.rcvd.reason
        spared.send(encode(Ping(0)))
        while not isinstance(decode_from_server(spared.recv(30)), Pong):
            pass
    assert "Traceback" not in server.log


def test_revoking_ends_an_event_stream(server, tokens):
    doomed = make_token(server.redis_url, "read")
    with server.http.stream("GET", "/v1/stream", headers=bearer(doomed)) as stream:
        lines = stream.iter_lines()
        assert next(lines) == "event: ping"
        revoke_token(server.redis_url, doomed)
        for count, _ in enumerate(lines):
            assert count < 20, "the stream went on"


def test_no_token_is_logged(server, tokens):
    for token in tokens.values():
        ask(server, "GET", "/v1/rules", bearer(token))
        outcome(server, bearer(token))
    assert not [token for token in tokens.values() if token and token[-64:] in server.log]


@pytest.mark.parametrize(("method", "path"), OPERATIONS)
def test_without_tokens_each_route_is_open_to_this_machine_and_to_no_site(local, method, path):
    for own in ({}, {"Origin": local.url}, {"Host": f"localhost:{local.port}"}):
        assert ask(local, method, path, own).status_code in (200, 204, 404, 422)
    for headers in OTHER_SITES:
        assert_problem(ask(local, method, path, headers), 403)


def test_without_tokens_the_socket_is_open_to_this_machine_and_to_no_site(local):
    assert outcome(local, {}) == "welcome"
    assert outcome(local, {"Origin": "https://other.example"}) == 403
    assert outcome(local, {"X-Forwarded-For": "192.0.2.7"}) == 403


def test_a_silence_records_whose_token_made_it_and_when(server, tokens):
    operator, reader = bearer(tokens["operator"]), bearer(tokens["read"])
    asked = {"channel": "authored", "duration_s": 60}
    forged = server.http.post("/v1/silences", json=asked | {"created_by": "x"}, headers=operator)
    refused = server.http.post("/v1/silences", json=asked, headers=reader)
    made = server.http.post("/v1/silences", json=asked, headers=operator).json()

    assert forged.status_code == 422
    assert "needs the operator scope" in refused.json()["detail"]
    assert (made["created_by"], made["created"]) == ("test", made["start"])
    assert made in server.http.get("/v1/silences", headers=reader).json()["items"]
    assert server.http.delete(f"/v1/silences/{made['id']}", headers=operator).status_code == 204
