"""Keeps a source's fault from alerting on each of its receivers, and hides no fault in doing so."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from rr_server.alerts.machine import Reading
from rr_server.models.active_alert import ActiveAlert
from rr_server.models.rules import EVENT_TYPES, SEVERITIES, Rule
from rr_server.store.records import Record

RECOVERY_GRACE_S = 3.0
"""After a source is back, and its video has had time to arrive, faults still under way end."""
SOURCE_ALERT_WAIT_S = 5.0
"""How much longer a receiver's lost signal waits while its source is away too, so that the
source's alert can fire first. The source's agent needs 2 s to notice, a checkpoint takes up to
1.25 s, and a receiver may be 1 s ahead."""

_OUTAGE_METRICS = ("signal_lost", "agent_silent")
_COMPARISON_METRICS = {"freeze", "black", "content_mismatch", "delay_changed", "coverage"}
"""These come from setting a receiver beside its source, so a gap in the source can cause them."""
_SOURCE_DEPENDENT_METRICS = {*EVENT_TYPES, "coverage", "not_measured"}


class SourceStatus(NamedTuple):
    """How a channel's source is doing. The default is a healthy source, or none at all."""

    is_missing: bool = False
    """Its agent is silent, stopped or without video."""
    is_stopped: bool = False
    gap_s: float = -math.inf
    """The latest time at which its video is known to have been missing."""
    alerts: Sequence[ActiveAlert] = ()

    def has_announced_outage(self, rules: Sequence[Rule]) -> bool:
        """Whether people are told of its outage, as urgently as a receiver's `rules` would."""
        least = max((SEVERITIES.index(rule.severity) for rule in rules), default=0)
        return any(
            alert.metric in _OUTAGE_METRICS
            and alert.state == "firing"
            and (alert.notified or not alert.silenced)
            and SEVERITIES.index(alert.severity) >= least
            for alert in self.alerts
        )


class Inhibitor:
    """For one receiver. Its deadlines are in the record, so that they outlast a connection."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self.source = SourceStatus()

    def follow(
        self, source: SourceStatus, is_outage_announced: bool, delay_s: float, now_s: float
    ) -> None:
        """The receiver shows the source's video `delay_s` later."""
        record, self.source = self._record, source
        self.note_source_gap(source.gap_s + delay_s)
        if is_outage_announced:
            record.inhibited_until_s = now_s + delay_s + RECOVERY_GRACE_S
        elif source.is_missing:
            # Any alert that it had has ended without a recovery, so no video is on its way.
            record.inhibited_until_s = min(record.inhibited_until_s, now_s + RECOVERY_GRACE_S)

    def note_source_gap(self, until_s: float) -> None:
        """Until then, and a little longer, the receiver may show what the source's agent missed."""
        self._record.source_gap_until_s = max(
            self._record.source_gap_until_s, until_s + RECOVERY_GRACE_S
        )

    def is_inhibited(self, metric: str, time_s: float) -> bool:
        is_in_outage = (
            time_s <= self._record.inhibited_until_s and metric in _SOURCE_DEPENDENT_METRICS
        )
        return is_in_outage or (
            time_s <= self._record.source_gap_until_s and metric in _COMPARISON_METRICS
        )

    def apply(self, readings: Iterable[Reading]) -> Iterator[Reading]:
        """Blanks what is inhibited, and has a lost signal wait for the source's alert."""
        waits_from_s = math.inf
        if self.source.is_missing and not self.source.is_stopped:
            lasting = (event for event in self._record.events if event.type == "signal_lost")
            waits_from_s = min((event.start for event in lasting), default=math.inf)
        for reading in readings:
            if self.is_inhibited(reading.metric, reading.time_s):
                yield reading._replace(value=None)
            elif reading.metric == "signal_lost" and reading.time_s >= waits_from_s:
                yield reading._replace(wait_s=SOURCE_ALERT_WAIT_S)
            else:
                yield reading
