"""`Client`: a method for each thing that the REST API can do."""

import math
import os
import re
import sys
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime
from http import HTTPStatus
from typing import Literal, Self, TypedDict, Unpack, get_args

from msgspec import Struct

from rrvqm import arguments, documents
from rrvqm.client.stream import Stream
from rrvqm.client.transport import NotFoundError, Transport
from rrvqm.documents import (
    Alert,
    AvailabilityReport,
    Destination,
    Event,
    Evidence,
    Incident,
    Receiver,
    Score,
    ScoreSummary,
    Source,
)
from rrvqm.errors import SettingError
from rrvqm.wire.fields import NAME_PATTERN, NAME_RULE, labels_problem
from rrvqm.wire.messages import Pins

_DEFAULT_TIMEOUT_S = 10.0
"""Long enough for a busy server, and short enough that a script notices one that hangs."""
_TIMEOUT_RANGE_S = 0.001, 3600.0
"""There is always a timeout, so that no request waits for ever."""
_MAX_STEP_S = 366 * 86_400
"""The longest step that the server summarises."""


Time = datetime | float | str
"""A datetime with a zone, Unix seconds, negative seconds before now, or RFC 3339 text."""
Words = str | Iterable[str]
"""One keyword, or several."""
LabelQuery = Mapping[str, Words]
"""For each key, the value that an agent must have, or several of which it must have one."""
Role = Literal["source", "receiver"]


class RuleFields(TypedDict, total=False):
    """The keywords of `Client.set_rule` and `Client.update_rule`."""

    above: float | None
    below: float | None
    clear: float | None
    for_s: float
    clear_for_s: float
    severity: str
    channel: str
    receiver: str
    labels: Mapping[str, str]
    role: str
    description: str
    enabled: bool


class Channel(Struct, frozen=True, kw_only=True):
    """A channel with all of its receivers, by name."""

    channel: str
    source: Source | None
    receivers: tuple[Receiver, ...]


class Rule(Struct, frozen=True, kw_only=True):
    """When to raise an alert, as the server shows it. `channel` and `receiver` are patterns."""

    name: str
    origin: str
    metric: str
    channel: str
    receiver: str
    role: str
    above: float | None
    below: float | None
    clear: float | None
    for_s: float
    clear_for_s: float
    severity: str
    description: str
    enabled: bool
    warnings: tuple[str, ...]
    """Why it may not do what was meant."""
    labels: dict[str, str]


class Silence(Struct, frozen=True, kw_only=True):
    """A time during which the alerts that match its patterns notify nobody."""

    id: str
    channel: str
    receiver: str
    rule: str
    start: datetime
    end: datetime
    comment: str
    warnings: tuple[str, ...]
    labels: dict[str, str]
    created: datetime | None
    created_by: str | None
    """The name of the token that made it."""


class _ChannelPage(documents.Channel, frozen=True, kw_only=True):
    receivers: tuple[Receiver, ...]


