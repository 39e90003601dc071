"""Alerts, as the API and notifications show them."""

from datetime import UTC, datetime

from rrvqm.documents import Alert


def alert(**changes):
    """A firing alert on the score, with these changes."""
    time = datetime(2026, 1, 2, tzinfo=UTC)
    fields = {"id": "a", "rule": "poor_quality", "channel": "news", "receiver": "leeds"}
    fields |= {"state": "firing", "severity": "critical", "metric": "vqm", "value": 0.72}
    fields |= {"summary": "vqm is above 0.6", "cause": "packet loss", "labels": {"region": "north"}}
    fields |= {"start": time, "fired": time, "end": None, "reason": None}
    return Alert(**fields | {"silenced": False, "replayed": False, "notified": True} | changes)
