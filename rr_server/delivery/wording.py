"""The human-readable text of a notification, and its link to the dashboard."""

import socket
from collections import Counter
from collections.abc import Sequence

from rr_server.models.alerts import Alert
from rr_server.settings import ServerSettings

_ENDINGS = {
    "recovered": "recovered",
    "stopped": "the agent was stopped, and the fault may still be there",
    "rule_removed": "the rule was removed, and the fault may still be there",
    "rule_changed": "the rule's severity was changed, and a new alert takes this one's place",
    "deleted": "it was deleted, and the fault may still be there",
}
_MAX_CAUSES = 3
"""A group's causes are named up to this many, the commonest first, so that they fit in a line."""
_ANY_ADDRESS = ("", "0.0.0.0", "::")


def describe(alerts: Sequence[Alert]) -> str:
    """Returns one line of text for alerts that share their rule, state and reason."""
    first = alerts[0]
    measured = ""
    if figures := values(alerts):
        when = {None: "measured", "recovered": "now"}.get(first.reason, "last measured")
        measured = f" ({when} {figures})"
    because = f", caused by {words}" if (words := cause(alerts)) else ""
    if first.reason is None:
        return first.summary + measured + because + _finding(alerts)
    return f"{_ENDINGS[first.reason]}{measured}. The alert was: {first.summary}{because}"


def affected(alerts: Sequence[Alert], receiver_count: int) -> str:
    """Names the receiver of a single alert, and counts those of several."""
    if len(alerts) == 1:
        return alerts[0].receiver or "source"
    count = sum(alert.receiver is not None for alert in alerts)
    # Receivers that have been deleted are no longer counted in their channel.
    receivers = f"{count} of {max(count, receiver_count)} receivers"
    return receivers if count == len(alerts) else f"source and {receivers}"


def values(alerts: Sequence[Alert]) -> str:
    """Returns the alerts' value, or their range. It is empty for a rule on a condition."""
    found = [alert.value for alert in alerts if alert.value is not None]
    if not found:
        return ""
    least, most = f"{min(found):.3g}", f"{max(found):.3g}"
    return least if least == most else f"{least} to {most}"


def cause(alerts: Sequence[Alert]) -> str:
    """Returns the alerts' cause. If they differ, each is given with its count."""
    counts = Counter(alert.cause for alert in alerts if alert.cause).most_common(_MAX_CAUSES)
    return ", ".join(
        words if count == len(alerts) else f"{words} at {count}" for words, count in counts
    )


def shared_labels(alerts: Sequence[Alert]) -> dict[str, str]:
    """Returns the labels that all of the alerts have."""
    return {
        key: value
        for key, value in alerts[0].labels.items()
        if all(alert.labels.get(key) == value for alert in alerts)
    }


def _finding(alerts: Sequence[Alert]) -> str:
    """What was found. If the receivers differ, it is given for the first that has a finding."""
    first = next((alert for alert in alerts if alert.detail), None)
    if first is None:
        return ""
    is_shared = all(alert.detail == first.detail for alert in alerts)
    return f": {first.detail}" if is_shared else f". At {first.receiver}: {first.detail}"


def group_link(alerts: Sequence[Alert], server: ServerSettings) -> str | None:
    """Returns the URL of a single alert's page, or of the channel's for several."""
    first = alerts[0]
    return link(dashboard_url(server), first.channel, first.receiver if len(alerts) == 1 else None)


def link(dashboard_url: str | None, channel: str, receiver: str | None) -> str | None:
    """Returns the URL of a receiver's or a channel's page. Valid names never need escaping."""
    if dashboard_url is None:
        return None
    page = f"?q={channel}" if receiver is None else f"receivers/{channel}/{receiver}"
    return f"{dashboard_url.partition('#')[0].rstrip('/')}/#/{page}"


def dashboard_url(server: ServerSettings) -> str | None:
    """Returns `public_url`, or else the address that the server listens on, if that is known."""
    if server.public_url or not server.port:
        return server.public_url or None
    host = server.host.strip("[]")
    host = socket.gethostname() if host in _ANY_ADDRESS else host
    host = f"[{host}]" if ":" in host else host
    return f"{'https' if server.tls_cert else 'http'}://{host}:{server.port}"


def is_web_address(url: str) -> bool:
    """True if a chat service or a browser would take the URL for a link to a page."""
    return url.strip().lower().startswith(("http://", "https://"))