class Client:
    """Reads from and controls an rrvqm server. Threads may share one.

    `token` is from `rrvqm token create`; silences need the `operator` scope, and most changes
    `admin`. `ca_file` is a PEM file of authorities to trust for an https:// `url`. `timeout_s`
    bounds connecting, and each wait for data. A token goes to another machine over http:// only
    with `insecure_server`. Nothing is sent until a method is called.

    Every method raises `ApiError` if its request fails, and `SettingError` for a bad argument.
    Methods that return a list follow the server's pages to the end, or up to `limit` items.
    """

    def __init__(
        self,
        url: str,
        token: str | None = None,
        *,
        ca_file: str | os.PathLike[str] | None = None,
        timeout_s: float = _DEFAULT_TIMEOUT_S,
        insecure_server: bool = False,
    ) -> None:
        if not isinstance(insecure_server, bool):
            raise SettingError("insecure_server must be True or False")
        timeout_s = arguments.number("timeout_s", timeout_s, *_TIMEOUT_RANGE_S)
        self._transport = Transport(url, token, ca_file, timeout_s, insecure_server)

    def __repr__(self) -> str:
        return f"Client({self._transport.url!r})"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Closes the connections. A stream that another thread is reading ends soon afterwards."""
        self._transport.close()

    def channels(self, *, labels: LabelQuery | None = None) -> list[Channel]:
        """`labels` keeps the receivers that match, and the channels with an agent that does."""
        query = _label_query(labels)
        pages = self._transport.items("/v1/channels", _ChannelPage, query)
        return [self._whole(page, query) for page in pages]

    def channel(self, channel: str) -> Channel:
        return self._whole(self._transport.call("GET", _channel_path(channel), _ChannelPage), {})

    def source(self, channel: str) -> Source:
        page = self._transport.call("GET", _channel_path(channel), _ChannelPage, {"limit": 1})
        if page.source is None:
            raise NotFoundError(f"there is no source of channel {channel}", HTTPStatus.NOT_FOUND)
        return page.source

    def receivers(self, channel: str, *, labels: LabelQuery | None = None) -> list[Receiver]:
        path = f"{_channel_path(channel)}/receivers"
        return self._transport.items(path, Receiver, _label_query(labels))

    def receiver(self, channel: str, receiver: str) -> Receiver:
        return self._transport.call("GET", _receiver_path(channel, receiver), Receiver)

    def still(self, channel: str, receiver: str | None = None) -> bytes:
        """The latest still of the receiver, or else of the source, as a JPEG.

        Raises `NotFoundError`, with the reason, if there is none.
        """
        source = f"{_channel_path(channel)}/source"
        path = source if receiver is None else _receiver_path(channel, receiver)
        return self._transport.content(f"{path}/still", "image/jpeg")

    def delete_source(self, channel: str) -> None:
        """Forgets the source and resolves its alerts. A running agent starts afresh."""
        self._transport.delete(f"{_channel_path(channel)}/source")

    def delete_receiver(self, channel: str, receiver: str) -> None:
        """Removes the receiver with its history. A running agent starts afresh."""
        self._transport.delete(_receiver_path(channel, receiver))

    def set_pins(self, channel: str, receiver: str, pins: arguments.PinsDict | Pins) -> Pins:
        """Fixes calibration values, such as `{"shift_x": 0}`, in place of any earlier pins."""
        path = f"{_receiver_path(channel, receiver)}/pins"
        return self._transport.call("PUT", path, Pins, body=arguments.checked_pins("pins", pins))

    def delete_pins(self, channel: str, receiver: str) -> None:
        self._transport.delete(f"{_receiver_path(channel, receiver)}/pins")

    def scores(
        self,
        channel: str,
        receiver: str,
        *,
        since: Time | None = None,
        until: Time | None = None,
        newest_first: bool = False,
        limit: int | None = None,
    ) -> list[Score]:
        """Every score that is still kept. `since=-300` gives those of the last five minutes."""
        path = f"{_receiver_path(channel, receiver)}/scores"
        query = _time_range(since, until, newest_first)
        return self._transport.items(path, Score, query, _item_limit(limit))

    def score_summaries(
        self,
        channel: str,
        receiver: str,
        step_s: int = 60,
        *,
        since: Time | None = None,
        until: Time | None = None,
        newest_first: bool = False,
        limit: int | None = None,
    ) -> list[ScoreSummary]:
        """The mean and the worst of each step. Multiples of 60 s reach furthest back."""
        query = _time_range(since, until, newest_first)
        query["step"] = arguments.whole_number("step_s", step_s, 2, _MAX_STEP_S)
        path = f"{_receiver_path(channel, receiver)}/scores"
        return self._transport.items(path, ScoreSummary, query, _item_limit(limit))

    def events(
        self,
        channel: str | None = None,
        receiver: str | None = None,
        *,
        type: Words | None = None,
        active: bool = False,
        role: Role | None = None,
        labels: LabelQuery | None = None,
        since: Time | None = None,
        until: Time | None = None,
        newest_first: bool = False,
        limit: int | None = None,
    ) -> list[Event]:
        """The events that overlap the given time, in order of start.

        `active` keeps those that have not ended. `role` keeps only the sources' own events, or only
        the receivers'.
        """
        query = _time_range(since, until, newest_first)
        query |= {"type": _word_list("type", type), "active": active, "source": _is_source(role)}
        query |= {"channel": channel, "receiver": receiver}
        query |= _label_query(labels)
        return self._transport.items("/v1/events", Event, query, _item_limit(limit))

    def alerts(
        self,
        channel: str | None = None,
        receiver: str | None = None,
        *,
        state: Words | None = None,
        severity: Words | None = None,
        rule: str | None = None,
        role: Role | None = None,
        labels: LabelQuery | None = None,
        since: Time | None = None,
        until: Time | None = None,
        newest_first: bool = False,
        limit: int | None = None,
    ) -> list[Alert]:
        """The alerts that overlap the given time, in order of start. `role` is as for events."""
        query = _time_range(since, until, newest_first)
        query |= {"state": _word_list("state", state), "severity": _word_list("severity", severity)}
        query |= {
            "channel": channel,
            "receiver": receiver,
            "rule": rule,
            "source": _is_source(role),
        }
        query |= _label_query(labels)
        return self._transport.items("/v1/alerts", Alert, query, _item_limit(limit))

    def incidents(
        self,
        channel: str | None = None,
        receiver: str | None = None,
        *,
        state: Words | None = None,
        since: Time | None = None,
        until: Time | None = None,
        limit: int | None = None,
    ) -> list[Incident]:
        """Those that have not ended and then the resolved ones, each newest first."""
        query = _time_range(since, until, newest_first=False)
        query |= {"channel": channel, "receiver": receiver, "state": _word_list("state", state)}
        return self._transport.items("/v1/incidents", Incident, query, _item_limit(limit))

    def incident(self, id: str) -> Incident:
        """The incident with all its alerts, or the one that it has become part of."""
        return self._transport.call("GET", f"/v1/incidents/{_segment('id', id)}", Incident)

    def acknowledge(self, id: str, comment: str = "") -> Incident:
        """Records that the token's holder is dealing with the incident."""
        path, body = f"/v1/incidents/{_segment('id', id)}/ack", {"comment": comment}
        return self._transport.call("POST", path, Incident, body=arguments.json_fields(body))

    def evidence(self, evidence: Evidence) -> tuple[bytes, bytes]:
        """The source's picture and the receiver's, as JPEGs."""
        source, received = (
            self._transport.content(path, "image/jpeg")
            for path in (evidence.source, evidence.received)
        )
        return source, received

    def availability(
        self,
        channel: str | None = None,
        receiver: str | None = None,
        *,
        since: Time | None = None,
        until: Time | None = None,
        by: str = "channel",
        labels: LabelQuery | None = None,
    ) -> AvailabilityReport:
        """How long the picture was good, degraded, bad, without signal and not measured.

        `by` is "channel", "receiver" or a label's key. The span is the last day by default.
        """
        query = _time_range(since, until, newest_first=False) | _label_query(labels)
        query |= {"channel": channel, "receiver": receiver, "by": by}
        return self._transport.call("GET", "/v1/reports/availability", AvailabilityReport, query)

    def rules(self) -> list[Rule]:
        return self._transport.items("/v1/rules", Rule)

    def rule(self, name: str) -> Rule:
        return self._transport.call("GET", _rule_path(name), Rule)

    def set_rule(self, name: str, *, metric: str, **fields: Unpack[RuleFields]) -> Rule:
        """Makes the rule, or replaces it whole. Fields that are left out take their defaults.

        For example, `set_rule("hd_quality", metric="vqm", above=0.3, for_s=10)`.
        """
        # The API has one request for both methods, and tells them apart by the metric.
        if not isinstance(metric, str):
            raise SettingError(f"metric must be a name such as 'vqm', not {metric!r}")
        body = arguments.json_fields({"metric": metric, **fields})
        return self._transport.call("PUT", _rule_path(name), Rule, body=body)

    def update_rule(self, name: str, **fields: Unpack[RuleFields]) -> Rule:
        """Changes the given fields of a rule. Raises `NotFoundError` if there is no such rule.

        A new `above` or `below` discards the old `above`, `below` and `clear`.
        """
        if "metric" in fields:
            raise SettingError("metric cannot be updated; replace the rule with set_rule")
        body = arguments.json_fields(fields)
        # For a rule that is not there, the change itself would be refused for lacking a metric.
        self.rule(name)
        return self._transport.call("PUT", _rule_path(name), Rule, body=body)

    def delete_rule(self, name: str) -> None:
        """Removes the rule and resolves its alerts."""
        self._transport.delete(_rule_path(name))

    def silences(self) -> list[Silence]:
        """The silences that have not ended."""
        return self._transport.items("/v1/silences", Silence)

    def add_silence(
        self,
        *,
        channel: str = "*",
        receiver: str = "*",
        rule: str = "*",
        labels: Mapping[str, str] | None = None,
        start: datetime | str | None = None,
        end: datetime | str | None = None,
        duration_s: float | None = None,
        comment: str = "",
    ) -> Silence:
        """Holds back notifications until `end`, or for `duration_s`. `*` matches any text."""
        fields = {"channel": channel, "receiver": receiver, "rule": rule, "comment": comment}
        times = {"start": _time_text("start", start), "end": _time_text("end", end)}
        body = arguments.json_fields(
            {**fields, **times, "labels": labels or {}, "duration_s": duration_s}
        )
        return self._transport.call("POST", "/v1/silences", Silence, body=body)

    def delete_silence(self, id: str) -> None:
        """Ends the silence. Alerts that are still firing are then delivered."""
        self._transport.delete(f"/v1/silences/{_segment('id', id)}")

    def alert_destinations(self) -> list[Destination]:
        """The webhooks and Alertmanagers, and whether alerts are reaching them."""
        return self._transport.items("/v1/destinations", Destination)

    def check_ready(self) -> None:
        """Raises `UnavailableError`, with the reason, unless the server can score and alert."""
        self._transport.call("GET", "/readyz", dict)

    def stream(
        self,
        channel: str | None = None,
        receiver: str | None = None,
        *,
        type: Words | None = None,
        on_connect: Callable[[], object] | None = None,
        retry_for_s: float = math.inf,
    ) -> Stream:
        """Connects, and returns an iterator over each `Score`, `Event` and `Alert` from now on.

        `type` keeps only "score", "event" or "alert" messages. The first connection must succeed.
        One that is lost later is retried for up to `retry_for_s`, unless the server refuses it.

        The server does not replay what was missed. `on_connect` is called each time a connection
        is made, before its first message, which is the moment to read the current state. Its first
        call comes before this method returns.
        """
        if on_connect is not None and not callable(on_connect):
            raise SettingError(f"on_connect must be a function, not {on_connect!r}")
        retry_for_s = arguments.number("retry_for_s", retry_for_s, 0, math.inf)
        query = {"channel": channel, "receiver": receiver, "type": _word_list("type", type)}
        return Stream(self._transport, query, on_connect, retry_for_s)

    def _whole(self, page: _ChannelPage, filters: dict[str, object]) -> Channel:
        receivers = page.receivers
        if page.receivers_next is not None:
            path = f"{_channel_path(page.channel)}/receivers"
            query = filters | {"cursor": page.receivers_next}
            receivers += tuple(self._transport.items(path, Receiver, query))
        return Channel(channel=page.channel, source=page.source, receivers=receivers)


