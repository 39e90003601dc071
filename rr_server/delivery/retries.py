"""Decides when a failed notification is retried, and when it is dropped."""

from datetime import UTC
from email.utils import parsedate_to_datetime

_MAX_PAUSE_S = 30.0
"""The back-off stops growing here, so that delivery resumes soon after a destination is back."""
MAX_RETRY_AFTER_S = 300.0
"""The longest `Retry-After` that is honoured, so that a destination cannot delay alerts for
hours."""

_BAD_BODY_STATUSES = (400, 413, 415, 422)
_TRANSIENT_STATUSES = (408, 425, 429)
_TRIES_WHEN_REJECTED = 4
"""Attempts before a rejected notification is dropped, if others are waiting behind it or its body
was the problem. It is small because retrying is unlikely to help, and blocks the queue."""
_TRIES_WHEN_ALONE = 25
"""Attempts when nothing else is waiting: about ten minutes. A 404 may only mean that the
destination is being redeployed."""


def pause_s(first_s: float, tries: int, retry_after_s: float | None) -> float:
    """Returns the pause after `tries` failures in a row. It doubles from `first_s`."""
    backoff_s = min(first_s * 2.0 ** min(tries - 1, 10), _MAX_PAUSE_S)
    return max(backoff_s, min(retry_after_s or 0.0, MAX_RETRY_AFTER_S))


def should_give_up(status: int | None, tries: int, *, others_wait: bool) -> bool:
    """True if the notification should be dropped. `status` is None if there was no response.

    No response, a 5xx status and the statuses that mean "try later" are retried without limit.
    """
    if status is None or status >= 500 or status in _TRANSIENT_STATUSES:
        return False
    is_brief = others_wait or status in _BAD_BODY_STATUSES
    return tries >= (_TRIES_WHEN_REJECTED if is_brief else _TRIES_WHEN_ALONE)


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
