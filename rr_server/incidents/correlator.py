"""The background job that turns the alerts of all servers into incidents.

The server that holds the lease keeps the live incidents in memory, and stores each change before it
takes the alerts that caused it out of the inbox. So another server can take over at any time.
"""

import asyncio
import logging
import math
from collections import defaultdict
from collections.abc import Awaitable, Iterable

from rr_server.incidents.channel_round import ChannelRound
from rr_server.incidents.channel_view import ChannelView
from rr_server.incidents.grouping import RETIRE_AFTER_S, ChannelIncidents
from rr_server.incidents.missed_alerts import missed_alerts
from rr_server.incidents.ordering import EvidenceOrdering
from rr_server.models.alerts import Alert
from rr_server.services import Services
from rr_server.store.incident_log import IncidentWrites, Turn
from rr_server.store.incidents import Listing, listing_of
from rr_server.store.unreadable import readable
from rrvqm.errors import StoreError

logger = logging.getLogger(__name__)

_REVIEW_EVERY_S = 2.0
"""How often origins are reviewed. Each review reads the recent scores of the points above."""
_AUDIT_EVERY_S = 30.0
"""How often the incidents are checked against the list of firing alerts, which reads all of it."""
_CHANNELS_AT_ONCE = 50
"""Worked on concurrently, so that their Redis commands share round trips."""


class Correlator:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._keep_s = services.settings.history.events_days * 86_400
        self._evidence = EvidenceOrdering(services)
        self._revision: bytes | None = None
        """The stored revision that memory holds, or None if memory cannot be trusted."""
        self._channels: dict[str, ChannelIncidents] = {}
        self._listed: dict[str, Listing] = {}
        self._reviewed_s = self._audited_s = -math.inf

    async def run_round(self, now_s: float | None = None) -> None:
        """Does nothing unless this server holds the lease, or can take it. Raises StoreError."""
        log, now_s = self._services.incident_log, now_s or self._services.clock.now_s()
        if (turn := await log.take_turn()) is None:
            self._revision, self._channels, self._listed = None, {}, {}
            return
        is_current, self._revision = turn.revision == self._revision, None
        if not is_current:
            await self._load()
        changes = _by_channel(turn)
        if now_s >= self._audited_s + _AUDIT_EVERY_S:
            for alert in await missed_alerts(
                self._services.journals, self._channels, self._services.clock.calendar.unix_s(now_s)
            ):
                changes[alert.channel].append(alert)
            await log.trim(self._keep_s)
            self._audited_s = now_s
        is_review = now_s >= self._reviewed_s + _REVIEW_EVERY_S
        self._reviewed_s = now_s if is_review else self._reviewed_s

        revision, is_whole = turn.revision, True
        for channel in changes.keys() - self._channels.keys():
            self._channels[channel] = ChannelIncidents(channel)
        channels = list(self._channels.values())
        for at in range(0, len(channels), _CHANNELS_AT_ONCE):
            writes = IncidentWrites(self._keep_s)
            is_whole &= await _all_of(
                self._work_on(one, changes[one.channel], writes, is_review, now_s)
                for one in channels[at : at + _CHANNELS_AT_ONCE]
            )
            revision = await log.write(revision, writes)
            await log.renew()
        self._channels = {one.channel: one for one in channels if one.groups or one.waiting}
        await log.clear_inbox(turn.alerts)
        self._revision = revision if is_whole else None

    async def _load(self) -> None:
        services = self._services
        self._channels, self._listed, self._audited_s = {}, {}, -math.inf
        for incident_id in await services.incident_log.live_ids():
            found = await services.incidents.get(incident_id)
            if found and (members := await services.incidents.members(incident_id)):
                incident, channel = found[0], found[0].channel
                incidents = self._channels.setdefault(channel, ChannelIncidents(channel))
                incidents.restore(incident, members)
                self._listed[incident.id] = listing_of(incident)
            await services.incident_log.renew()

    async def _work_on(
        self,
        incidents: ChannelIncidents,
        alerts: list[Alert],
        writes: IncidentWrites,
        is_review: bool,
        now_s: float,
    ) -> None:
        services = self._services
        view = ChannelView(incidents.channel, services)
        this_round = ChannelRound(incidents, view, services.policies.current, now_s)
        await this_round.take(alerts)
        # A new alert of a point above is the likeliest reason for another's origin to change.
        if is_review or alerts:
            await this_round.review()

        for incident, into in incidents.merged:
            writes.merge(incident.id, into, self._listed.pop(incident.id, None))
        incidents.merged.clear()
        for group in list(incidents.groups.values()):
            incident = group.incident
            before = incident.findings
            await this_round.describe(group, is_review)
            if group.changed:
                incidents.settle(group, now_s, services.clock.calendar)
            has_evidence_changed = await self._evidence.attend(group, view, is_review, now_s)
            if group.changed or has_evidence_changed or incident.findings != before:
                members = {name: group.members.get(name) for name in group.changed}
                writes.put(incident, members, self._listed.get(incident.id))
                self._listed[incident.id] = listing_of(incident)
                group.changed.clear()
            elif group.is_over_since(now_s - RETIRE_AFTER_S):
                writes.retire(incident.id)
                incidents.retire(group)
                del self._listed[incident.id]


async def _all_of(work: Iterable[Awaitable[None]]) -> bool:
    """Returns True if all succeeded. Raises StoreError, but only when all have ended.

    Any other failure is only logged, so that one channel's data cannot stop the incidents of all.
    """
    failures = [one for one in await asyncio.gather(*work, return_exceptions=True) if one]
    for failure in failures:
        if isinstance(failure, StoreError):
            raise failure
        logger.error("cannot group the alerts of a channel", exc_info=failure)
    return not failures


def _by_channel(turn: Turn) -> defaultdict[str, list[Alert]]:
    changes = defaultdict[str, list[Alert]](list)
    for document in turn.alerts:
        if alert := readable(
            Alert.model_validate_json, document, "an alert of the incidents' inbox"
        ):
            changes[alert.channel].append(alert)
    return changes