def _segment(argument: str, name: object) -> str:
    """A name as one segment of a path.

    Escaping would not be enough, since the server decodes a path before it routes it: the
    receiver "a/pins" would name another resource. A valid name has nothing to escape.
    """
    if not isinstance(name, str) or not re.fullmatch(NAME_PATTERN, name):
        raise SettingError(f"{argument} must be {NAME_RULE}, not {name!r}")
    return name


def _channel_path(channel: str) -> str:
    return f"/v1/channels/{_segment('channel', channel)}"


def _receiver_path(channel: str, receiver: str) -> str:
    return f"{_channel_path(channel)}/receivers/{_segment('receiver', receiver)}"


def _rule_path(name: str) -> str:
    return f"/v1/rules/{_segment('name', name)}"


def _is_source(role: Role | None) -> bool | None:
    """The API's `source` filter for a role. None keeps both."""
    return None if role is None else arguments.one_of("role", role, get_args(Role)) == "source"


def _time_text(argument: str, time: Time | None) -> str | None:
    """Refuses a datetime without a zone, which is local time to Python and UTC to the server."""
    if not isinstance(time, datetime):
        return None if time is None else str(time)
    if time.utcoffset() is None:
        raise SettingError(f"{argument} needs a time zone, as in datetime.now(UTC)")
    return time.isoformat()


