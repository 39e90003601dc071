"""Keeps a source's fault from alerting on each of its receivers, and hides no fault in doing so."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from rr_server.alerts.machine import Alert, Reading
from rr_server.alerts.rules import EVENT_TYPES, SEVERITIES, Rule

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
    alerts: Sequence[Alert] = ()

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


def inhibit(
    readings: Iterable[Reading], excused_until_s: float, unsettled_until_s: float
) -> Iterator[Reading]:
    """Blanks what the source's own alert covers, and what a gap in the source may have caused."""
    for reading in readings:
        is_excused = reading.time_s <= excused_until_s and reading.metric in _SOURCE_DEPENDENT
        is_unsettled = reading.time_s <= unsettled_until_s and reading.metric in _COMPARED
        yield reading._replace(value=None) if is_excused or is_unsettled else reading


def defer(readings: Iterable[Reading], lost_since_s: float) -> Iterator[Reading]:
    """Has a loss of signal that still lasts wait for the source's alert."""
    for reading in readings:
        is_lasting = reading.metric == "signal_lost" and reading.time_s >= lost_since_s
        yield reading._replace(wait_s=SOURCE_FIRST_S) if is_lasting else reading
