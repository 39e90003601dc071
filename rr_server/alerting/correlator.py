"""The background job that turns the alerts of all servers into incidents.

The server that holds the lease keeps the live incidents in memory, and stores each change before it
takes the alerts that caused it out of the inbox. So another server can take over at any time.
"""

import asyncio
import logging
import math
from collections import defaultdict
from collections.abc import Awaitable, Iterable, Sequence

from msgspec.structs import replace

from rr_server.alerting.channel_view import ChannelView
from rr_server.alerting.evidence_collection import EvidenceOrdering
from rr_server.alerting.incident_store import IncidentWrites, Listing, Turn, listing_of
from rr_server.alerting.incidents import RETIRE_AFTER_S, ChannelIncidents, Group
from rr_server.alerting.journal import decode_alert
from rr_server.alerting.origin import (
    SLACK_S,
    SOURCE,
    Member,
    Origin,
    Period,
    findings_of,
    needs_peers,
    onset_period,
    origin_of,
    receivers_of,
)
from rr_server.alerting.rules import Policy
from rr_server.fields import moment, to_ms
from rr_server.fleet.records import MAX_SCORE_AGE_S, Record
from rr_server.redis.unreadable import readable
from rr_server.services import Services
from rr_server.subject import Subject
from rrvqm.documents import Alert
from rrvqm.errors import StoreError

logger = logging.getLogger(__name__)

_REVIEW_EVERY_S = 2.0
"""How often origins are reviewed. Each review reads the recent scores of the points above."""
_AUDIT_EVERY_S = 30.0
"""How often the incidents are checked against the list of firing alerts, which reads all of it."""
_CHANNELS_AT_ONCE = 50
"""Worked on concurrently, so that their Redis commands share round trips."""

_SETTLING_S = 20.0
"""An alert's origin is reviewed for this long. The point above may be on another server, whose
scores for the same frames come a few seconds later."""
_WAIT_S = 3.0
"""An alert waits up to this long for the point above to be scored on the same frames, so that an
incident seldom names the wrong origin even at first. Damaged frames take longer to align."""
_OUTLASTS_S = 15.0
"""An alert gets an incident of its own once its origin has been well over this much video. That is
about two windows, so its own score has had time to recover too."""
_MEMBERS_AT_ONCE = 100
"""The event loop gets a turn after this many, so that a large fault does not delay scoring."""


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
            for alert in await self._missed_alerts(now_s):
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

    async def _missed_alerts(self, now_s: float) -> list[Alert]:
        """The changes that never reached the inbox, because it was full or a failover lost them.

        They are every firing alert that no incident has, and the end of each that an incident has
        as firing although it is not.
        """
        missed, firing = [], set()
        async for alert in self._services.journals.alerts(only=["open"]):
            if alert.state == "firing":
                firing.add(alert.id)
                incidents = self._channels.get(alert.channel)
                if incidents is None or incidents.member(alert.id) is None:
                    missed.append(alert)
        for incidents in self._channels.values():
            for member in incidents.members():
                if member.end_s is None and member.id not in firing:
                    missed.append(await self._latest(member.document, now_s))
        return missed

    async def _latest(self, alert: Alert, now_s: float) -> Alert:
        """The alert as its subject's own journal has it. If that is gone, so is the subject."""
        journals, calendar = self._services.journals, self._services.clock.calendar
        subject, start_ms = Subject(alert.channel, alert.receiver), to_ms(alert.start.timestamp())
        async for stored in journals.alerts(subject, since_ms=start_ms, until_ms=start_ms):
            if stored.id == alert.id and stored.fired is not None:
                return stored
        return replace(
            alert, state="resolved", reason="deleted", end=moment(calendar.unix_s(now_s))
        )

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
        this_round = _ChannelRound(incidents, view, services.policies.current, now_s)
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