def _time_range(since: Time | None, until: Time | None, newest_first: bool) -> dict[str, object]:
    return {
        "since": _time_text("since", since),
        "until": _time_text("until", until),
        "order": "desc" if newest_first else None,
    }


def _word_list(argument: str, words: Words | None) -> list[str] | None:
    """Refuses an empty list, which would reach the server as no filter and so match everything."""
    if words is None:
        return None
    listed = list(words) if isinstance(words, Iterable) and not isinstance(words, str) else [words]
    if not listed:
        raise SettingError(f"{argument} is empty; give None for all")
    return listed


def _label_query(labels: LabelQuery | None) -> dict[str, object]:
    if labels is None:
        return {}
    if not isinstance(labels, Mapping):
        raise SettingError(f"labels must be a dict such as {{'region': 'north'}}, not {labels!r}")
    texts = []
    for key, values in labels.items():
        for value in _word_list(f"labels[{key!r}]", values) or [""]:
            if not isinstance(key, str) or not isinstance(value, str):
                raise SettingError(f"labels takes text, not {key!r}: {value!r}")
            if problem := labels_problem({key: value}):
                raise SettingError(problem)
            texts.append(f"{key}={value}")
    return {"label": texts}


def _item_limit(limit: int | None) -> int | None:
    return None if limit is None else arguments.whole_number("limit", limit, 1, sys.maxsize)
