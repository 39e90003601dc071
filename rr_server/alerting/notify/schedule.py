"""Decides which queued alerts go out together, when they are retried, and when they are dropped."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from rrvqm.documents import Alert

_FIRST_PAUSE_S = 0.5
"""The pause after a first failure is short, since many pass at once. It then doubles."""
_MAX_PAUSE_S = 30.0
"""The back-off stops growing here, so that delivery resumes soon after a destination is back."""
_MAX_RETRY_AFTER_S = 300.0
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


class QueuedAlert(NamedTuple):
    id: bytes
    alert: Alert
    queued_s: float


def next_group(
    queued: Sequence[QueuedAlert], refusals: "Refusals", wait_s: float, now_s: float
) -> list[QueuedAlert]:
    """The alerts of the next notification, once the first has waited `wait_s` for the others."""
    for turn in refusals.turns(queued, now_s):
        if not 0 <= now_s - turn[0].queued_s < wait_s:
            ready = [one for one in turn if one.queued_s <= turn[0].queued_s + wait_s]
            return [ready[at] for at in first_group([one.alert for one in ready])]
    return []


def first_group(alerts: Sequence[Alert]) -> list[int]:
    """Returns the positions of the alerts that can go in one notification with the first.

    They share its channel, rule, severity, state and reason. An alert is left out if an earlier one
    has the same receiver and rule, so that each receiver's changes are delivered in order.
    """
    first = alerts[0]
    group, seen = [], set()
    for position, alert in enumerate(alerts):
        if (alert.channel, alert.rule) == (first.channel, first.rule):
            is_alike = _kind(alert) == _kind(first)
            if is_alike and alert.receiver not in seen:
                group.append(position)
            seen.add(alert.receiver)
    return group


def _kind(alert: Alert) -> tuple[str, str, str | None]:
    return alert.severity, alert.state, alert.reason


def pause_s(tries: int, retry_after_s: float | None) -> float:
    """Returns the pause after `tries` failures in a row."""
    backoff_s = min(_FIRST_PAUSE_S * 2.0 ** min(tries - 1, 10), _MAX_PAUSE_S)
    return max(backoff_s, min(retry_after_s or 0.0, _MAX_RETRY_AFTER_S))


def pause_for_all_s(tries: int, status: int | None, retry_after_s: float | None) -> float:
    """Returns how long nothing at all is sent to a destination that has failed."""
    if is_refusal(status) and retry_after_s is None:
        return min(pause_s(tries, None), _MAX_PAUSE_WHEN_REFUSED_S)
    return pause_s(tries, retry_after_s)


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

    def note(self, alerts: Sequence[Alert], now_s: float) -> int:
        """Returns how often in a row the alerts have now been refused."""
        topics = set(map(_topic, alerts))
        tries = 1 + min(self._refused.get(topic, _NOT_REFUSED).tries for topic in topics)
        refusal = _Refusal(tries, now_s + pause_s(tries, None))
        self._refused |= dict.fromkeys(topics, refusal)
        return tries

    def forget(self, alerts: Sequence[Alert]) -> None:
        for topic in map(_topic, alerts):
            self._refused.pop(topic, None)

    def turns(self, queued: Sequence[QueuedAlert], now_s: float) -> list[list[QueuedAlert]]:
        """The alerts that may be tried now, in sets, the least often refused first."""
        by_tries: dict[int, list[QueuedAlert]] = {}
        for one in queued:
            refusal = self._refused.get(_topic(one.alert), _NOT_REFUSED)
            if now_s >= refusal.retry_s:
                by_tries.setdefault(refusal.tries, []).append(one)
        return [by_tries[tries] for tries in sorted(by_tries)]


def _topic(alert: Alert) -> _Topic:
    return alert.channel, alert.receiver, alert.rule
