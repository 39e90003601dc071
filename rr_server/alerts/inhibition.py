"""Keeps a source's fault from alerting on each of its receivers, and hides no fault in doing so."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from rr_server.alerts.machine import Reading
from rr_server.models.active_alert import ActiveAlert
from rr_server.models.rules import EVENT_TYPES, SEVERITIES, Rule
from rr_server.store.records import Record

SETTLING_S = 3.0
"""After a source is back, and its video has had time to arrive, faults still under way end."""
SOURCE_FIRST_S = 5.0
"""How much longer a receiver's lost signal waits while its source is away too, so that the
source's alert can fire first. The source's agent needs 2 s to notice, a checkpoint takes up to
1.25 s, and a receiver may be 1 s ahead."""

_OUTAGES = ("signal_lost", "agent_silent")
_COMPARED = {"freeze", "black", "content_mismatch", "delay_changed", "coverage"}
"""These come from setting a receiver beside its source, so a gap in the source can cause them."""
_SOURCE_DEPENDENT = {*EVENT_TYPES, "coverage", "not_measured"}


class SourceStatus(NamedTuple):
    """How a channel's source is doing. The default is a healthy source, or none at all."""

    is_away: bool = False
    """Its agent is silent, stopped or without video."""
    is_stopped: bool = False
    gap_s: float = -math.inf
    """The latest time at which its video is known to have been missing."""
    alerts: Sequence[ActiveAlert] = ()

    def speaks_for(self, rules: Sequence[Rule]) -> bool:
        """Whether people are told of its outage, as urgently as a receiver's `rules` would."""
        least = max((SEVERITIES.index(rule.severity) for rule in rules), default=0)
        return any(
            alert.metric in _OUTAGES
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
        self, source: SourceStatus, is_spoken_for: bool, delay_s: float, now_s: float
    ) -> None:
        """The receiver shows the source's video `delay_s` later."""
        record, self.source = self._record, source
        self.unsettle(source.gap_s + delay_s)
        if is_spoken_for:
            record.excused_until_s = now_s + delay_s + SETTLING_S
        elif source.is_away:
            # Any alert that it had has ended without a recovery, so no video is on its way.
            record.excused_until_s = min(record.excused_until_s, now_s + SETTLING_S)

    def unsettle(self, until_s: float) -> None:
        """Until then, and a little longer, the receiver may show what the source's agent missed."""
        self._record.unsettled_until_s = max(self._record.unsettled_until_s, until_s + SETTLING_S)

    def is_inhibited(self, metric: str, time_s: float) -> bool:
        is_excused = time_s <= self._record.excused_until_s and metric in _SOURCE_DEPENDENT
        return is_excused or (time_s <= self._record.unsettled_until_s and metric in _COMPARED)

    def apply(self, readings: Iterable[Reading]) -> Iterator[Reading]:
        """Blanks what is inhibited, and has a lost signal wait for the source's alert."""
        waits_from_s = math.inf
        if self.source.is_away and not self.source.is_stopped:
            lasting = (event for event in self._record.events if event.type == "signal_lost")
            waits_from_s = min((event.start for event in lasting), default=math.inf)
        for reading in readings:
            if self.is_inhibited(reading.metric, reading.time_s):
                yield reading._replace(value=None)
            elif reading.metric == "signal_lost" and reading.time_s >= waits_from_s:
                yield reading._replace(wait_s=SOURCE_FIRST_S)
            else:
                yield reading
