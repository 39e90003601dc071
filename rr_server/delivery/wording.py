"""The human-readable text of a notification, and its link to the dashboard."""

import socket
from collections.abc import Sequence

from rr_server.models.alerts import Alert
from rr_server.settings import ServerSettings

_ENDINGS = {
    "recovered": "recovered",
    "stopped": "the agent was stopped, and the fault may still be there",
    "rule_removed": "the rule was removed, and the fault may still be there",
    "deleted": "it was deleted, and the fault may still be there",
}
_ANY_ADDRESS = ("", "0.0.0.0", "::")


def describe(alerts: Sequence[Alert]) -> str:
    """Returns one line of text for alerts that share their rule, state and reason."""
    first = alerts[0]
    values = [alert.value for alert in alerts if alert.value is not None]
    measured = ""
    if values:
        least, most = f"{min(values):.3g}", f"{max(values):.3g}"
        when = {None: "measured", "recovered": "now"}.get(first.reason, "last measured")
        measured = f" ({when} {least})" if least == most else f" ({when} {least} to {most})"
    if first.reason is None:
        return first.summary + measured + _finding(alerts)
    return f"{_ENDINGS[first.reason]}{measured}. The alert was: {first.summary}"


def _finding(alerts: Sequence[Alert]) -> str:
    """What was found. If the receivers differ, it is given for the first that has a finding."""
    first = next((alert for alert in alerts if alert.detail), None)
    if first is None:
        return ""
    is_shared = all(alert.detail == first.detail for alert in alerts)
    return f": {first.detail}" if is_shared else f". At {first.receiver}: {first.detail}"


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
