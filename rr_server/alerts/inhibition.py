"""Suppresses the alerts of receivers while their cause is an outage of the source.

One fault should raise one alert, but no fault may go unreported. So a receiver's outage is
inhibited only while the source's own alert is notifying someone. The comparison of its pictures is
inhibited around any gap in the source's video, because there is then nothing to compare with.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from rr_server.alerts.machine import Reading
from rr_server.models.active_alert import ActiveAlert
from rr_server.models.rules import EVENT_TYPES, SEVERITIES, Rule
from rr_server.store.records import Record

RECOVERY_GRACE_S = 3.0
"""Inhibition lasts this long after the source's video has reached the receiver again, so that the
receiver's open events have time to end."""
SOURCE_ALERT_WAIT_S = 5.0
"""While the source is missing too, a receiver's `signal_lost` waits this much longer, so that the
source's alert fires first. The source's agent needs 2 s to notice, a checkpoint takes up to 1.25 s,
and a receiver may be 1 s ahead of the source."""

_OUTAGE_METRICS = ("signal_lost", "agent_silent")
_COMPARISON_METRICS = {
    "freeze",
    "black",
    "content_mismatch",
    "delay_changed",
    "geometry_changed",
    "overlay",
    "audio_missing",
    "audio_mismatch",
    "coverage",
}
"""These come from comparing a receiver with its source, so a gap in the source can cause them."""
_SOURCE_DEPENDENT_METRICS = {*EVENT_TYPES, *_COMPARISON_METRICS, "not_measured"} - {
    "probe_overloaded"
}


class SourceStatus(NamedTuple):
    """The state of a channel's source. The default stands for a healthy source, or for none."""

    is_missing: bool = False
    """Its agent is silent, is stopped or has no video."""
    is_stopped: bool = False
    gap_s: float = -math.inf
    """The latest time at which its video is known to have been missing."""
    alerts: Sequence[ActiveAlert] = ()

    def has_announced_outage(self, rules: Sequence[Rule]) -> bool:
        """True if an outage alert on the source is firing and reaches people.

        It must be at least as severe as all of `rules`, the receiver's rules that it would inhibit.
        """
        least = max((SEVERITIES.index(rule.severity) for rule in rules), default=0)
        return any(
            alert.metric in _OUTAGE_METRICS
            and alert.state == "firing"
            and (alert.notified or not alert.silenced)
            and SEVERITIES.index(alert.severity) >= least
            for alert in self.alerts
        )


class Inhibitor:
    """Decides which readings of one receiver are inhibited.

    Its deadlines are kept in the receiver's record, so that they survive a reconnection.
    """

    def __init__(self, record: Record) -> None:
        self._record = record
        self.source = SourceStatus()

    def follow(
        self, source: SourceStatus, is_outage_announced: bool, delay_s: float, now_s: float
    ) -> None:
        """Updates the deadlines from the source's status. The receiver is `delay_s` behind it."""
        record, self.source = self._record, source
        self.note_source_gap(source.gap_s + delay_s)
        if is_outage_announced:
            record.inhibited_until_s = now_s + delay_s + RECOVERY_GRACE_S
        elif source.is_missing:
            # The source is still missing but no alert reports it, so the receiver may alert soon.
            # No video is on its way, so there is no need to wait for the delay.
            record.inhibited_until_s = min(record.inhibited_until_s, now_s + RECOVERY_GRACE_S)

    def note_source_gap(self, until_s: float) -> None:
        """Inhibits comparisons until `until_s`, plus the grace period.

        Until then the receiver may be showing video that the source's agent never measured.
        """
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
        """Blanks the inhibited readings, and delays `signal_lost` while the source is missing."""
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
