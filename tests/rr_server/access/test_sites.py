import pytest
from pydantic import ValidationError
from starlette.datastructures import Headers

from rr_server.access import AccessError, sites
from rr_server.settings import AccessSettings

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
    assert passes(sites.check_host, {"host": host}, ALLOWED) == expected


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
    assert passes(sites.check_origin, {"host": "127.0.0.1:8080", **headers}, ALLOWED) == expected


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
    ],
)
def test_relayed(headers, expected):
    assert passes(sites.check_not_relayed, headers) == expected


def test_allowed_hosts_are_names():
    assert AccessSettings(allowed_hosts=["Monitor.Example:8443"]).allowed_hosts == ALLOWED
    with pytest.raises(ValidationError, match="not a host name"):
        AccessSettings(allowed_hosts=["https://monitor.example/"])
