"""An alert's state, as it is stored in its subject's record."""

import hashlib
from typing import Any, Literal

from msgspec import Struct
from msgspec.structs import replace

from rr_server.clock import Calendar
from rr_server.subject import Subject

Reason = Literal["recovered", "stopped", "rule_removed", "rule_changed", "deleted"]
"""Why an alert was resolved. Only `recovered` means that the fault is over."""


class ActiveAlert(Struct, frozen=True, omit_defaults=True):
    """The state of one rule's alert on one subject. Times are steady time.

    The field names are stored keys. `rr_server.models.alerts.Alert` is what the API shows of it.
    """

    rule: str
    metric: str
    severity: str
    summary: str
    start_s: float
    """When the rule was first breached."""
    read_s: float
    """The time of its latest reading."""
    value: float | None = None
    """The measured value when the state last changed."""
    last_value: float | None = None
    """The latest measured value while the alert is firing."""
    fired_s: float | None = None
    found_s: float = 0.0
    """When the server decided that it had fired. For replayed data this is later than `fired_s`."""
    clear_s: float | None = None
    """Since when the readings have been healthy, while the alert waits out `clear_for_s`."""
    end_s: float | None = None
    reason: Reason | None = None
    silenced: bool = False
    replayed: bool = False
    """It fired on replayed data, and its notification is being held back."""
    notified: bool = False
    detail: str = ""
    """What was found, from the latest reading that breached the rule."""
    cause: str = ""
    """The score's `cause` when the alert fired, or "packet loss" for a freeze at a loss."""
    labels: dict[str, str] = {}
    notified_labels: dict[str, str] | None = None
    """The labels that it was notified with, if they have changed since. Alertmanager knows the
    alert by them, and would not resolve it under others."""

    @property
    def state(self) -> str:
        if self.fired_s is None:
            return "pending"
        return "firing" if self.end_s is None else "resolved"

    def with_labels(self, labels: dict[str, str]) -> "ActiveAlert":
        if labels == self.labels:
            return self
        first = self.labels if self.notified_labels is None else self.notified_labels
        differs = self.notified and first != labels
        return replace(self, labels=labels, notified_labels=first if differs else None)

    def document(self, subject: Subject, calendar: Calendar) -> dict[str, Any]:
        """Returns the alert as the API and notifications show it."""
        identity = f"{subject}|{self.rule}|{calendar.unix_ms(self.start_s)}"
        return {
            "id": hashlib.sha256(identity.encode()).hexdigest()[:20],
            "rule": self.rule,
            "channel": subject.channel,
            "receiver": subject.receiver,
            "state": self.state,
            "severity": self.severity,
            "metric": self.metric,
            "value": self.value,
            "summary": self.summary,
            "detail": self.detail,
            "cause": self.cause,
            "labels": self.labels,
            "notified_labels": self.notified_labels,
            "start": calendar.date(self.start_s),
            "fired": None if self.fired_s is None else calendar.date(self.fired_s),
            "end": None if self.end_s is None else calendar.date(self.end_s),
            "reason": self.reason,
            "silenced": self.silenced,
            "replayed": self.replayed,
            "notified": self.notified,
        }
