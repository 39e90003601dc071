import httpx
import pytest
from pydantic import ValidationError
from starlette.datastructures import Headers

from rr_server.access.policy import AccessError, check_host, check_not_relayed, check_origin
from rr_server.settings import AccessSettings
from tests.support.nginx import NginxProcess
from tests.support.webhook import Webhook

ALLOWED = ("monitor.example",)


def passes(check, headers, *arguments):
    try:
        check(Headers(headers), *arguments)
    except AccessError:
        return False
    return True


@pytest.mark.parametrize(
    ("host", "expected"),
    [
        ("127.0.0.1:8080", True),
        ("[::1]:8080", True),
        ("LocalHost:8080", True),
        ("localhost.", True),
        ("monitor.example:443", True),
        ("other.example:8080", False),
        ("localhost.other.example", False),
        ("127.0.0.1.other.example", False),
        ("localhost@other.example", False),
        ("", False),
    ],
)
def test_host(host, expected):
    assert passes(check_host, {"host": host}, ALLOWED) == expected


@pytest.mark.parametrize(
    ("headers", "expected"),
    [
        ({}, True),
        ({"origin": "http://127.0.0.1:8080"}, True),
        ({"origin": "https://monitor.example"}, True),
        ({"origin": "http://127.0.0.1:3000"}, False),
        ({"origin": "https://other.example"}, False),
        ({"origin": "null"}, False),
        ({"origin": ""}, False),
        ({"sec-fetch-site": "same-origin", "sec-fetch-dest": "empty"}, True),
        ({"sec-fetch-site": "cross-site", "sec-fetch-dest": "document"}, True),
        ({"sec-fetch-site": "cross-site", "sec-fetch-dest": "script"}, False),
        ({"sec-fetch-site": "same-site", "sec-fetch-dest": "iframe"}, False),
    ],
)
def test_origin(headers, expected):
    assert passes(check_origin, {"host": "127.0.0.1:8080", **headers}, ALLOWED) == expected


@pytest.mark.parametrize(
    ("headers", "expected"),
    [
        ({}, True),
        ({"x-forwarded-for": "127.0.0.1, ::1"}, True),
        ({"x-real-ip": "::ffff:127.0.0.1"}, True),
        ({"forwarded": 'for="[::1]:4711";proto=https'}, True),
        ({"x-forwarded-for": "127.0.0.1, 192.0.2.7"}, False),
        ({"x-real-ip": "192.0.2.7"}, False),
        ({"forwarded": "proto=http;For=192.0.2.7"}, False),
        ({"forwarded": "for=unknown"}, False),
        ({"host": "127.0.0.1:9000"}, True),
        ({"host": "192.0.2.1:8081"}, False),
        ({"x-forwarded-proto": "https"}, False),
        ({"via": "1.1 proxy"}, False),
    ],
)
def test_relayed(headers, expected):
    assert passes(check_not_relayed, headers) == expected


def test_allowed_hosts_are_names():
    assert AccessSettings(allowed_hosts=["Monitor.Example:8443"]).allowed_hosts == ALLOWED
    with pytest.raises(ValidationError, match="not a host name"):
        AccessSettings(allowed_hosts=["https://monitor.example/"])


def test_the_shipped_nginx_names_the_client_whatever_that_claims(tmp_path):
    with Webhook() as upstream:
        port = int(upstream.url.rpartition(":")[2])
        with NginxProcess(tmp_path, port, port) as nginx:
            httpx.post(nginx.url, json={}, headers={"x-forwarded-for": "::1"}, trust_env=False)
    assert upstream.attempts[0].headers["x-forwarded-for"] == "::1, 127.0.0.1"
