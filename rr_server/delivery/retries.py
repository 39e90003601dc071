"""When a notification that failed is tried again, and when it is given up."""

from datetime import UTC
from email.utils import parsedate_to_datetime

_MAX_PAUSE_S = 30.0
MAX_RETRY_AFTER_S = 300.0
"""A destination may ask for a longer wait, but an outage must not go untold for longer."""

_BAD_BODY_STATUSES = (400, 413, 415, 422)
_TRANSIENT_STATUSES = (408, 425, 429)
_TRIES_WHEN_REJECTED = 4
_TRIES_WHEN_ALONE = 25
"""About ten minutes. A 404 may only be a deployment, and a lone notification holds up nothing."""


def pause_s(first_s: float, tries: int, retry_after_s: float | None) -> float:
    """After so many tries have failed in a row. It doubles from `first_s`."""
    backoff_s = min(first_s * 2.0 ** min(tries - 1, 10), _MAX_PAUSE_S)
    return max(backoff_s, min(retry_after_s or 0.0, MAX_RETRY_AFTER_S))


def should_give_up(status: int | None, tries: int, *, others_wait: bool) -> bool:
    """Whether to give up. No answer, a server's error and "not now" are tried without end."""
    if status is None or status >= 500 or status in _TRANSIENT_STATUSES:
        return False
    is_brief = others_wait or status in _BAD_BODY_STATUSES
    return tries >= (_TRIES_WHEN_REJECTED if is_brief else _TRIES_WHEN_ALONE)


def parse_retry_after(value: str, date: str, now_s: float) -> float | None:
    """Seconds, from a `Retry-After` header. A date in it goes by the answer's own `Date`."""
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
