"""Parsing the event stream, and when it is connected again."""

import json
from itertools import islice
from types import SimpleNamespace

import pytest

from rrvqm import Client
from rrvqm.client import AccessError, ApiError, UnavailableError, stream

PING = b"event: ping\ndata: {}\n\n"
DOWN = 503, {}, b'{"detail": "Redis is down"}'


def events(*details, before=PING):
    fields = {"type": "freeze", "channel": "a", "receiver": "b", "end": None}
    fields["start"] = "2026-01-01T00:00:00.000Z"
    texts = (json.dumps(fields | {"detail": detail}, ensure_ascii=False) for detail in details)
    body = before + "".join(f"event: event\ndata: {text}\n\n" for text in texts).encode()
    return 200, {"Content-Type": "text/event-stream"}, body


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    """Time passes only by sleeping, which takes none. `clock.sleeps` lists each wait."""
    sleeps = []
    fake = SimpleNamespace(monotonic=lambda: sum(sleeps), sleep=sleeps.append, sleeps=sleeps)
    monkeypatch.setattr(stream, "time", fake)
    monkeypatch.setattr(stream, "random", SimpleNamespace(uniform=max))
    return fake


@pytest.mark.parametrize("size", [1, 7, 1000])
def test_events_are_parsed_however_the_bytes_are_split(size):
    text = b": a comment\n\nevent:a\r\ndata: 1\r\n: more\r\ndata: 2\r\n\r\ndata: 3\n\ndata: cut\n"
    chunks = (text[at : at + size] for at in range(0, len(text), size))

    assert list(stream.parse_events(chunks)) == [("a", b"1\n2"), ("", b"3")]


def test_an_endless_message_is_refused():
    with pytest.raises(ApiError, match="is over"):
        list(stream.parse_events([b"data: " + bytes(1 << 16)] * 17))


def test_unknown_messages_are_skipped_and_unicode_is_kept(stub):
    stub.answers = [events("one\u2028line", before=b"event: incident\ndata: [1]\n\n")]

    assert next(Client(stub.url).stream("a", type=["event", "alert"])).detail == "one\u2028line"
    assert stub.requests[0].path == "/v1/stream?channel=a&type=event&type=alert"


def test_it_reconnects_with_longer_and_longer_waits(stub, clock):
    stub.answers, seen = [events("1"), *[DOWN] * 5, events(), events("2")], []
    for event in islice(Client(stub.url).stream(on_connect=lambda: seen.append("connected")), 2):
        seen.append(event.detail)

    assert seen == ["connected", "1", "connected", "connected", "2"]
    assert clock.sleeps == [0.5, 1, 2, 4, 8, 15, 15]


def test_a_connection_that_lasted_resets_the_wait(stub, clock):
    stub.answers = [events("1"), DOWN, events("2")]
    messages = Client(stub.url).stream()
    list(islice(messages, 2))
    clock.sleep(60)
    next(messages)

    assert clock.sleeps == [0.5, 1, 60, 0.5]


@pytest.mark.parametrize(
    ("answers", "kind", "waited_s"),
    [
        ([DOWN], UnavailableError, 0),
        ([events(before=b"")], UnavailableError, 0),
        ([(200, {"Content-Type": "text/html"}, b"")], ApiError, 0),
        ([events(), (401, {}, b"")], AccessError, 0.5),
        ([events(), DOWN], UnavailableError, 20),
    ],
)
def test_when_it_gives_up(stub, clock, answers, kind, waited_s):
    stub.answers = answers
    with pytest.raises(ApiError) as raised:
        next(Client(stub.url).stream(retry_for_s=20))

    assert (type(raised.value), clock.monotonic()) == (kind, waited_s)


def test_an_error_in_on_connect_reaches_the_caller(stub):
    stub.answers, client = [events(), DOWN], Client(stub.url)
    with pytest.raises(UnavailableError, match="Redis is down"):
        client.stream(on_connect=client.alerts)

    assert len(stub.requests) == 2


def test_a_first_connection_that_fails_raises_at_once(stub):
    stub.answers = [DOWN]
    with pytest.raises(UnavailableError, match="Redis is down"):
        Client(stub.url).stream()


def test_a_message_that_comes_before_any_ping_is_kept(stub):
    stub.answers = [events("1", before=b"")]

    assert next(Client(stub.url).stream()).detail == "1"


@pytest.mark.parametrize("read", [0, 1])
def test_a_closed_stream_ends_and_leaves_the_client_open(stub, read):
    stub.answers, client = [events("1", "2")], Client(stub.url)
    with client.stream() as messages:
        list(islice(messages, read))

    assert (list(messages), len(stub.requests)) == ([], 1)
    assert next(client.stream()).detail == "1"


def test_closing_the_client_ends_the_stream(stub):
    stub.answers = [events("1", "2")]
    with Client(stub.url) as client:
        messages = client.stream()
        next(messages)

    assert list(messages) == []