class _ChannelRound:
    """One round of work on a channel's incidents: it takes in alerts, and reviews their origins.

    Its methods raise StoreError.
    """

    def __init__(
        self, incidents: ChannelIncidents, view: ChannelView, policy: Policy, now_s: float
    ) -> None:
        self._incidents, self._view, self._policy, self._now_s = incidents, view, policy, now_s

    async def take(self, alerts: Sequence[Alert]) -> None:
        """Takes changes of alerts that have fired, oldest first. A repeated one does no harm."""
        incidents = self._incidents
        waiting, incidents.waiting = incidents.waiting, {}
        alerts = [*(alert for alert, _ in waiting.values()), *alerts]
        new = [alert for alert in alerts if incidents.member(alert.id) is None]
        await self._view.read_records([alert.receiver or SOURCE for alert in new])
        for count, alert in enumerate(alerts):
            await _take_turns(count)
            end_s = self._view.calendar.steady_s(alert.end) if alert.end else None
            if (member := incidents.member(alert.id)) is None:
                member = await self._member_of(alert, end_s)
                origin = await self._origin_of(member, onset_period(member))
                since_s = waiting.get(alert.id, (alert, self._now_s))[1]
                may_wait = origin.point == member.point and self._now_s < since_s + _WAIT_S
                if may_wait and await self._is_ahead_of_point_above(member, alert):
                    incidents.waiting[alert.id] = alert, since_s
                    continue
                incidents.waiting.pop(alert.id, None)
                incidents.place(replace(member, origin=origin.point, cause=origin.cause))
            elif member.end_s is None and alert != member.document:
                incidents.update(replace(member, document=alert, end_s=end_s))

    async def review(self) -> None:
        """Moves the alerts whose origin has proved to be higher up, or has recovered."""
        for count, member in enumerate(self._incidents.members()):
            await _take_turns(count)
            if self._now_s < member.joined_s + _SETTLING_S:
                origin = await self._origin_of(member, onset_period(member))
                if member.depth_of(origin.point) < member.depth_of(member.origin):
                    self._incidents.place(replace(member, origin=origin.point, cause=origin.cause))
                    continue
            if member.end_s is None and member.origin != member.point:
                await self._split_off_if_outlasting(member)

    async def describe(self, group: Group, is_review: bool) -> None:
        """Works out the findings again if members have joined or left.

        A review does so for a young incident too, since a receiver that looked healthy at first may
        have had the fault still on its way.
        """
        incident, members = group.incident, group.members.values()
        is_young = is_review and any(self._now_s < one.joined_s + _SETTLING_S for one in members)
        if group.is_regrouped or is_young:
            group.is_regrouped = False
            incident.receivers = sorted({*incident.receivers, *receivers_of(members)})
            peers = await self._view.peers(self._now_s) if needs_peers(members) else {}
            incident.findings = findings_of(members, peers)

    async def _is_ahead_of_point_above(self, member: Member, alert: Alert) -> bool:
        """True if that point is being scored, but not yet for the frames after the alert fired."""
        if alert.end is not None or alert.fired is None or not member.path:
            return False
        fired_s = self._view.calendar.steady_s(alert.fired) - member.delay_s
        above = await self._view.history(member.path[0], Period(fired_s, fired_s + SLACK_S))
        latest_s = max((sample.time_s for sample in above.samples), default=-math.inf)
        return fired_s - MAX_SCORE_AGE_S < latest_s < fired_s + SLACK_S / 2

    async def _split_off_if_outlasting(self, member: Member) -> None:
        now_s = self._now_s - member.delay_s
        period = Period(now_s - _OUTLASTS_S, now_s)
        if period.first_s < member.onset_s:
            return
        origin = await self._origin_of(member, period)
        if member.depth_of(origin.point) <= member.depth_of(member.origin):
            return
        # An origin that is not measured has not shown that it is well.
        if member.origin != SOURCE:
            samples = (await self._view.history(member.origin, period)).samples
            if not any(period.first_s <= sample.time_s for sample in samples):
                return
        record = await self._view.record(member.point) or Record()
        alert = record.alerts.get(member.document.rule)
        if alert is None or alert.clear_s is not None:
            return
        # An agent that is replaying its buffer may yet show that it recovered with the origin.
        if self._now_s - alert.read_s <= MAX_SCORE_AGE_S or not record.link.connected:
            own = replace(member, onset_s=now_s, joined_s=self._now_s - _SETTLING_S)
            self._incidents.place(replace(own, origin=origin.point, cause=origin.cause))

    async def _member_of(self, alert: Alert, end_s: float | None) -> Member:
        point = alert.receiver or SOURCE
        record = await self._view.record(point) or Record()
        start_s = self._view.calendar.steady_s(alert.start)
        # An agent's silence is no matter of frames, so it is compared by the clock.
        delay_s = 0.0 if alert.metric == "agent_silent" else record.delay_s
        return Member(
            document=alert,
            point=point,
            value=alert.value,
            end_s=end_s,
            delay_s=delay_s,
            joined_s=self._now_s,
            onset_s=start_s - delay_s,
            path=(await self._view.path(point)).points,
            labels=record.labels,
            origin=point,
            cause="",
        )

    async def _origin_of(self, member: Member, period: Period) -> Origin:
        above = [await self._view.history(point, period) for point in member.path]
        return origin_of(member, self._policy.rules.get(member.document.rule), period, above)


async def _take_turns(count: int) -> None:
    if count % _MEMBERS_AT_ONCE == _MEMBERS_AT_ONCE - 1:
        await asyncio.sleep(0)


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
        if alert := readable(decode_alert, document, "an alert of the incidents' inbox"):
            changes[alert.channel].append(alert)
    return changes
