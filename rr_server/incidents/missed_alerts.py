"""Finds the changes of alerts that never reached the correlator's inbox.

A failover can lose them, and a server of release 0.1 posts none.
"""

from collections.abc import Mapping
from datetime import UTC, datetime

from rr_server.fields import to_ms
from rr_server.incidents.grouping import ChannelIncidents
from rr_server.models.alerts import Alert
from rr_server.store.journal import Journals
from rr_server.subject import Subject


async def missed_alerts(
    journals: Journals, channels: Mapping[str, ChannelIncidents], unix_s: float
) -> list[Alert]:
    """Every firing alert that no incident has, and the end of each that an incident has as firing
    although it is not. Raises StoreError."""
    missed, firing = [], set()
    async for alert in journals.alerts(only=["open"]):
        if alert.state == "firing":
            firing.add(alert.id)
            incidents = channels.get(alert.channel)
            if incidents is None or incidents.member(alert.id) is None:
                missed.append(alert)
    for incidents in channels.values():
        for member in incidents.members():
            if member.end_s is None and member.id not in firing:
                missed.append(
                    await _latest(journals, Alert.model_validate(member.document), unix_s)
                )
    return missed


async def _latest(journals: Journals, alert: Alert, unix_s: float) -> Alert:
    """The alert as its subject's own journal has it. If that is gone, so is the subject."""
    subject, start_ms = Subject(alert.channel, alert.receiver), to_ms(alert.start.timestamp())
    async for stored in journals.alerts(subject, since_ms=start_ms, until_ms=start_ms):
        if stored.id == alert.id and stored.fired is not None:
            return stored
    ended = {"state": "resolved", "reason": "deleted", "end": datetime.fromtimestamp(unix_s, UTC)}
    return alert.model_copy(update=ended)
