"""The bodies and headers of the requests to plain webhooks and to Alertmanager."""

import base64
import hashlib
import hmac
from collections.abc import Sequence
from typing import Any

from rr_server.delivery import wording
from rr_server.fields import rfc3339
from rr_server.models.alerts import Alert
from rr_server.models.labels import prefixed
from rr_server.settings import ServerSettings

REPEAT_S = 60.0
"""How often firing alerts are sent to Alertmanager again. It expects about once a minute."""
_VALID_S = 4 * REPEAT_S
"""Alertmanager resolves an alert this long after it was last sent, so a few repeats may fail."""

_CHANNEL_WIDE_SHARE = 0.5
"""A fault on more than this share of a channel's receivers most likely has one cause upstream."""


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


def notification_id(alerts: Sequence[Alert]) -> str:
    """Returns an id that stays the same when the notification is retried."""
    identity = ",".join(sorted(f"{alert.id}:{alert.state}" for alert in alerts))
    return hashlib.sha256(identity.encode()).hexdigest()[:32]


def notification(alerts: Sequence[Alert], receivers: int, server: ServerSettings) -> dict[str, Any]:
    """Builds a webhook's body for one group of alerts, on a channel with `receivers` receivers."""
    first = alerts[0]
    affected = sum(alert.receiver is not None for alert in alerts)
    is_alone = len(alerts) == 1
    # A fault is channel-wide if it is on the source, or on several receivers and over half of them.
    is_channel_wide = affected < len(alerts) or affected > max(_CHANNEL_WIDE_SHARE * receivers, 1)
    who = wording.affected(alerts, receivers)
    dashboard = wording.dashboard_url(server)
    link = wording.group_link(alerts, server)
    text = f"[{first.state}] {first.channel}, {who}: {wording.describe(alerts)}"
    return {
        "version": 1,
        "id": notification_id(alerts),
        "state": first.state,
        "reason": first.reason,
        "rule": first.rule,
        "severity": first.severity,
        "channel": first.channel,
        "receiver": first.receiver if is_alone else None,
        "channel_wide": is_channel_wide,
        "value": first.value if is_alone else None,
        "cause": wording.cause(alerts),
        "labels": wording.shared_labels(alerts),
        "text": f"{text} {link}" if link else text,
        "url": server.public_url,
        "link": link,
        "alerts": [
            alert.model_dump(mode="json")
            | {"link": wording.link(dashboard, alert.channel, alert.receiver)}
            for alert in alerts
        ],
    }


def signing_key(secret: str) -> bytes:
    """Returns a secret's bytes. As in Standard Webhooks, what follows `whsec_` is base64.

    Raises ValueError if it is not.
    """
    if secret.startswith("whsec_"):
        return base64.b64decode(secret.removeprefix("whsec_"), validate=True)
    return secret.encode()


def webhook_headers(id_: str, body: bytes, key: bytes | None, now_s: float) -> dict[str, str]:
    """Returns the Standard Webhooks headers, with a signature if there is a key."""
    headers = {"webhook-id": id_, "webhook-timestamp": str(int(now_s))}
    if key is not None:
        digest = hmac.digest(key, f"{id_}.{int(now_s)}.".encode() + body, "sha256")
        headers["webhook-signature"] = "v1," + base64.b64encode(digest).decode()
    return headers


def alertmanager_alert(alert: Alert, server: ServerSettings, now_s: float) -> dict[str, Any]:
    """Builds one alert for Alertmanager's API.

    Alertmanager identifies an alert by its labels, so values that change go in the annotations.
    """
    labels = {"alertname": alert.rule, "channel": alert.channel, "severity": alert.severity}
    if alert.receiver is not None:
        labels["receiver"] = alert.receiver
    labels |= prefixed(alert.labels if alert.notified_labels is None else alert.notified_labels)
    annotations = {"summary": alert.summary, "id": alert.id, "metric": alert.metric}
    annotations["description"] = wording.describe([alert])
    if alert.reason is not None:
        annotations["reason"] = alert.reason
    if alert.cause:
        annotations["cause"] = alert.cause
    if alert.value is not None:
        annotations["value"] = f"{alert.value:g}"
    # After a step back of the wall clock our dates are ahead of it, which Alertmanager would obey.
    starts_s = min((alert.fired or alert.start).timestamp(), now_s)
    document = {
        "labels": labels | {"service": "rrvqm"},
        "annotations": annotations,
        "startsAt": rfc3339(starts_s),
        "endsAt": rfc3339(min(alert.end.timestamp(), now_s) if alert.end else now_s + _VALID_S),
    }
    link = wording.link(wording.dashboard_url(server), alert.channel, alert.receiver)
    return document | {"generatorURL": link} if link else document
