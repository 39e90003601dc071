"""Decides when a failed notification is retried, and when it is dropped."""

import math
from collections.abc import Sequence
from datetime import UTC
from email.utils import parsedate_to_datetime
from typing import NamedTuple

from rr_server.models.alerts import Alert

_MAX_PAUSE_S = 30.0
"""The back-off stops growing here, so that delivery resumes soon after a destination is back."""
MAX_RETRY_AFTER_S = 300.0
"""The longest `Retry-After` that is honoured, so that a destination cannot delay alerts for
hours."""

_BAD_BODY_STATUSES = (400, 413, 415, 422)
_TRANSIENT_STATUSES = (408, 425, 429)
_MAX_PAUSE_WHEN_REFUSED_S = 2.0
"""A refusal may be of one notification only, so it delays the others by no more than this."""
_TRIES_FOR_A_BAD_BODY = 4
"""Sending the same body again is unlikely to help."""
_REFUSED_FOR_S = 3600.0
"""Any other refusal may only mean a redeployment or an expired key. An alert that is over is still
news for this long."""

_Topic = tuple[str, str | None, str]
"""A channel, a receiver and a rule. The changes of one topic are delivered in order."""


def pause_s(first_s: float, tries: int, retry_after_s: float | None) -> float:
    """Returns the pause after `tries` failures in a row. It doubles from `first_s`."""
    backoff_s = min(first_s * 2.0 ** min(tries - 1, 10), _MAX_PAUSE_S)
    return max(backoff_s, min(retry_after_s or 0.0, MAX_RETRY_AFTER_S))


def pause_for_all_s(
    first_s: float, tries: int, status: int | None, retry_after_s: float | None
) -> float:
    """Returns how long nothing at all is sent to a destination that has failed."""
    if is_refusal(status) and retry_after_s is None:
        return min(pause_s(first_s, tries, None), _MAX_PAUSE_WHEN_REFUSED_S)
    return pause_s(first_s, tries, retry_after_s)


def is_refusal(status: int | None) -> bool:
    """False for no response, a 5xx status and the statuses that mean "try later"."""
    return status is not None and status < 500 and status not in _TRANSIENT_STATUSES


def should_give_up(status: int | None, tries: int, age_s: float) -> bool:
    """True if a notification should be dropped, unless its alert is still firing."""
    if status in _BAD_BODY_STATUSES:
        return tries >= _TRIES_FOR_A_BAD_BODY
    return is_refusal(status) and age_s > _REFUSED_FOR_S


class _Refusal(NamedTuple):
    tries: int
    retry_s: float


_NOT_REFUSED = _Refusal(0, -math.inf)


class Refusals:
    """The topics whose notifications a destination has refused. They wait, while others go."""

    def __init__(self) -> None:
        self._refused: dict[_Topic, _Refusal] = {}

    def note(self, alerts: Sequence[Alert], first_pause_s: float, now_s: float) -> int:
        """Returns how often in a row the alerts have now been refused."""
        topics = set(map(_topic, alerts))
        tries = 1 + min(self._refused.get(topic, _NOT_REFUSED).tries for topic in topics)
        refusal = _Refusal(tries, now_s + pause_s(first_pause_s, tries, None))
        self._refused |= dict.fromkeys(topics, refusal)
        return tries

    def forget(self, alerts: Sequence[Alert]) -> None:
        for topic in map(_topic, alerts):
            self._refused.pop(topic, None)

    def turns(self, alerts: Sequence[Alert], now_s: float) -> list[list[int]]:
        """The positions of the alerts that may be tried now, the least often refused first."""
        by_tries: dict[int, list[int]] = {}
        for position, topic in enumerate(map(_topic, alerts)):
            refusal = self._refused.get(topic, _NOT_REFUSED)
            if now_s >= refusal.retry_s:
                by_tries.setdefault(refusal.tries, []).append(position)
        return [by_tries[tries] for tries in sorted(by_tries)]


def _topic(alert: Alert) -> _Topic:
    return alert.channel, alert.receiver, alert.rule


def parse_retry_after(value: str, date: str, now_s: float) -> float | None:
    """Returns the seconds that a `Retry-After` header asks for, or None if it is unreadable.

    A date in it is compared with the response's own `Date` header, since clocks may differ.
    """
    value = value.strip()
    if value.isascii() and value.replace(".", "", 1).isdigit():
        return float(value)
    if (until_s := _unix_s(value)) is None:
        return None
    return max(until_s - (_unix_s(date) or now_s), 0.0)


def _unix_s(date: str) -> float | None:
    try:
        moment = parsedate_to_datetime(date)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None
