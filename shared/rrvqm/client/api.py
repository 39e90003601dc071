"""`Client`: a method for each thing that the REST API can do."""

import math
import os
from collections.abc import Callable, Mapping
from datetime import datetime
from http import HTTPStatus
from typing import Self, Unpack

from rrvqm import arguments
from rrvqm.client import records
from rrvqm.client.errors import NotFoundError
from rrvqm.client.parameters import (
    LabelQuery,
    Role,
    RuleFields,
    Time,
    Words,
    channel_path,
    is_source,
    item_limit,
    label_query,
    receiver_path,
    rule_path,
    segment,
    time_range,
    time_text,
    word_list,
)
from rrvqm.client.reports import AvailabilityReport
from rrvqm.client.stream import Stream
from rrvqm.client.transport import Transport
from rrvqm.errors import SettingError
from rrvqm.wire.messages import Pins

_DEFAULT_TIMEOUT_S = 10.0
"""Long enough for a busy server, and short enough that a script notices one that hangs."""
_TIMEOUT_RANGE_S = 0.001, 3600.0
"""There is always a timeout, so that no request waits for ever."""
_MAX_STEP_S = 366 * 86_400
"""The longest step that the server summarises."""


class _ChannelPage(records.Channel, frozen=True, kw_only=True):
    """A channel as the server sends it, with only the first of its receivers."""

    receivers_next: str | None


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

    def channels(self, *, labels: LabelQuery | None = None) -> list[records.Channel]:
        """`labels` keeps the receivers that match, and the channels with an agent that does."""
        query = label_query(labels)
        pages = self._transport.items("/v1/channels", _ChannelPage, query)
        return [self._whole(page, query) for page in pages]

    def channel(self, channel: str) -> records.Channel:
        return self._whole(self._transport.call("GET", channel_path(channel), _ChannelPage), {})

    def source(self, channel: str) -> records.Source:
        page = self._transport.call("GET", channel_path(channel), _ChannelPage, {"limit": 1})
        if page.source is None:
            raise NotFoundError(f"there is no source of channel {channel}", HTTPStatus.NOT_FOUND)
        return page.source

    def receivers(
        self, channel: str, *, labels: LabelQuery | None = None
    ) -> list[records.Receiver]:
        path = f"{channel_path(channel)}/receivers"
        return self._transport.items(path, records.Receiver, label_query(labels))

    def receiver(self, channel: str, receiver: str) -> records.Receiver:
        return self._transport.call("GET", receiver_path(channel, receiver), records.Receiver)

    def still(self, channel: str, receiver: str | None = None) -> bytes:
        """The latest still of the receiver, or else of the source, as a JPEG.

        Raises `NotFoundError`, with the reason, if there is none.
        """
        source = f"{channel_path(channel)}/source"
        path = source if receiver is None else receiver_path(channel, receiver)
        return self._transport.content(f"{path}/still", "image/jpeg")

    def delete_source(self, channel: str) -> None:
        """Forgets the source and resolves its alerts. A running agent starts afresh."""
        self._transport.delete(f"{channel_path(channel)}/source")

    def delete_receiver(self, channel: str, receiver: str) -> None:
        """Removes the receiver with its history. A running agent starts afresh."""
        self._transport.delete(receiver_path(channel, receiver))

    def set_pins(self, channel: str, receiver: str, pins: arguments.PinsDict | Pins) -> Pins:
        """Fixes calibration values, such as `{"shift_x": 0}`, in place of any earlier pins."""
        path = f"{receiver_path(channel, receiver)}/pins"
        return self._transport.call("PUT", path, Pins, body=arguments.checked_pins("pins", pins))

    def delete_pins(self, channel: str, receiver: str) -> None:
        self._transport.delete(f"{receiver_path(channel, receiver)}/pins")

    def scores(
        self,
        channel: str,
        receiver: str,
        *,
        since: Time | None = None,
        until: Time | None = None,
        newest_first: bool = False,
        limit: int | None = None,
    ) -> list[records.Score]:
        """Every score that is still kept. `since=-300` gives those of the last five minutes."""
        path = f"{receiver_path(channel, receiver)}/scores"
        query = time_range(since, until, newest_first)
        return self._transport.items(path, records.Score, query, item_limit(limit))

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
    ) -> list[records.ScoreSummary]:
        """The mean and the worst of each step. Multiples of 60 s reach furthest back."""
        query = time_range(since, until, newest_first)
        query["step"] = arguments.whole_number("step_s", step_s, 2, _MAX_STEP_S)
        path = f"{receiver_path(channel, receiver)}/scores"
        return self._transport.items(path, records.ScoreSummary, query, item_limit(limit))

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
    ) -> list[records.Event]:
        """The events that overlap the given time, in order of start.

        `active` keeps those that have not ended. `role` keeps only the sources' own events, or only
        the receivers'.
        """
        query = time_range(since, until, newest_first)
        query |= {"type": word_list("type", type), "active": active, "source": is_source(role)}
        query |= {"channel": channel, "receiver": receiver}
        query |= label_query(labels)
        return self._transport.items("/v1/events", records.Event, query, item_limit(limit))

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
    ) -> list[records.Alert]:
        """The alerts that overlap the given time, in order of start. `role` is as for events."""
        query = time_range(since, until, newest_first)
        query |= {"state": word_list("state", state), "severity": word_list("severity", severity)}
        query |= {"channel": channel, "receiver": receiver, "rule": rule, "source": is_source(role)}
        query |= label_query(labels)
        return self._transport.items("/v1/alerts", records.Alert, query, item_limit(limit))

    def incidents(
        self,
        channel: str | None = None,
        receiver: str | None = None,
        *,
        state: Words | None = None,
        since: Time | None = None,
        until: Time | None = None,
        limit: int | None = None,
    ) -> list[records.Incident]:
        """Those that have not ended and then the resolved ones, each newest first."""
        query = time_range(since, until, newest_first=False)
        query |= {"channel": channel, "receiver": receiver, "state": word_list("state", state)}
        return self._transport.items("/v1/incidents", records.Incident, query, item_limit(limit))

    def incident(self, id: str) -> records.Incident:
        """The incident with all its alerts, or the one that it has become part of."""
        return self._transport.call("GET", f"/v1/incidents/{segment('id', id)}", records.Incident)

    def acknowledge(self, id: str, comment: str = "") -> records.Incident:
        """Records that the token's holder is dealing with the incident."""
        path, body = f"/v1/incidents/{segment('id', id)}/ack", {"comment": comment}
        return self._transport.call(
            "POST", path, records.Incident, body=arguments.json_fields(body)
        )

    def evidence(self, evidence: records.Evidence) -> tuple[bytes, bytes]:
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
        query = time_range(since, until, newest_first=False) | label_query(labels)
        query |= {"channel": channel, "receiver": receiver, "by": by}
        return self._transport.call("GET", "/v1/reports/availability", AvailabilityReport, query)

    def rules(self) -> list[records.Rule]:
        return self._transport.items("/v1/rules", records.Rule)

    def rule(self, name: str) -> records.Rule:
        return self._transport.call("GET", rule_path(name), records.Rule)

    def set_rule(self, name: str, *, metric: str, **fields: Unpack[RuleFields]) -> records.Rule:
        """Makes the rule, or replaces it whole. Fields that are left out take their defaults.

        For example, `set_rule("hd_quality", metric="vqm", above=0.3, for_s=10)`.
        """
        # The API has one request for both methods, and tells them apart by the metric.
        if not isinstance(metric, str):
            raise SettingError(f"metric must be a name such as 'vqm', not {metric!r}")
        body = arguments.json_fields({"metric": metric, **fields})
        return self._transport.call("PUT", rule_path(name), records.Rule, body=body)

    def update_rule(self, name: str, **fields: Unpack[RuleFields]) -> records.Rule:
        """Changes the given fields of a rule. Raises `NotFoundError` if there is no such rule.

        A new `above` or `below` discards the old `above`, `below` and `clear`.
        """
        if "metric" in fields:
            raise SettingError("metric cannot be updated; replace the rule with set_rule")
        body = arguments.json_fields(fields)
        # For a rule that is not there, the change itself would be refused for lacking a metric.
        self.rule(name)
        return self._transport.call("PUT", rule_path(name), records.Rule, body=body)

    def delete_rule(self, name: str) -> None:
        """Removes the rule and resolves its alerts."""
        self._transport.delete(rule_path(name))

    def silences(self) -> list[records.Silence]:
        """The silences that have not ended."""
        return self._transport.items("/v1/silences", records.Silence)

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
    ) -> records.Silence:
        """Holds back notifications until `end`, or for `duration_s`. `*` matches any text."""
        fields = {"channel": channel, "receiver": receiver, "rule": rule, "comment": comment}
        times = {"start": time_text("start", start), "end": time_text("end", end)}
        # A server of release 0.1 refuses the field, so it is sent only when it is used.
        chosen = {"labels": labels} if labels else {}
        body = arguments.json_fields({**fields, **chosen, **times, "duration_s": duration_s})
        return self._transport.call("POST", "/v1/silences", records.Silence, body=body)

    def delete_silence(self, id: str) -> None:
        """Ends the silence. Alerts that are still firing are then delivered."""
        self._transport.delete(f"/v1/silences/{segment('id', id)}")

    def alert_destinations(self) -> list[records.AlertDestination]:
        """The webhooks and Alertmanagers, and whether alerts are reaching them."""
        return self._transport.items("/v1/destinations", records.AlertDestination)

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
        query = {"channel": channel, "receiver": receiver, "type": word_list("type", type)}
        return Stream(self._transport, query, on_connect, retry_for_s)

    def _whole(self, page: _ChannelPage, filters: dict[str, object]) -> records.Channel:
        receivers = page.receivers
        if page.receivers_next is not None:
            path = f"{channel_path(page.channel)}/receivers"
            query = filters | {"cursor": page.receivers_next}
            receivers += tuple(self._transport.items(path, records.Receiver, query))
        return records.Channel(channel=page.channel, source=page.source, receivers=receivers)
